"""The coming days, cut into stretches in which the same promises hold, and what each window still owes."""

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from pacerank.arrays import Floats
from pacerank.delivery.progress import Progress
from pacerank.plan.commitment import Commitment
from pacerank.plan.periods import Calendar, Span, calendar_of
from pacerank.plan.plan import Plan

_MOST_PERIODS = 200  # a calendar with more periods ahead than this is not cut at each of them
# The time is not cut at the edges of flights and hours if that would give more stretches than this.
_MOST_STRETCHES = 400
_HOURS_SAMPLED = 48  # moments tried in each stretch, to find the share of it that is within `hours`


class Forecast(Protocol):
    """What an outlook needs of a forecast of sessions."""

    @property
    def now(self) -> float: ...

    def sessions(self, times: Floats) -> Floats:
        """The sessions expected from now until each of these times."""


class Window(NamedTuple):
    """A period or a flight of one commitment, from the stretch `first` up to `last`.

    `amount` and `base` are what it has got so far. `part` is the multiple of its bounds that the
    planned stretches must deliver. That is less than 1 if the window ends after them, and more than
    1 if it stands for several short periods.
    """

    commitment: int
    span: Span
    first: int
    last: int
    part: float = 1.0
    amount: float = 0.0
    base: float = 0.0

    def end_with(self, amounts: Floats) -> float:
        """Where its total ends, if it gets these amounts by [stretch, commitment]."""
        planned = amounts[self.first : self.last, self.commitment].sum()
        return float(self.amount + planned / (self.part or 1.0))


class Outlook(NamedTuple):
    """The time ahead, cut into stretches. Stretch s runs from `edges[s]` to the next edge.

    `counting[s, commitment]` is the share of the stretch's `sessions` in which the commitment's
    flight and hours hold. `ratios` turn each commitment's predicted sums into those that it is
    judged by.
    """

    edges: Floats
    sessions: Floats
    counting: Floats
    windows: list[Window]
    ratios: Floats


def outlook_of(
    plan: Plan, progress: Progress, forecast: Forecast, until: float, ratios: Mapping[str, float]
) -> Outlook:
    """The outlook from the time of `progress`, which may be later than the forecast's, up to `until`.

    `ratios` has the events that come for each one predicted, by account, for the commitments that
    are judged by events.
    """
    ahead = Span(max(forecast.now, progress.now), until)
    edges = _edges(plan, ahead)
    windows = [
        window
        for index, commitment in enumerate(plan.commitments)
        for window in _windows(index, commitment, plan, edges, progress, forecast)
    ]
    counting = np.zeros((len(edges) - 1, len(plan.commitments)))
    for index, commitment in enumerate(plan.commitments):
        counting[:, index] = _counting(commitment, edges)
    commitment_ratios = np.array(
        [ratios.get(commitment.account, 1.0) for commitment in plan.commitments]
    )
    return Outlook(edges, np.diff(forecast.sessions(edges)), counting, windows, commitment_ratios)


def days_of(plan: Plan, ahead: Span) -> list[float]:
    """The start, each local midnight, and the end."""
    return [ahead.start, *_period_ends(calendar_of("day", plan.calendar.zone), ahead), ahead.end]


def _edges(plan: Plan, ahead: Span) -> Floats:
    edges = days_of(plan, ahead)
    for calendar in (plan.calendar, *plan.own_calendars):
        edges += _period_ends(calendar, ahead) if _is_cut_by_period(calendar, ahead) else []
    finer = [edge for commitment in plan.commitments for edge in commitment.flight or ()]
    for hours in {commitment.hours for commitment in plan.commitments if commitment.hours}:
        finer += hours.edges(ahead)
    every = np.unique([*edges, *filter(ahead.holds, finer)])
    return np.asarray(every if len(every) <= _MOST_STRETCHES else np.unique(edges), float)


def _is_cut_by_period(calendar: Calendar, ahead: Span) -> bool:
    return ahead.seconds <= _MOST_PERIODS * calendar.seconds


def _period_ends(calendar: Calendar, ahead: Span) -> list[float]:
    turns = []
    time = ahead.start
    while (time := calendar.period_at(time).end) < ahead.end:
        turns.append(time)
    return turns


def _counting(commitment: Commitment, edges: Floats) -> Floats:
    start, end = commitment.flight or (-np.inf, np.inf)
    shares: Floats = np.diff(edges.clip(start, end)) / np.diff(edges)
    if commitment.hours:
        steps = (np.arange(_HOURS_SAMPLED) + 0.5) / _HOURS_SAMPLED
        moments = edges[:-1, None] + np.diff(edges)[:, None] * steps
        shares *= commitment.hours.hold(moments.ravel()).reshape(moments.shape).mean(axis=1)
    return shares


def _windows(
    index: int,
    commitment: Commitment,
    plan: Plan,
    edges: Floats,
    progress: Progress,
    forecast: Forecast,
) -> list[Window]:
    """The periods, or the flight, of one commitment that fall within the stretches."""
    ahead = Span(edges[0], edges[-1])
    calendar = commitment.calendar or plan.calendar
    in_flight = ahead.within(commitment.flight)
    if commitment.paused or in_flight.seconds <= 0:
        return []
    if commitment.whole_flight:
        spans = [commitment.whole_flight]
    elif _is_cut_by_period(calendar, ahead):
        starts = (in_flight.start, *_period_ends(calendar, in_flight))
        spans = [calendar.period_at(start).within(commitment.flight) for start in starts]
    else:
        return [
            Window(index, span, stretch, stretch + 1, span.overlap(in_flight) / calendar.seconds)
            for stretch, span in enumerate(Span(*pair) for pair in pairwise(edges.tolist()))
            if span.overlap(in_flight)
        ]
    windows = []
    for span in spans:
        first = max(0, int(np.searchsorted(edges, span.start, "right")) - 1)
        last = min(len(edges) - 1, int(np.searchsorted(edges, span.end)))
        window = Window(index, span, first, last)
        if span.end > ahead.end:
            before, planned, whole = forecast.sessions(np.array([span.start, ahead.end, span.end]))
            window = window._replace(
                part=(planned - before) / (whole - before) if whole > before else 1.0
            )
        if span.holds(ahead.start):
            amount, base = progress.count(commitment).judged(commitment)
            window = window._replace(amount=amount - progress.carried(commitment), base=base)
        windows.append(window)
    return windows
