"""The forms that a session comes in: items or columns, as JSON or MessagePack."""

import codecs
import math
import re
from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np
from msgspec import Raw, Struct

from pacerank.errors import InputError, quoted
from pacerank.parsing import decode_text, encoding_of
from pacerank.sessions.request import (
    Limits,
    Session,
    check_size,
    decode,
    encode,
)

# JSON may write any letter of a key as an escape.
_COLUMNS_KEY = re.compile(
    b'"%b"' % b"".join(rb"(?:%c|\\u(?i:%04x))" % (letter, letter) for letter in b"columns")
)
_REQUEST_KEYS = frozenset(Session.__struct_fields__) | {"columns"}
_ITEM_KEYS = frozenset(["id", "signals", "attributes", "pin"])  # the keys of `columns` are the same


class _Counted(Struct, gc=False):
    """An item with nothing decoded, for counting items cheaply."""

    id: Raw


class _Form(Struct):
    """A request with nothing decoded, for telling whether it has columns."""

    columns: Raw = msgspec.field(default=Raw(b"null"))


class _Outline(Struct):
    """A request of which only the number of items is read."""

    items: list[_Counted]


def as_json(body: bytes, packed: bool) -> bytes:
    """A request's body as JSON in UTF-8, in the same form."""
    return _unpacked(body) if packed else as_utf8(body)


def as_utf8(body: bytes) -> bytes:
    """A body without its byte-order mark, in UTF-8."""
    if encoding_of(body).startswith("utf-8"):
        return body.removeprefix(codecs.BOM_UTF8)
    return decode_text(body, "body").encode()


def count_items(body: bytes, packed: bool, most: int) -> int:
    """Count the items of a large body, to refuse it before it is decoded.

    It returns 0 if there are surely no more than `most`, and for columns, which take little memory.
    """
    # Each item has the key `id`, as MessagePack writes it here, or in JSON an opening brace.
    if body.count(b"\xa2id" if packed else b"{") <= most:
        return 0
    try:
        if packed:
            return len(msgspec.msgpack.decode(body, type=_Outline).items)
        return len(msgspec.json.decode(as_utf8(body), type=_Outline).items)
    except (msgspec.MsgspecError, ValueError, RecursionError):
        # It will be refused anyway, and a rough count limits the cost of finding out why.
        return body.count(b'"id"') // 4


def read_session(body: bytes) -> Session:
    """A session in JSON, in either form, as items. An error names the field as for items."""
    try:
        return _as_items(body) if may_have_columns(body) else decode(body, Session)
    except RecursionError:
        raise InputError("body: nested too deeply", "over_limit") from None


def may_have_columns(body: bytes) -> bool:
    """Whether a JSON body has `columns`. It is also true of a malformed body that mentions that key."""
    if b'"columns"' not in body and not (b"\\u00" in body and _COLUMNS_KEY.search(body)):
        return False
    try:
        return bytes(msgspec.json.decode(body, type=_Form).columns) != b"null"
    except (msgspec.MsgspecError, RecursionError):
        return True


def with_items(request: Any) -> Any:
    """A request held as Python data, with its columns as items. Other data comes back as it is."""
    columns = request.get("columns") if isinstance(request, dict) else None
    if columns is None or (
        "items" in request and not (isinstance(columns, dict) and "id" in columns)
    ):
        return request
    if request.get("items") is not None:
        raise InputError.at("columns", "give items or columns, not both")
    if not isinstance(columns, dict) or not isinstance(ids := columns.get("id"), list):
        raise InputError.at("columns.id", "expected a list with the id of each item")
    check_size(len(ids), 0, Limits())
    items: list[dict[str, Any]] = [
        {"id": item_id, "signals": {}, "attributes": {}} for item_id in ids
    ]
    parts = ["signals", "attributes"]
    if isinstance(columns.get("outcomes"), dict):
        parts.append("outcomes")
    for part in parts:
        if not isinstance(named := columns.get(part) or {}, dict):
            raise InputError.at(f"columns.{part}", "expected an object with a list for each name")
        for name, column in named.items():
            for item, value in zip(
                items, _column(f"{part}.{quoted(name)[1:-1]}", column, len(ids))
            ):
                item.setdefault(part, {})[name] = value
    for item, pin in zip(items, _column("pin", columns.get("pin") or [None] * len(ids), len(ids))):
        item["pin"] = pin
    return {key: value for key, value in request.items() if key != "columns"} | {"items": items}


