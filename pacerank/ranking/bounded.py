"""A cache of what is worked out from callers' input, whose entries may be of any size."""

from typing import TypeVar

K = TypeVar("K")
V = TypeVar("V")

_ENTRY_BYTES = 400  # about what its place in the dict, and a few small objects, take


class Bounded(dict[K, V]):
    """It is read as any dict. When it is full it starts over, so that reading needs no bookkeeping."""

    def __init__(self, most_bytes: int) -> None:
        self.most_bytes = most_bytes
        self._bytes = 0

    def keep(self, key: K, value: V, size: int) -> None:
        """`size` is the bytes of all that varies in length, in the key and the value."""
        size += _ENTRY_BYTES
        if self._bytes + size > self.most_bytes:
            self.clear()
        self._bytes += size
        self[key] = value

    def clear(self) -> None:
        super().clear()
        self._bytes = 0
