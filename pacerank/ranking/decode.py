"""Decode a rank request into a page. Items, columns and MessagePack all end as the same flat arrays.

Items are decoded into structs cut to the plan, which is twice as fast as into dicts. A request that
does not decode this way is left to the checker, and then read from the session that it returns.
"""

import codecs
from typing import Annotated, Any, Protocol, cast

import msgspec
import numpy as np
from msgspec import Meta, Raw, Struct

from pacerank.core import door
from pacerank.parsing import decode_text, encoding_of
from pacerank.plan.plan import Plan
from pacerank.plan.signal_range import Range
from pacerank.ranking.kinds import Kinds
from pacerank.sessions.request import (
    LARGEST_SIGNAL,
    Attributes,
    Count,
    Id,
    Limits,
    Number,
    Scalar,
    Session,
    Slot,
    Views,
    check_size,
)

_MOST_OTHER_SIGNALS = 64
_LARGEST_UNCOUNTED = 256 << 10  # bytes; a larger body's items are counted before room is spent


class Request(Protocol):
    """A session apart from its candidates."""

    slots: int | None
    surface: str | None
    context: Attributes | None
    first_slot: int | None
    session_id: Id | None
    reader: Any
    max_views: int | None


class _JsonColumns(Struct, gc=False):
    id: list[Id]
    signals: dict[str, list[Number | None]] = {}
    attributes: dict[str, list[Scalar | list[Scalar]]] = {}
    pin: list[Slot | None] | None = None


class _PackedColumns(_JsonColumns):
    signals: dict[str, list[Number | None] | bytes] = {}  # type: ignore[assignment]