def _unpacked(body: bytes) -> bytes:
    try:
        request = _without_ignored(msgspec.msgpack.decode(body))
        columns = request.get("columns") if isinstance(request, dict) else None
        if isinstance(columns, dict) and isinstance(signals := columns.get("signals"), dict):
            size = len(ids) if isinstance(ids := columns.get("id"), list) else 0
            for name, column in signals.items():
                if isinstance(column, bytes):
                    signals[name] = _floats(str(name), column, size)
        if b"null" in (text := msgspec.json.encode(request, enc_hook=_no_json)):
            text = msgspec.json.encode(without_nan(request))
        return text
    except (msgspec.MsgspecError, TypeError, UnicodeError, RecursionError) as error:
        raise InputError(
            f"body: not MessagePack that a request can be: {error}", "syntax"
        ) from None


def packed(request: Mapping[str, Any]) -> bytes:
    """A request held as Python data as MessagePack. A signal's column that is an array goes as binary."""
    columns = request.get("columns")
    if isinstance(columns, Mapping) and isinstance(signals := columns.get("signals"), Mapping):
        size = len(columns["id"]) if hasattr(columns.get("id"), "__len__") else -1
        binary = {
            name: column.astype("<f8").tobytes()
            for name, column in signals.items()
            if getattr(column, "shape", None) == (size,) and column.dtype.kind in "fiu"
        }
        request = {**request, "columns": {**columns, "signals": {**signals, **binary}}}
    return msgspec.msgpack.encode(request, enc_hook=lambda value: value.tolist())


def with_columns(request: Mapping[str, Any]) -> dict[str, Any]:
    """A request held as Python data, with its items as columns."""
    items = request["items"]
    columns: dict[str, Any] = {"id": [item["id"] for item in items]}
    for part in ("signals", "attributes"):
        by_item = [item.get(part) or {} for item in items]
        names = dict.fromkeys(name for by_name in by_item for name in by_name)
        columns[part] = {name: [by_name.get(name) for by_name in by_item] for name in names}
    if any("pin" in item for item in items):
        columns["pin"] = [item.get("pin") for item in items]
    return {key: value for key, value in request.items() if key != "items"} | {"columns": columns}


def with_arrays(request: Mapping[str, Any]) -> Mapping[str, Any]:
    """A checked request, with each signal's column of numbers as an array."""
    if "items" in request:
        return request
    signals = {
        name: column
        if any(value is None or isinstance(value, list) for value in column)
        else np.array(column, dtype=float)
        for name, column in request["columns"].get("signals", {}).items()
    }
    return {**request, "columns": request["columns"] | {"signals": signals}}


def _without_ignored(request: Any) -> Any:
    """The request without the fields that ranking ignores, which may hold what JSON cannot.

    A binary `reader` becomes the text that is hashed to choose the reader's arm.
    """
    if not isinstance(request, dict):
        return request
    request = _only(request, _REQUEST_KEYS)
    if isinstance(items := request.get("items"), list):
        request["items"] = [_only(item, _ITEM_KEYS) for item in items]
    if "columns" in request:
        request["columns"] = _only(request["columns"], _ITEM_KEYS)
    if isinstance(reader := request.get("reader"), bytes):
        request["reader"] = str(reader)
    return request


def _only(fields: Any, keys: frozenset[str]) -> Any:
    if not isinstance(fields, dict):
        return fields
    return {key: value for key, value in fields.items() if key in keys}


def _as_items(body: bytes) -> Session:
    return decode(encode(with_items(decode(body, dict[str, Any]))), Session)


def _column(path: str, column: Any, size: int) -> list[Any]:
    if not isinstance(column, list):
        raise InputError.at(f"columns.{path}", "expected a list with a value for each item")
    if len(column) != size:
        raise InputError.at(f"columns.{path}", f"{len(column)} values for {size} ids")
    return column


def _floats(name: str, data: bytes, size: int) -> list[float]:
    if len(data) not in (4 * size, 8 * size):
        cause = f"{len(data)} bytes are not {size} floats of 4 or 8 bytes each"
        raise InputError.at(f"columns.signals.{quoted(name)[1:-1]}", cause)
    floats: list[float] = np.frombuffer(data, "<f4" if len(data) == 4 * size else "<f8").tolist()
    return floats


def without_nan(value: Any, is_signal: bool = False) -> Any:
    """A copy in which each signal that is NaN or infinite is 1e308, which the check refuses.

    JSON would write it as null, and it would then pass as merely missing.
    """
    if isinstance(value, dict):
        return {
            key: without_nan(inner, is_signal or key == "signals") for key, inner in value.items()
        }
    if isinstance(value, list):
        return [without_nan(inner, is_signal) for inner in value]
    return 1e308 if is_signal and isinstance(value, float) and not math.isfinite(value) else value


def _no_json(value: object) -> None:
    raise TypeError(f"it holds a value of the type {type(value).__name__}")
