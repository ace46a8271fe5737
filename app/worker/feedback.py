"""Match feedback events to the accounts that they count toward."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple

from msgspec import Meta, Struct

from app.worker.ledger import WorkerLedger
from pacerank.delivery.holdout import event_keys
from pacerank.delivery.stretches import quarter_at
from pacerank.errors import InputError
from pacerank.parsing import parse_time
from pacerank.plan.commitment import EXPOSURE
from pacerank.plan.meters import Meters
from pacerank.plan.periods import Span, open_until
from pacerank.plan.plan import Plan
from pacerank.plan.signal_range import Range
from pacerank.sessions.request import Attributes, Id, Slot, context_texts, texts
from pacerank.store.claims import Bit, EventId

MOST_IN_A_REQUEST = 10_000
_ANY = Range()
_MOST_KNOWN = 2_000
_MOST_COMPARED = 20  # signals that a holdout compares, beyond those of the plan


class Event(Struct, gc=False):
    """Something a reader did. `time` is when; without it, the event counts as of its arrival."""

    signal: Annotated[str, Meta(max_length=1_000)]
    id: Id | None = None
    value: Annotated[float, Meta(ge=-1e100, le=1e100)] = 1.0
    slot: Slot | None = None
    attributes: Attributes | None = None
    context: Attributes | None = None
    surface: str | None = None
    time: str | float | None = None
    holdout: bool = False


class Feedback(Struct):
    events: Annotated[list[Event], Meta(max_length=MOST_IN_A_REQUEST)]


@dataclass(frozen=True, eq=False)
class Accounts:
    """Where some events count: the span that they are in, in which no stretch ends, and the keys that
    take the sum of their values and the sum of their squares."""

    span: Span
    sums: list[str]
    squares: list[str]


class Credit(NamedTuple):
    claim: EventId | Bit | None  # by which a repeat is known
    value: float
    time: float
    accounts: Accounts


def post(credits: Iterable[Credit], ledger: WorkerLedger) -> None:
    """Add events to the ledger, summing those that count alike first."""
    alike: dict[Accounts, list[Credit]] = defaultdict(list)
    for credit in credits:
        alike[credit.accounts].append(credit)
    for accounts, own in alike.items():
        values, times = [credit.value for credit in own], [credit.time for credit in own]
        sums = dict.fromkeys(accounts.sums, sum(values))
        sums |= dict.fromkeys(accounts.squares, sum(value * value for value in values))
        ledger.add(accounts.span, min(times), max(times), sums if any(values) else {})


class EventMatcher:
    """Matches events to a plan's commitments that are judged by them.

    `steady_span` is that of the whole plan's meters.
    """

    def __init__(self, plan: Plan, steady_span: Callable[[float], Span]) -> None:
        self._plan = plan
        observed = (each for each in plan.commitments if each.count == "observed")
        self._meters = Meters(replace(plan, commitments=tuple(observed)))
        self._span = Span(0.0, 0.0)
        self._steady_span = steady_span
        self._compared = set(plan.signals)
        self._known: dict[tuple[object, ...], Accounts | None] = {}

    def credits(self, events: list[Event], now: float) -> list[Credit]:
        """Check all the events, and return a credit for each that counts toward something."""
        credits, current = [], self._meters.steady_span(now)
        ranges = self._plan.ranges
        for number, event in enumerate(events):
            try:
                surface = self._plan.surface(event.surface)
                zone = self._plan.calendar.zone
                time = now if event.time is None else min(now, parse_time(event.time, zone))
            except InputError as error:
                field = "" if str(error).startswith("surface") else "time: "
                raise InputError(f"events[{number}].{field}{error}") from None
            if cause := ranges.get(event.signal, _ANY).complaint(event.value):
                raise InputError(f"events[{number}].value: {cause}")
            accounts = self._accounts(event, time, current.start)
            if accounts:
                weight = (
                    surface.weight(event.slot) if event.signal == EXPOSURE and event.slot else 1
                )
                claim = None if event.id in (None, "") else EventId(event.signal, str(event.id))
                credits.append(Credit(claim, event.value * weight, time, accounts))
        return credits

    def _accounts(self, event: Event, time: float, now: float) -> Accounts | None:
        meters = self._meters
        if not self._span.holds(time):
            span = self._steady_span(time).within(quarter_at(time))
            edited = self._plan.lineage.time
            self._span = span.within(Span(*((edited, math.inf) if time >= edited else (0, edited))))
        attributes = {key: texts(value) for key, value in (event.attributes or {}).items()}
        matched = meters.matching(attributes)
        scopes = meters.when.matches(context_texts(event.context, event.surface))
        key = (event.signal, event.holdout, matched, scopes, self._span, now)
        if key not in self._known:
            if len(self._known) > _MOST_KNOWN:
                self._known.clear()
            self._known[key] = self._keys(event, matched, scopes, time, now)
        return self._known[key]

    def _keys(
        self,
        event: Event,
        matched: tuple[int, ...],
        scopes: tuple[int, ...],
        time: float,
        now: float,
    ) -> Accounts | None:
        meters, period = self._meters, self._plan.calendar.period_at(time)
        on, sums, squares = meters.flying(time).intersection(scopes), list[str](), list[str]()
        for each, amount in zip(meters.commitments, meters.amount):
            if each.signal != event.signal or meters.by_number[amount].scope not in on:
                continue
            if not each.whole_flight and open_until(each.period_at(time, period)) <= now:
                continue
            if each.measure == "share" and not each.family:
                sums.append(f"{each.account}:observed_base")
            if amount in matched:
                sums.append(f"{each.account}:observed")
                squares.append(f"{each.account}:observed_squares")
        if self._plan.holdout and now < open_until(period) and self._is_compared(event.signal):
            for keys, key in zip((sums, squares), event_keys(event.signal, event.holdout)):
                keys.append(key)
        return Accounts(self._span, sums, squares) if sums else None

    def _is_compared(self, signal: str) -> bool:
        if len(self._compared) < len(self._plan.signals) + _MOST_COMPARED:
            self._compared.add(signal)
        return signal in self._compared