class RequestDecoder:
    """A signal that the plan does not read is still checked. The first request to carry one goes to
    the checker, and the struct then gains a field for it."""

    def __init__(self, plan: Plan, limits: Limits, kinds: Kinds) -> None:
        self._plan, self._limits, self._kinds = plan, limits, kinds
        self._others: set[str] = set()
        self._decoders = self._make_decoders()

    def read(self, page: door.Door, body: bytes, packed: bool) -> Request | None:
        """None if the request is for the checker. `packed` says that it is MessagePack."""
        if len(body) > _LARGEST_UNCOUNTED:
            check_size(_count_items(body, packed, self._limits), 0, self._limits)
        try:
            request = self._decoders[packed](body)
            items, columns = request.items, request.columns
            if columns is None and items is not None and len(items) <= self._limits.items:
                page.read_items(items, self._kinds.by_sent, self._kinds.learn)
            elif items is None and columns is not None and self._is_sound(columns):
                self._read_columns(page, columns)
            else:
                return None
        except (msgspec.MsgspecError, ValueError, RecursionError):
            return None
        return request  # type: ignore[no-any-return]

    def read_checked(self, page: door.Door, session: Session) -> None:
        items = session.items
        new = {name for item in items for name in item.signals} - {
            *self._plan.signals,
            *self._others,
        }
        if (new := set(filter(_can_be_field, new))) and len(
            self._others | new
        ) <= _MOST_OTHER_SIGNALS:
            self._others |= new
            self._decoders = self._make_decoders()
        signals: Any = {
            name: [item.signals.get(name) for item in items] for name in self._plan.signals
        }
        attributes: Any = {
            n: [(item.attributes or {}).get(n) for item in items] for n in self._kinds.names
        }
        ids, pins = [item.id for item in items], [item.pin for item in items]
        self._read_columns(page, _JsonColumns(ids, signals, attributes, pins))

    def _read_columns(self, page: door.Door, columns: _JsonColumns) -> None:
        size, sent = len(columns.id), cast(dict[str, list[Any]], columns.attributes)
        kinds = self._kinds.of_columns(
            [sent.get(n) or [None] * size for n in self._kinds.names], size
        )
        page.read_columns(
            columns.id, [*map(columns.signals.get, self._plan.signals)], kinds, columns.pin
        )

    def _is_sound(self, columns: _PackedColumns) -> bool:
        size, lists = len(columns.id), [*columns.attributes.values(), columns.pin or columns.id]
        for name, column in columns.signals.items():
            values: Any = column
            if type(column) is bytes:
                values = np.frombuffer(column, "<f4" if len(column) == 4 * size else "<f8")
            elif name in self._plan.ranges:
                values = np.array([value for value in column if value is not None])
            lists.append(values if type(column) is bytes else column)  # type: ignore[arg-type]
            if values is not column and len(values):
                low, high = _bounds(self._plan.ranges.get(name, Range()))
                if not (low <= float(values.min()) and float(values.max()) <= high):
                    return False
        return size <= self._limits.items and all(len(column) == size for column in lists)

    def _make_decoders(self) -> Any:
        """For JSON and for MessagePack."""
        if not all(map(_can_be_field, self._plan.signals)):
            return _refuse, _refuse
        names, fields = [*self._plan.signals, *sorted(self._others)], list[Any]()
        for number, name in enumerate(names):
            low, high = _bounds(self._plan.ranges.get(name, Range()))
            kind: Any = Annotated[float, Meta(ge=low, le=high)]
            kind = kind | list[kind] if number < len(self._plan.signals) else kind
            fields.append((f"s{number}", kind | None, None))
        rename = {f"s{number}": name for number, name in enumerate(names)}
        options: dict[str, Any] = {"forbid_unknown_fields": True, "frozen": True, "gc": False}
        signals = msgspec.defstruct("Signals", fields, rename=rename, **options)
        fields = [
            ("id", Id),
            ("signals", signals, signals()),
            ("attributes", Raw, msgspec.field(default=Raw(b"null"))),
            ("pin", Slot | None, None),
        ]
        item = msgspec.defstruct("Candidate", fields, gc=False)
        fields = [
            ("items", list[item] | None, None),  # type: ignore[valid-type]
            ("session_id", Id | None, None),
            ("slots", Count | None, None),
            ("surface", str | None, None),
            ("context", Attributes | None, None),
            ("time", str | float | None, None),
            ("first_slot", Slot | None, None),
            ("reader", Any, None),
            ("max_views", Views | None, None),
        ]
        plain, binary = (
            msgspec.defstruct("Request", [*fields, ("columns", kind | None, None)], gc=False)
            for kind in (_JsonColumns, _PackedColumns)
        )
        return msgspec.json.Decoder(plain).decode, msgspec.msgpack.Decoder(binary).decode


def as_utf8(body: bytes) -> bytes:
    """A body without its byte-order mark, in UTF-8."""
    if encoding_of(body).startswith("utf-8"):
        return body.removeprefix(codecs.BOM_UTF8)
    return decode_text(body, "body").encode()


class _Counted(Struct, gc=False):
    id: Raw


class _Outline(Struct):
    items: list[_Counted]


def _count_items(body: bytes, packed: bool, limits: Limits) -> int:
    """The items of a large body, if they may be too many. Columns take little room, so count as none."""
    if body.count(b"\xa2id" if packed else b"{") <= limits.items:
        return 0
    try:
        if packed:
            return len(msgspec.msgpack.decode(body, type=_Outline).items)
        return len(msgspec.json.decode(as_utf8(body), type=_Outline).items)
    except (msgspec.MsgspecError, ValueError, RecursionError):
        return body.count(b'"id"') // 4  # it will be refused anyway; this bounds what that costs


def _bounds(allowed: Range) -> tuple[float, float]:
    return max(allowed.low, -LARGEST_SIGNAL), min(allowed.high, LARGEST_SIGNAL)


def _can_be_field(name: str) -> bool:
    """msgspec takes no key that JSON would have to escape."""
    return len(name) <= 200 and not any(char in '"\\' or char < " " for char in name)


def _refuse(body: bytes) -> Request:
    raise ValueError("a signal of the plan cannot be the key of a struct")
