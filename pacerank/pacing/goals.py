"""What a long floor must get today, because a cap or a rival will hold it back later.

A floor's *even share* of some time is its part of the delivery in proportion to the sessions.
"""

from collections.abc import Mapping
from concurrent.futures import Executor, Future
from typing import NamedTuple

import numpy as np

from pacerank.arrays import TINY
from pacerank.delivery.progress import Progress
from pacerank.pacing.cap_room import COUNTED_ON, caps_over
from pacerank.pacing.forward import ForwardPlan
from pacerank.pacing.outlook import days_of, outlook_of
from pacerank.pacing.policy import Memory
from pacerank.pacing.precedence import BIDDING, plan_in_order
from pacerank.pacing.session_forecast import Forecast
from pacerank.plan.meters import Meters
from pacerank.plan.periods import DAY, Span
from pacerank.solver.pages import Pages

FARTHEST = 90 * DAY  # how far ahead a forward plan looks
_PLANS_A_DAY = 4  # forward plans made in a day, or in a period if that is shorter
_AHEAD = 1.05  # a floor is taken to be ahead if it is planned this many times its even share


class Goal(NamedTuple):
    """By the time `until`, a floor is to have delivered all of its promise except the amount `later`.

    `later` is in the units that the floor is judged by.
    """

    until: float
    later: float


class Schedule(NamedTuple):
    """What the forward plan says of the time up to `until`, by account.

    A floor's pace is what it is to get in that time, divided by its even share. The accounts in
    `giving_way` cannot be kept beside the promises that have precedence over them.
    """

    until: float = 0.0
    goals: Mapping[str, Goal] = {}
    paces: Mapping[str, float] = {}
    giving_way: frozenset[str] = frozenset()


class Planner:
    """Keeps the schedule up to date. With an `executor`, no decision waits for a forward plan."""

    def __init__(self, meters: Meters, executor: Executor | None = None) -> None:
        self._meters = meters
        self._executor = executor
        self._schedule = Schedule()
        self._coming: Future[Schedule] | None = None
        # The time for which the last forward plan holds, and the size of the sample that it used.
        self._fresh = Span(0.0, 0.0)
        self._sessions = 0

    def schedule(
        self, progress: Progress, forecast: Forecast, sample: Pages, memory: Memory
    ) -> Schedule:
        now = forecast.now
        has_grown = len(sample) > 4 * self._sessions
        if self._coming is None and (has_grown or not self._fresh.holds(now)):
            self._plan(progress, forecast, sample, memory)
        if self._coming and self._coming.done():
            coming = self._coming
            self._coming = None
            self._schedule = coming.result()
        return self._schedule if now < self._schedule.until else Schedule()

    def _plan(self, progress: Progress, forecast: Forecast, sample: Pages, memory: Memory) -> None:
        """Start a new forward plan, unless no floor could need a goal."""
        meters = self._meters
        plan = self._meters.plan
        now = forecast.now
        boundaries = [
            calendar.period_at(now).end for calendar in (plan.calendar, *plan.own_calendars)
        ]
        boundaries += [
            edge
            for commitment in plan.commitments
            for edge in commitment.flight or ()
            if edge > now
        ]
        until = min(days_of(plan, Span(now, now + DAY))[1], *boundaries)
        seconds_between_plans = min(DAY, plan.calendar.seconds) / _PLANS_A_DAY
        self._fresh = Span(now, min(until, now + seconds_between_plans))
        self._sessions = len(sample)
        floors = (
            commitment
            for commitment in plan.commitments
            if commitment.at_least and commitment.measure == "total" and commitment.counts_at(now)
        )
        end = max((progress.window(floor).end for floor in floors), default=now)
        if (
            end <= until
            or not any(commitment.flight or commitment.hard for commitment in plan.commitments)
            or len(plan.commitments) < 2
        ):
            self._schedule = Schedule()
            return
        outlook = outlook_of(plan, progress, forecast, min(end, now + FARTHEST), memory.ratios())

        def work() -> Schedule:
            forward, dropped = plan_in_order(meters, sample, outlook)
            giving_way = frozenset(plan.commitments[index].account for index in dropped)
            return _schedule(meters, forward, until)._replace(giving_way=giving_way)

        if self._executor:
            self._coming = self._executor.submit(work)
        else:
            self._schedule = work()


def _schedule(meters: Meters, forward: ForwardPlan, until: float) -> Schedule:
    """Read from a forward plan each floor's goal and pace for the time up to `until`."""
    outlook = forward.outlook
    goals = {}
    paces = {}
    capped = caps_over(meters.plan)
    today = int(np.searchsorted(outlook.edges, until))
    for window, sign, promised, _, price, _, short in forward.bounds:
        # Each bound has `sign` 1 if it is a floor, and is `short` if it is not expected to be kept.
        index = window.commitment
        floor = meters.plan.commitments[window.commitment]
        # Only a floor on a total that has begun, and that lasts beyond `until`, can have a goal.
        if sign < 0 or floor.measure != "total" or window.first or window.last <= today:
            continue
        owed = promised - window.amount
        sessions = outlook.sessions * outlook.counting[:, index]
        planned = forward.amounts[:today, index].sum()
        later = forward.amounts[today : window.last, index].sum()
        window_sessions = max(sessions[: window.last].sum(), TINY)
        even_share = (planned + later) * sessions[:today].sum() / window_sessions
        # A floor that is planned to get ahead can count only on what is planned for it later. Any
        # other can count on the most that it could get then.
        later = (
            later
            if planned > _AHEAD * even_share
            else forward.most[today : window.last, index].sum()
        )
        # Only the share `COUNTED_ON` of the later amount is relied on, and the rest of what is owed
        # is due today, as far as today can give it.
        due = min(owed * window.part - COUNTED_ON * later, forward.most[:today, index].sum())
        # The forward plan fills later days right up to a hard cap, which leaves no way to make up a
        # loss. So only a floor with no such cap has its goal limited by what is planned.
        if index not in capped:
            due = min(due, planned / COUNTED_ON)
        if due > 0:
            goals[floor.account] = Goal(until, float(owed - due))
        pace = float(max(planned, due) / even_share) if even_share > 0 else 1.0
        # A floor that is short already, or pays a high price, cannot wait for later.
        paces[floor.account] = max(pace, 1.0) if short or price > BIDDING else pace
    return Schedule(until, goals, paces)
