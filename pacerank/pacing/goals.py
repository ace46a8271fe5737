"""What a long floor must get today, because a cap or a rival will hold it back later."""

from concurrent.futures import Executor, Future
from typing import NamedTuple

import numpy as np

from pacerank.delivery.progress import Progress
from pacerank.pacing.cap_room import COUNTED_ON, caps_over
from pacerank.pacing.forward import ForwardPlan, plan_forward
from pacerank.pacing.outlook import days_of, outlook_of
from pacerank.pacing.policy import Memory
from pacerank.pacing.session_forecast import Forecast
from pacerank.plan.meters import Meters
from pacerank.plan.periods import DAY, Span
from pacerank.solver.pages import Pages

FARTHEST = 90 * DAY
_PLANS_A_DAY = 4  # or a period, if that is shorter
_AHEAD = 1.05  # times its even share; a floor that is planned no more than this today needs no goal


class Goal(NamedTuple):
    """By the time `until`, a floor is to have all but `later`, in the units that it is judged by."""

    until: float
    later: float


class Planner:
    """Keeps the goals up to date. With an `executor`, no decision waits for a forward plan."""

    def __init__(self, meters: Meters, executor: Executor | None = None) -> None:
        self._meters, self._executor = meters, executor
        self._goals: dict[str, Goal] = {}
        self._coming: Future[dict[str, Goal]] | None = None
        self._fresh, self._sessions = Span(0.0, 0.0), 0

    def goals(
        self, progress: Progress, forecast: Forecast, sample: Pages, memory: Memory
    ) -> dict[str, Goal]:
        """By account."""
        now, has_grown = forecast.now, len(sample) > 4 * self._sessions
        if self._coming is None and (has_grown or not self._fresh.holds(now)):
            self._plan(progress, forecast, sample, memory)
        if self._coming and self._coming.done():
            coming, self._coming = self._coming, None
            self._goals = coming.result()
        return {account: goal for account, goal in self._goals.items() if now < goal.until}

    def _plan(self, progress: Progress, forecast: Forecast, sample: Pages, memory: Memory) -> None:
        meters, plan, now = self._meters, self._meters.plan, forecast.now
        turns = [calendar.period_at(now).end for calendar in (plan.calendar, *plan.own_calendars)]
        turns += [edge for c in plan.commitments for edge in c.flight or () if edge > now]
        until = min(days_of(plan, Span(now, now + DAY))[1], *turns)
        pause = min(DAY, plan.calendar.seconds) / _PLANS_A_DAY
        self._fresh, self._sessions = Span(now, min(until, now + pause)), len(sample)
        floors = (
            c for c in plan.commitments if c.at_least and c.measure == "total" and c.counts_at(now)
        )
        end = max((progress.window(floor).end for floor in floors), default=now)
        if (
            end <= until
            or not any(c.flight or c.hard for c in plan.commitments)
            or len(plan.commitments) < 2
        ):
            self._goals = {}
            return
        outlook = outlook_of(plan, progress, forecast, min(end, now + FARTHEST), memory.ratios())

        def work() -> dict[str, Goal]:
            return _goals(meters, plan_forward(meters, sample, outlook), until)

        if self._executor:
            self._coming = self._executor.submit(work)
        else:
            self._goals = work()


def _goals(meters: Meters, forward: ForwardPlan, until: float) -> dict[str, Goal]:
    outlook, goals = forward.outlook, {}
    capped = caps_over(meters.plan)
    today = int(np.searchsorted(outlook.edges, until))
    for window, sign, promised, *_ in forward.bounds:
        index, floor = window.commitment, meters.plan.commitments[window.commitment]
        if sign < 0 or floor.measure != "total" or window.first or window.last <= today:
            continue
        owed, sessions = promised - window.amount, outlook.sessions * outlook.counting[:, index]
        planned, later = (
            forward.amounts[part, index].sum() for part in (slice(today), slice(today, window.last))
        )
        even = (
            (planned + later) * sessions[:today].sum() / max(sessions[: window.last].sum(), 1e-300)
        )
        later = later if planned > _AHEAD * even else forward.most[today : window.last, index].sum()
        due = min(owed * window.part - COUNTED_ON * later, forward.most[:today, index].sum())
        # The plan fills later days to the brim of a hard cap, which leaves no way to make up a loss.
        if index not in capped:
            due = min(due, planned / COUNTED_ON)
        if due > 0:
            goals[floor.account] = Goal(until, float(owed - due))
    return goals
