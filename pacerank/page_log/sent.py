"""Extracts the parts of a request that the page log keeps, as JSON. The reader's id is not kept."""

from typing import Any

import msgspec
import numpy as np
from msgspec import Raw, Struct

from pacerank.page_log.format import ABSENT
from pacerank.sessions.forms import as_utf8

_NULL = Raw(b"null")


class Sent(Struct, gc=False):
    items: Raw = ABSENT
    columns: Raw = ABSENT
    context: Raw = ABSENT


class _Item(Struct, omit_defaults=True, gc=False):
    id: Any
    signals: Any = None
    attributes: Any = None
    pin: Any = None


class _Columns(_Item):
    """The same fields, each with a value for every item."""


class _Packed(Struct, gc=False):
    items: list[_Item] | None = None
    columns: Raw = ABSENT
    context: Any = None


_READ_JSON = msgspec.json.Decoder(Sent).decode
_READ_PACKED = msgspec.msgpack.Decoder(_Packed).decode
_READ_COLUMNS = msgspec.msgpack.Decoder(_Columns).decode
_WRITE = msgspec.json.Encoder().encode


def sent_in(body: bytes, packed: bool) -> Sent:
    """The parts of a ranked request that the log keeps. `packed` says that it is in MessagePack.

    JSON is only scanned, and not decoded.
    """
    if packed:
        return _unpacked(body)
    try:
        sent = _READ_JSON(body)
    except msgspec.DecodeError:
        sent = _READ_JSON(as_utf8(body))
    if sent.items and sent.items != _NULL:
        sent.columns = ABSENT
    else:
        sent.items = ABSENT
    return sent


def _unpacked(body: bytes) -> Sent:
    request = _READ_PACKED(body)
    context = Raw(_WRITE(request.context)) if request.context else ABSENT
    if request.items is not None:
        return Sent(items=Raw(_WRITE(request.items)), context=context)
    columns = _READ_COLUMNS(request.columns)
    for name, column in (columns.signals or {}).items():
        if isinstance(column, bytes):
            # A binary column has a little-endian float of 4 or 8 bytes for each item.
            kind = "<f4" if len(column) == 4 * len(columns.id) else "<f8"
            columns.signals[name] = np.frombuffer(column, kind).tolist()
    return Sent(columns=Raw(_WRITE(columns)), context=context)
