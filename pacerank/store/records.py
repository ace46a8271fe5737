"""How a record is stored: one byte of format version, then MessagePack."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import msgspec
import numpy as np

from pacerank.errors import StoreError

T = TypeVar("T")
FORMAT = 1
# The greatest first byte that is taken for a format without a look at the bytes after it.
_LAST_FORMAT = 15


class UnreadableError(StoreError):
    """A record is damaged, or was written by a later release."""


class DamagedError(UnreadableError):
    """A record does not decode, or its key is of the wrong type. No release can read it."""


def plain(value: Any) -> Any:
    """Convert a numpy value to a Python one. Arithmetic can leave one in any numeric field."""
    if isinstance(value, np.floating):
        return float(value)
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"a record cannot hold a value of the type {type(value).__name__}")


def pack(record: object, hook: Callable[[Any], Any] = plain) -> bytes:
    return bytes([FORMAT]) + msgspec.msgpack.encode(record, enc_hook=hook)


def unpack(data: bytes, kind: type[T], hook: Callable[[type, Any], Any] | None = None) -> T:
    if data[:1] != bytes([FORMAT]):
        if not _is_of_a_later_release(data):
            raise DamagedError("a stored record is damaged: it does not begin with a format")
        raise UnreadableError(f"a stored record has format {data[0]}; this release reads {FORMAT}")
    try:
        return msgspec.msgpack.decode(memoryview(data)[1:], type=kind, dec_hook=hook)
    except (msgspec.MsgspecError, ValueError, RecursionError) as error:
        raise DamagedError(f"a stored record is damaged: {error}") from None


def _is_of_a_later_release(data: bytes) -> bool:
    """Whether bytes that cannot be read may be a later release's record.

    A damaged record may be overwritten, but a later release's must not be. So anything that looks
    like a record is assumed to be one.
    """
    if not data or data[0] < FORMAT:
        return False
    if data[0] <= _LAST_FORMAT:
        return True
    try:
        return isinstance(msgspec.msgpack.decode(memoryview(data)[1:]), dict | list)
    except (msgspec.MsgspecError, ValueError, RecursionError):
        return False


@contextmanager
def naming(key: str) -> Iterator[None]:
    """Put the key's name in front of the message of any UnreadableError that the block raises."""
    try:
        yield
    except UnreadableError as error:
        raise type(error)(f"{key}: {error}") from None
