"""How a record is stored: one byte of format version, then MessagePack."""

from collections.abc import Callable
from typing import Any, TypeVar

import msgspec
import numpy as np

from pacerank.errors import StoreError

T = TypeVar("T")
FORMAT = 1


class UnreadableError(StoreError):
    """A record is damaged, or was written by a later release."""


class DamagedError(UnreadableError):
    """A record of this release's format does not decode."""


def plain(value: Any) -> Any:
    """The Python value for one of numpy's. Arithmetic lets those into any field that holds a number."""
    if isinstance(value, np.floating):
        return float(value)
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"a record cannot hold a value of the type {type(value).__name__}")


def pack(record: object, hook: Callable[[Any], Any] = plain) -> bytes:
    return bytes([FORMAT]) + msgspec.msgpack.encode(record, enc_hook=hook)


def unpack(data: bytes, kind: type[T], hook: Callable[[type, Any], Any] | None = None) -> T:
    if data[:1] != bytes([FORMAT]):
        found = data[0] if data else 0
        raise UnreadableError(f"a stored record has format {found}; this release reads {FORMAT}")
    try:
        return msgspec.msgpack.decode(memoryview(data)[1:], type=kind, dec_hook=hook)
    except (msgspec.MsgspecError, ValueError, RecursionError) as error:
        raise DamagedError(f"a stored record is damaged: {error}") from None
