"""Feedback events: what each adds to the ledger, and those that wait to be told from repeats."""

import hashlib
import uuid
from collections import deque
from itertools import count, islice
from typing import Annotated, NamedTuple

from msgspec import Meta, Struct

from app.tally import Tally
from pacerank.errors import InputError
from pacerank.plan.meters import FilterIndex
from pacerank.plan.model import EXPOSURE, Commitment, Plan
from pacerank.plan.periods import Span
from pacerank.progress import add, books_of
from pacerank.session import Attributes, Id, Slot, context_texts, texts
from pacerank.spelling import parse_time

MOST_IN_A_REQUEST = 10_000
MOST_WAITING = 100_000


class Event(Struct, gc=False):
    """Something a reader did. `time` is when; without it, the event counts as of its arrival."""

    signal: str
    id: Id | None = None
    value: Annotated[float, Meta(ge=-1e100, le=1e100)] = 1.0
    slot: Slot | None = None
    attributes: Attributes | None = None
    context: Attributes | None = None
    surface: str | None = None
    time: str | float | None = None


class Feedback(Struct):
    events: Annotated[list[Event], Meta(max_length=MOST_IN_A_REQUEST)]


class Credit(NamedTuple):
    """What one event adds. Each commitment comes with whether its `where` matched."""

    digest: str | None
    period: Span | None  # None if the period is too long past to be added to
    value: float
    commitments: tuple[tuple[Commitment, bool], ...]

    def post(self, tally: Tally) -> None:
        period = tally.entry(self.period).sums if self.period else {}
        for each, matched in self.commitments:
            for book in books_of(each, period, tally.entry(None).sums):
                add(book, f"{each.account}:observed_base", self.value * (each.measure == "share"))
                add(book, f"{each.account}:observed", self.value * matched)
                add(book, f"{each.account}:observed_squares", self.value**2 * matched)


class Crediting:
    """Matches events to a plan's commitments that are judged by them."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        observed = {n: each for n, each in enumerate(plan.commitments) if each.count == "observed"}
        self._where = FilterIndex({n: each.where for n, each in observed.items()})
        self._when = FilterIndex({n: each.when for n, each in observed.items()})
        self._shares = {n for n, each in observed.items() if each.measure == "share"}

    def credits(self, events: list[Event], now: float) -> list[Credit]:
        """Check all the events, and return a credit for each that counts toward something."""
        credits, current = [], self._plan.calendar.period_at(now)
        for number, event in enumerate(events):
            try:
                credit = self._credit(event, now, current)
            except InputError as error:
                field = "" if str(error).startswith("surface") else "time: "
                raise InputError(f"events[{number}].{field}{error}") from None
            credits += [credit] if credit.commitments else []
        return credits

    def _credit(self, event: Event, now: float, current: Span) -> Credit:
        plan, value = self._plan, event.value
        surface = plan.surface(event.surface)
        if event.signal == EXPOSURE and event.slot:
            value *= surface.weight(event.slot)
        time = now if event.time is None else min(now, parse_time(event.time, plan.calendar.zone))
        period = current if current.holds(time) else plan.calendar.period_at(time)
        matched = set(
            self._where.matches({k: texts(v) for k, v in (event.attributes or {}).items()})
        )
        counted = []
        if matched or self._shares:
            scoped = self._when.matches(context_texts(event.context, event.surface))
            for number in (matched | self._shares).intersection(scoped):
                each = plan.commitments[number]
                if each.signal == event.signal and (not each.flight or each.flight.holds(time)):
                    counted.append((each, number in matched))
        digest = (
            None if event.id is None else hashlib.blake2b(str(event.id).encode(), digest_size=12)
        )
        open_period = period if period.end >= current.start else None
        return Credit(digest and digest.hexdigest(), open_period, value, tuple(counted))


class Waiting:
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

    def claims(self, most: int) -> list[tuple[str, str]]:
        return [(credit.digest or "", token) for credit, token in islice(self._queue, most)]

    def settle(self, won: list[bool], tally: Tally) -> None:
        for is_new in won:
            credit, _ = self._queue.popleft()
            if is_new:
                credit.post(tally)
