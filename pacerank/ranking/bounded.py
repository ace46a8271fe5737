"""A cache of what is worked out from callers' input, whose entries may be of any size."""

from typing import TypeVar

K = TypeVar("K")
V = TypeVar("V")

_ENTRY_BYTES = 400  # about what an entry's place in the dict and its small objects take


class Bounded(dict[K, V]):
    """A dict of limited size, which is read as any other and written with `keep`.

    When it is full it is emptied, so that reading needs no bookkeeping.
    """

    def __init__(self, most_bytes: int) -> None:
        self.most_bytes = most_bytes
        self._bytes = 0

    def keep(self, key: K, value: V, size: int) -> None:
        """Add an entry. `size` is the bytes of those parts of the key and the value that vary in length."""
        size += _ENTRY_BYTES
        if self._bytes + size > self.most_bytes:
            self.clear()
        self._bytes += size
        self[key] = value

    def clear(self) -> None:
        super().clear()
        self._bytes = 0
