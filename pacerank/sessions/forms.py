"""The forms that a session comes in: items or columns, as JSON or MessagePack."""

import math
from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np

from pacerank.errors import InputError, quoted
from pacerank.sessions.request import (
    Limits,
    Session,
    check_size,
    decode,
    encode,
)


def read_session(body: bytes) -> Session:
    """A session in JSON, in either form, as items. An error names the field as for items."""
    try:
        return decode(body, Session) if b'"columns"' not in body else _as_items(body)
    except RecursionError:
        raise InputError("body: nested too deeply", "over_limit") from None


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
    for part in (
        "signals",
        "attributes",
        *["outcomes"] * isinstance(columns.get("outcomes"), dict),
    ):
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


def unpacked(body: bytes) -> bytes:
    """A request in MessagePack as JSON, in the same form."""
    try:
        request = msgspec.msgpack.decode(body)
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
        own = [item.get(part) or {} for item in items]
        names = dict.fromkeys(name for by_name in own for name in by_name)
        columns[part] = {name: [by_name.get(name) for by_name in own] for name in names}
    if any("pin" in item for item in items):
        columns["pin"] = [item.get("pin") for item in items]
    return {key: value for key, value in request.items() if key != "items"} | {"columns": columns}


def with_arrays(request: Mapping[str, Any]) -> Mapping[str, Any]:
    """A checked request, with each signal's column of numbers as an array."""
    if "items" in request:
        return request
    signals = {
        name: own
        if any(value is None or isinstance(value, list) for value in own)
        else np.array(own, dtype=float)
        for name, own in request["columns"].get("signals", {}).items()
    }
    return {**request, "columns": request["columns"] | {"signals": signals}}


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
    """JSON would make a signal that is not finite null, and so missing. Make it one that is refused."""
    if isinstance(value, dict):
        return {key: without_nan(own, is_signal or key == "signals") for key, own in value.items()}
    if isinstance(value, list):
        return [without_nan(own, is_signal) for own in value]
    return 1e308 if is_signal and isinstance(value, float) and not math.isfinite(value) else value


def _no_json(value: object) -> None:
    raise TypeError(f"it holds a value of the type {type(value).__name__}")
