"""Decode a rank request into structs cut to the plan, which is twice as fast as into dicts."""

import codecs
from collections.abc import Callable
from typing import Annotated, Any, Protocol, TypeAlias

import msgspec
from msgspec import Meta, Raw, Struct
from msgspec.structs import astuple

from pacerank.parsing import decode_text, encoding_of
from pacerank.plan.plan import Plan
from pacerank.plan.signal_range import Range
from pacerank.ranking.columns import Columns, checked
from pacerank.sessions.forms import read_session, unpacked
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
    check_session,
    check_size,
)

# The value of a signal that an item lacks: a zero that can be told from one that was sent.
ABSENT = float("0")
_MOST_OTHER_SIGNALS = 64
_LARGEST_UNCOUNTED = 256 << 10  # bytes; a larger body's items are counted before room is spent


class Candidate(Protocol):
    id: Id
    signals: Any  # a struct with a field s0, s1, ... for each of the plan's signals
    attributes: Raw
    pin: int | None


class Request(Protocol):
    items: list[Candidate]  # None if it has columns
    slots: int | None
    surface: str | None
    context: Attributes | None
    first_slot: int
    columns: Columns | None
    session_id: Id | None
    reader: Any


Reader: TypeAlias = Callable[[bytes], Request]


class _JsonColumns(Struct, gc=False):
    id: list[Id]
    signals: dict[str, list[Number]] = {}
    attributes: dict[str, list[Scalar | list[Scalar]]] = {}
    pin: list[Slot | None] | None = None


class _PackedColumns(_JsonColumns):
    signals: dict[str, list[Number] | bytes] = {}  # type: ignore[assignment]


class RequestDecoder:
    """Accepts just what `Session` accepts, but for attributes, which it leaves as bytes.

    A signal that the plan does not read is still checked. The first request to carry one takes the
    slow way through `Session`, and the struct then gains a field for it.
    """

    def __init__(self, plan: Plan, limits: Limits) -> None:
        self._plan = plan
        self._limits = limits
        self._others: set[str] = set()
        self._keyed = all(map(_can_be_field, plan.signals))
        self._fast, self._fast_packed, _ = self._decoders(strict=True)
        self._lenient, _, self._structs = self._decoders(strict=False)

    def decode(self, body: bytes, packed: bool = False) -> Request:
        """`packed` says that the body is MessagePack, and not JSON."""
        if len(body) > _LARGEST_UNCOUNTED:
            check_size(_count_items(body, packed, self._limits), 0, self._limits)
        try:
            request = (self._fast_packed if packed else self._fast)(body)
            if (request.columns is None) == (request.items is None):
                raise ValueError
            if request.columns is not None:
                request.columns = checked(request.columns, self._plan, *self._structs)
            return request
        except (msgspec.MsgspecError, ValueError, RecursionError):
            session = self.decode_plainly(unpacked(body) if packed else body)
        names = {name for item in session.items for name in item.signals}
        new = set(filter(_can_be_field, names.difference(self._plan.signals, self._others)))
        if new and len(self._others) + len(new) <= _MOST_OTHER_SIGNALS:
            self._others |= new
            self._fast, self._fast_packed, _ = self._decoders(strict=True)
        for item in session.items:
            values = (item.signals.get(name) for name in self._plan.signals)
            item.signals = {f"s{n}": value for n, value in enumerate(values) if value is not None}
        return self._lenient(msgspec.json.encode(session))

    def decode_plainly(self, body: bytes) -> Session:
        """The request read the slow way, whose errors name the field."""
        session = read_session(as_utf8(body))
        check_session(session, self._plan, self._limits)
        return session

    def signals_sent(self, item: Candidate) -> list[str]:
        names = (*self._plan.signals, *sorted(self._others))
        return [name for name, value in zip(names, astuple(item.signals)) if value is not ABSENT]

    def _decoders(self, strict: bool) -> tuple[Reader, Reader, tuple[Any, Any]]:
        """For JSON and for MessagePack, and the structs of an item and of its signals."""
        names = [*self._plan.signals, *sorted(self._others)] if strict else self._plan.signals
        planned = len(self._plan.signals)
        kinds = [_number_in(self._plan.ranges.get(name, Range())) for name in names]
        signals = msgspec.defstruct(
            "Signals",
            [
                (f"s{n}", kinds[n] | list[kinds[n]] if n < planned else kinds[n], ABSENT)  # type: ignore[valid-type]
                for n in range(len(names) if self._keyed or not strict else 0)
            ],
            rename={f"s{n}": name for n, name in enumerate(names)} if strict else None,
            forbid_unknown_fields=True,
            frozen=True,
            gc=False,
        )
        item_fields: list[Any] = [
            ("id", Id),
            ("signals", signals, signals()),
            ("attributes", Raw, msgspec.field(default=Raw(b"null"))),
            ("pin", Slot | None, None),
        ]
        item = msgspec.defstruct("Candidate", item_fields, gc=False)
        request_fields: list[Any] = [
            ("items", list[item] | None, None),  # type: ignore[valid-type]
            ("session_id", Id | None, None),
            ("slots", Count | None, None),
            ("surface", str | None, None),
            ("context", Attributes | None, None),
            ("time", str | float | None, None),
            ("first_slot", Slot, 1),
            ("reader", Any, None),
        ]
        plain, binary = (
            msgspec.defstruct(
                "Request", [*request_fields, ("columns", kind | None, None)], gc=False
            )
            for kind in (_JsonColumns, _PackedColumns)
        )
        if strict and not self._keyed:
            return _refuse, _refuse, (item, signals)
        decoders: Any = msgspec.json.Decoder(plain).decode, msgspec.msgpack.Decoder(binary).decode
        return decoders[0], decoders[1], (item, signals)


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


def _number_in(allowed: Range) -> Any:
    low, high = max(allowed.low, -LARGEST_SIGNAL), min(allowed.high, LARGEST_SIGNAL)
    return Annotated[float, Meta(ge=low, le=high)]


def _can_be_field(name: str) -> bool:
    """msgspec takes no key that JSON would have to escape."""
    return len(name) <= 200 and not any(char in '"\\' or char < " " for char in name)


def _refuse(body: bytes) -> Request:
    raise ValueError("a signal of the plan cannot be the key of a struct")
