"""Share an account's deliveries out among its runs, and among the periods of those."""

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
    facts: list[Delivery],
    periods: Periods,
    breaks: Sequence[float] | None,
) -> Iterator[Share]:
    """Share an account's deliveries out among its runs.

    A delivery belongs to the last run that had begun by its time, if that still reaches it.
    """
    facts = sorted(facts, key=_FIRST)
    next_starts = [run.start for run in runs[1:]] + [math.inf]
    for run, next_start in zip(runs, next_starts):
        taken = _between(facts, run.start, min(run.reach, next_start))
        if not (taken and run.terms.is_sold):
            continue
        if run.term:
            yield Share(account, run, run.term, taken)
            continue
        period_at = periods.of(run.terms)
        for start, end in pairwise(_edges(run, taken, period_at, breaks)):
            if some := _between(taken, start, end):
                term = Span(period_at[some[0].first].start, period_at[some[-1].first].end)
                yield Share(account, run, term, some)


def _edges(
    run: Run, facts: list[Delivery], period_at: dict[float, Span], breaks: Sequence[float] | None
) -> list[float]:
    """The times at which to cut a run of whole periods.

    A period stands alone if it holds a break or a change of rate. With no `breaks`, or under a flat
    fee, every period with a delivery does.
    """
    if breaks is None or is_flat(run.terms):
        times = [fact.first for fact in facts]
    else:
        changes = [start for start, _ in run.terms.rate_changes]
        times = [time for time in (*breaks, *changes) if run.start < time < run.end]
    return sorted({run.start, run.end}.union(edge for time in times for edge in period_at[time]))


def _between(facts: list[Delivery], start: float, end: float) -> list[Delivery]:
    return facts[bisect_left(facts, start, key=_FIRST) : bisect_left(facts, end, key=_FIRST)]
