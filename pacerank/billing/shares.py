"""Divides an account's deliveries among its runs, and among the periods of each run."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import pairwise
from operator import attrgetter

from msgspec import Struct

from pacerank.billing.deliveries import Delivery
from pacerank.billing.prices import is_flat
from pacerank.billing.runs import Run
from pacerank.billing.terms import Terms
from pacerank.plan.periods import Calendar, Span

_FIRST = attrgetter("first")


class Share(Struct, gc=False):
    """One account's deliveries in one run, in order of time. `term` may be several whole periods."""

    account: str
    run: Run
    term: Span
    deliveries: list[Delivery]


class _ByTime(dict[float, Span]):
    """A cache of the period that contains each time."""

    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar

    def __missing__(self, time: float) -> Span:
        self[time] = self._calendar.period_at(time)
        return self[time]


class Periods:
    """Remembers the period of each time, since many accounts ask for the same few."""

    def __init__(self) -> None:
        self._known: dict[Calendar, _ByTime] = {}

    def of(self, terms: Terms) -> dict[float, Span]:
        calendar = terms.calendar
        return self._known.setdefault(calendar, _ByTime(calendar))


def shares_of(
    account: str,
    runs: Sequence[Run],
    deliveries: list[Delivery],
    periods: Periods,
    breaks: Sequence[float] | None,
) -> Iterator[Share]:
    """Divide an account's deliveries among its runs.

    A delivery belongs to the last run that had begun by its time, unless it is after that run's
    `reach`, which is its end or a moment later. Whole periods stay together in one share unless
    one of the times in `breaks` parts them. If `breaks` is None, each period has its own share.
    """
    deliveries = sorted(deliveries, key=_FIRST)
    next_starts = [run.start for run in runs[1:]] + [math.inf]
    for run, next_start in zip(runs, next_starts):
        taken = _between(deliveries, run.start, min(run.reach, next_start))
        if not (taken and run.terms.is_sold):
            continue
        if run.term:
            yield Share(account, run, run.term, taken)
            continue
        period_at = periods.of(run.terms)
        for start, end in pairwise(_edges(run, taken, period_at, breaks)):
            if in_term := _between(taken, start, end):
                term = Span(period_at[in_term[0].first].start, period_at[in_term[-1].first].end)
                yield Share(account, run, term, in_term)


def _edges(
    run: Run,
    deliveries: list[Delivery],
    period_at: dict[float, Span],
    breaks: Sequence[float] | None,
) -> list[float]:
    """The times at which to cut a run of whole periods.

    A period is cut off from its neighbours if it contains a break or a change of rate. With no
    `breaks`, or under a flat fee, every period with a delivery is.
    """
    if breaks is None or is_flat(run.terms):
        times = [delivery.first for delivery in deliveries]
    else:
        changes = [start for start, _ in run.terms.rate_changes]
        times = [time for time in (*breaks, *changes) if run.start < time < run.end]
    return sorted({run.start, run.end}.union(edge for time in times for edge in period_at[time]))


def _between(deliveries: list[Delivery], start: float, end: float) -> list[Delivery]:
    return deliveries[
        bisect_left(deliveries, start, key=_FIRST) : bisect_left(deliveries, end, key=_FIRST)
    ]
