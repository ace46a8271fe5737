"""Decode a rank request into structs cut to the plan, which is twice as fast as into dicts."""

import codecs
from collections.abc import Callable
from typing import Annotated, Any, Protocol

import msgspec
from msgspec import Meta, Raw, Struct
from msgspec.structs import astuple

from pacerank.parsing import decode_text, encoding_of
from pacerank.plan.plan import Plan
from pacerank.plan.signal_range import Range
from pacerank.sessions.request import (
    LARGEST_SIGNAL,
    Attributes,
    Count,
    Id,
    Limits,
    Session,
    Slot,
    check_session,
    check_size,
    decode,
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
    items: list[Candidate]
    slots: int | None
    surface: str | None
    context: Attributes | None
    first_slot: int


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
        self._fast = self._decoder(strict=True)
        self._lenient = self._decoder(strict=False)

    def decode(self, body: bytes) -> Request:
        if len(body) > _LARGEST_UNCOUNTED and body.count(b"{") > self._limits.items:
            check_size(_count_items(body), 0, self._limits)
        try:
            return self._fast(body)
        except (msgspec.MsgspecError, ValueError, RecursionError):
            session = self.decode_plainly(body)
        names = {name for item in session.items for name in item.signals}
        new = set(filter(_can_be_field, names.difference(self._plan.signals, self._others)))
        if new and len(self._others) + len(new) <= _MOST_OTHER_SIGNALS:
            self._others |= new
            self._fast = self._decoder(strict=True)
        for item in session.items:
            values = (item.signals.get(name) for name in self._plan.signals)
            item.signals = {f"s{n}": value for n, value in enumerate(values) if value is not None}
        return self._lenient(msgspec.json.encode(session))

    def decode_plainly(self, body: bytes) -> Session:
        """The request read the slow way, whose errors name the field."""
        session = decode(as_utf8(body), Session)
        check_session(session, self._plan, self._limits)
        return session

    def signals_sent(self, item: Candidate) -> list[str]:
        names = (*self._plan.signals, *sorted(self._others))
        return [name for name, value in zip(names, astuple(item.signals)) if value is not ABSENT]

    def _decoder(self, strict: bool) -> Callable[[bytes], Request]:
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
            ("items", list[item]),  # type: ignore[valid-type]
            ("session_id", Id | None, None),
            ("slots", Count | None, None),
            ("surface", str | None, None),
            ("context", Attributes | None, None),
            ("time", str | float | None, None),
            ("first_slot", Slot, 1),
        ]
        request: Any = msgspec.defstruct("Request", request_fields, gc=False)
        return msgspec.json.Decoder(request).decode if self._keyed or not strict else _refuse


def as_utf8(body: bytes) -> bytes:
    """A body without its byte-order mark, in UTF-8."""
    if encoding_of(body).startswith("utf-8"):
        return body.removeprefix(codecs.BOM_UTF8)
    return decode_text(body, "body").encode()


class _Counted(Struct, gc=False):
    id: Raw


class _Outline(Struct):
    items: list[_Counted]


def _count_items(body: bytes) -> int:
    try:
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
