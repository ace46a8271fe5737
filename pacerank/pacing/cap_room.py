"""How much a floor can still get in each coming period of a hard cap that covers all its items.

If the sessions left would give a floor the amount x with no cap, then within the cap they give

    given(x) = Σ min(room[k], x · share[k])

where period k of the cap has `share[k]` of those sessions. What a quiet day lacks cannot be made up on
a day that is full, so the floor is priced for the x at which `given(x)` is what it owes.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from pacerank.arrays import TINY, Floats
from pacerank.plan.covering_caps import CoveringCaps
from pacerank.plan.hours import Hours
from pacerank.plan.periods import DAY, Calendar, Span
from pacerank.plan.plan import Plan

COUNTED_ON = 0.92  # the share of what a floor could get later that is relied on
_MOST_PERIODS = 100  # of a cap; any later ones are taken together


class Room(NamedTuple):
    """The room under one hard cap, in each part of a floor's remaining window.

    `shares` are the parts' shares of the sessions left. `rooms` is infinite for a part in which the
    cap does not hold.
    """

    shares: Floats
    rooms: Floats

    def given(self, uncapped: float) -> float:
        return float(np.minimum(self.rooms, uncapped * self.shares).sum())

    @property
    def whole(self) -> float:
        return float(self.rooms[self.shares > 0].sum())

    def needed(self, owed: float) -> float:
        """The least x at which `given(x)` is what is owed, or the whole room if that is less."""
        shares = self.shares[self.shares > 0]
        rooms = self.rooms[self.shares > 0]
        if owed <= 0 or not len(shares):
            return owed
        order = np.argsort(rooms / shares)  # the order in which the parts fill up
        shares = shares[order]
        rooms = rooms[order]
        # For each k, taking the first k parts as full makes `given` a straight line in x. `given`
        # is the least of those lines, so x must bring every one of them up to what is owed.
        filled = np.append(0.0, np.cumsum(rooms[:-1]))
        slopes = np.cumsum(shares[::-1])[::-1]
        return float(((min(owed, self.whole) - filled) / slopes).max())


class CapPeriods(NamedTuple):
    """A floor's remaining window, cut into parts where a cap's periods begin.

    `shares` has each part's share of the sessions. `periods` says how many whole periods of the cap
    a part stands for: 0 for the period that is running, and infinity outside the cap's flight.
    """

    shares: Floats
    periods: Floats

    def room(self, left: float, bound: float) -> Room:
        """`left` is the cap's room in the running period, and `bound` its room in a new one."""
        is_capped = np.isfinite(self.periods) & (self.periods > 0)
        rooms = np.full(len(self.periods), np.inf)
        rooms[is_capped] = bound * self.periods[is_capped]
        rooms[self.periods == 0] = left
        return Room(self.shares, rooms)


def caps_over(plan: Plan) -> Mapping[int, list[int]]:
    """For each floor on a total, the other commitments whose hard cap holds for all that it counts."""
    covering = CoveringCaps(plan.commitments)
    caps = map(covering.over, plan.commitments)
    return {index: places for index, places in enumerate(caps) if places}


def cap_periods(
    ahead: Span,
    hours: Hours | None,
    calendar: Calendar | None,
    flight: Span | None,
    sessions_until: Callable[[Floats], Floats],
) -> CapPeriods:
    """Cut the time `ahead` of a floor into the periods of a cap.

    `hours` are the floor's. `calendar` and `flight` are the cap's, and `calendar` is None if the
    cap's bound is for its whole flight.
    """
    capped = ahead.within(flight)
    if capped.seconds <= 0:
        return CapPeriods(np.ones(1), np.full(1, np.inf))
    boundaries = [capped.start]
    while calendar and boundaries[-1] < capped.end and len(boundaries) <= _MOST_PERIODS:
        boundaries.append(min(capped.end, calendar.period_at(boundaries[-1]).end))
    periods = [1.0] * (len(boundaries) - 1)
    if boundaries[-1] < capped.end:
        periods.append(
            np.ceil((capped.end - boundaries[-1]) / calendar.seconds) if calendar else 1.0
        )
        boundaries.append(capped.end)
    if capped.start == ahead.start:
        periods[0] = 0.0
    edges = np.array([ahead.start, *boundaries, ahead.end])
    sessions = np.diff(sessions_until(edges))
    if hours:
        sessions *= _within_hours(hours, edges, sessions_until)
    return CapPeriods(sessions / (sessions.sum() + TINY), np.array([np.inf, *periods, np.inf]))


def _within_hours(
    hours: Hours, edges: Floats, sessions_until: Callable[[Floats], Floats]
) -> Floats:
    """The share of each part's sessions that are within `hours`.

    Parts that are too far ahead to be worked out get the mean share of the others.
    """
    near = Span(float(edges[0]), float(min(edges[-1], edges[0] + _MOST_PERIODS * DAY)))
    fine_edges = np.unique(
        [*near, *edges[edges < near.end], *filter(near.holds, hours.edges(near))]
    )
    middles = (fine_edges[1:] + fine_edges[:-1]) / 2
    parts = np.searchsorted(edges, middles) - 1
    sessions = np.diff(sessions_until(fine_edges))
    inside = np.bincount(parts, sessions * hours.hold(middles), len(edges) - 1)
    whole = np.bincount(parts, sessions, len(edges) - 1)
    mean_share = np.full(len(whole), inside.sum() / (whole.sum() + TINY))
    return np.asarray(np.divide(inside, whole, out=mean_share, where=whole > 0))
