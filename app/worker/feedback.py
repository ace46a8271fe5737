"""Match feedback events to commitments, and hold them until their ids are known to be new."""

import uuid
from collections import defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import compress, count, islice
from typing import Annotated, NamedTuple

from msgspec import Meta, Struct

from app.worker.ledger import WorkerLedger
from pacerank.delivery.holdout import event_keys
from pacerank.delivery.progress import add
from pacerank.errors import InputError
from pacerank.parsing import parse_time
from pacerank.plan.commitment import EXPOSURE, Commitment
from pacerank.plan.meters import Meters
from pacerank.plan.periods import Span, open_until
from pacerank.plan.plan import Plan
from pacerank.plan.signal_range import Range
from pacerank.sessions.request import Attributes, Id, Slot, context_texts, texts

MOST_IN_A_REQUEST = 10_000
MOST_WAITING = 100_000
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
    """Where some events count: each commitment, whether its `where` matched, and its open books."""

    commitments: list[tuple[Commitment, bool, list[Span | None]]]
    side: tuple[Span, str, str] | None = None  # under a holdout: the period, and two of its keys


class Credit(NamedTuple):
    signal: str
    id: str  # empty if the event has none
    value: float
    accounts: Accounts


def post(credits: Iterable[Credit], ledger: WorkerLedger) -> None:
    """Add events to the ledger, summing those that count alike first."""
    values: dict[Accounts, list[float]] = defaultdict(list)
    for credit in credits:
        values[credit.accounts].append(credit.value)
    for accounts, own in values.items():
        total, squares = sum(own), sum(value * value for value in own)
        if accounts.side:
            period, *keys = accounts.side
            for key, value in zip(keys, (total, squares)):
                add(ledger.book(period), key, value)
        for each, matched, books in accounts.commitments:
            for book in map(ledger.book, books):
                add(book, f"{each.account}:observed_base", total * (each.measure == "share"))
                add(book, f"{each.account}:observed", total * matched)
                add(book, f"{each.account}:observed_squares", squares * matched)


class EventMatcher:
    """Matches events to a plan's commitments that are judged by them."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        observed = (each for each in plan.commitments if each.count == "observed")
        self._meters = Meters(replace(plan, commitments=tuple(observed)))
        self._steady = Span(0.0, 0.0)
        self._compared = set(plan.signals)
        self._known: dict[tuple[object, ...], Accounts] = {}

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
            if accounts.commitments or accounts.side:
                weight = (
                    surface.weight(event.slot) if event.signal == EXPOSURE and event.slot else 1
                )
                name = "" if event.id is None else str(event.id)
                credits.append(Credit(event.signal, name, event.value * weight, accounts))
        return credits

    def _accounts(self, event: Event, time: float, now: float) -> Accounts:
        meters = self._meters
        if not self._steady.holds(time):
            self._steady = meters.steady_span(time)
        attributes = {key: texts(value) for key, value in (event.attributes or {}).items()}
        matched = meters.matching(attributes)
        scopes = meters.when.matches(context_texts(event.context, event.surface))
        key = (event.signal, event.holdout, matched, scopes, self._steady, now)
        if key not in self._known:
            if len(self._known) > _MOST_KNOWN:
                self._known.clear()
            on = meters.flying(time).intersection(scopes)
            period = self._plan.calendar.period_at(time)
            counted = [
                (each, amount in matched, _open_books(each, time, period, now))
                for each, amount in zip(meters.commitments, meters.amount)
                if each.signal == event.signal
                and meters.by_number[amount].scope in on
                and (amount in matched or (each.measure == "share" and not each.family))
            ]
            self._known[key] = Accounts(counted, self._side(event, period, now))
        return self._known[key]

    def _side(self, event: Event, period: Span, now: float) -> tuple[Span, str, str] | None:
        if not self._plan.holdout or open_until(period) <= now:
            return None
        if len(self._compared) < len(self._plan.signals) + _MOST_COMPARED:
            self._compared.add(event.signal)
        return (
            (period, *event_keys(event.signal, event.holdout))
            if event.signal in self._compared
            else None
        )


def _open_books(each: Commitment, time: float, period: Span, now: float) -> list[Span | None]:
    return [span for span in each.books_at(time, period) if span is None or open_until(span) > now]


class PendingEvents:
    """Credits with an id, until the store has said whether the id is new.

    Each claim has a token of its own, so that a claim retried after a time-out wins again.
    """

    def __init__(self) -> None:
        self._queue: deque[tuple[Credit, str]] = deque()
        self._prefix, self._serial = uuid.uuid4().hex[:10], count()

    def __len__(self) -> int:
        return len(self._queue)

    def add(self, credit: Credit) -> None:
        self._queue.append((credit, f"{self._prefix}{next(self._serial):x}"))

    def claims(self, most: int) -> list[tuple[str, str, str]]:
        return [(each.signal, each.id, token) for each, token in islice(self._queue, most)]

    def settle(self, won: list[bool], ledger: WorkerLedger) -> None:
        claimed = [self._queue.popleft()[0] for _ in won]
        post(compress(claimed, won), ledger)
