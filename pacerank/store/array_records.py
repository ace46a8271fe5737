"""Records that hold numpy's arrays. An array is stored as its type, its shape and its bytes."""

from typing import Annotated, Any, TypeVar

import msgspec
import numpy as np
from msgspec import Meta

from pacerank.store.records import pack, plain, unpack

T = TypeVar("T")
# The pattern admits only numpy's plain types: a byte order, then bool, int, uint or float, then a
# size.
_StoredArray = tuple[Annotated[str, Meta(pattern=r"^[<>|][biuf][1248]\Z")], list[int], bytes]


def pack_arrays(record: object) -> bytes:
    def stored(value: Any) -> Any:
        if not isinstance(value, np.ndarray):
            return plain(value)
        return value.dtype.str, value.shape, value.tobytes()

    return pack(record, stored)


def unpack_arrays(data: bytes, kind: type[T]) -> T:
    def array(kind: type, value: Any) -> Any:
        dtype, shape, content = msgspec.convert(value, _StoredArray)
        return np.frombuffer(content, dtype).reshape(shape).copy()

    return unpack(data, kind, array)
