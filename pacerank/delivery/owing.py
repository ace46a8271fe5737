"""What a period or a flight owes, and whether that was kept.

The service, the job, billing and replay all ask here. Only `looks_back` and `carried_into` decide
how a period depends on the one before, so their callers need not know of the key `carry_over`.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple, Protocol, TypeAlias

from pacerank.plan.commitment import Commitment
from pacerank.plan.periods import Span

Outcome: TypeAlias = Literal["kept", "missed"]
Excuse: TypeAlias = Literal["hours", "paused", "unbooked", "unbegun"]

EXCUSES: dict[Excuse, str] = {
    "hours": "none of its hours fall in this time",
    "paused": "it was paused for all of the time in which it counts",
    "unbooked": "it was booked after the time in which it counts",
    "unbegun": "it had yet to begin",
}


class Ended(NamedTuple):
    """How a period ended for a floor. `floor` is None if nothing was owed."""

    floor: float | None
    delivered: float
    carried: float  # what had been carried into the period


class Floor(Protocol):
    """The keys that decide what is carried. A commitment has them, and so has its row of the history."""

    @property
    def at_least(self) -> float | None: ...

    @property
    def carry_over(self) -> bool: ...


def excuse(commitment: Commitment, term: Span) -> Excuse | None:
    """Why nothing is owed in this period or flight, or None if something is.

    A pause that is still in force is assumed to last for the rest of that time.
    """
    events = commitment.booking.events
    term = term.within(commitment.flight)
    if term.seconds <= 0:
        return "unbegun"
    if not (commitment.hours or events):
        return "paused" if commitment.paused else None
    if any(_counts_in(commitment, term.within(span)) for span in _in_force(commitment)):
        return None
    if not _counts_in(commitment, term):
        return "hours"
    booked = max((time for time, what in events if what == "booked"), default=-math.inf)
    return "paused" if _counts_in(commitment, term.within(Span(booked, math.inf))) else "unbooked"


def looks_back(floor: Floor) -> bool:
    """Whether what it is owed in a period depends on how the period before ended."""
    return floor.carry_over


def carried_into(floor: Floor, before: Ended | None) -> float:
    """What a floor takes into a period from the one `before`: its debt, up to its `at_least`.

    A period that owed nothing passes on the debt that it was given.
    """
    if before is None or not floor.carry_over:
        return 0.0
    debt = before.carried if before.floor is None else before.floor - before.delivered
    return min(max(0.0, debt), max(0.0, floor.at_least or 0.0))


def raised_by(commitment: Commitment, carried: float) -> Commitment:
    """A copy whose floor is raised by what was carried over, as far as its cap allows."""
    if not carried or commitment.at_least is None:
        return commitment
    cap = math.inf if commitment.at_most is None else commitment.at_most
    floor = min(commitment.at_least + carried, cap)
    return replace(commitment, at_least=floor, inherited_account=commitment.account)


def outcome_of(promise: Commitment, amount: float, base: float) -> Outcome:
    """Whether a promise was kept.

    `base` is what an average or a share divides by. If that is 0, there was nothing to measure, and
    the promise counts as kept.
    """
    nothing = promise.measure != "total" and not base
    return "kept" if nothing or promise.keeps(promise.measured(amount, base)) else "missed"


def _in_force(commitment: Commitment) -> Iterator[Span]:
    """The spans in which a commitment was in the plan and not paused."""
    events = commitment.booking.events
    # Before its first recorded event it was running only if that event is a pause.
    running = events[0][1] == "paused" if events else not commitment.paused
    since = -math.inf
    for time, what in events:
        if running:
            yield Span(since, time)
        running = what != "paused"
        since = time
    if running:
        yield Span(since, math.inf)


def _counts_in(commitment: Commitment, span: Span) -> bool:
    return span.seconds > 0 and (commitment.hours is None or commitment.hours.meet(span))
