"""The default policy: price what is still owed, over the sessions still expected."""

import math
from collections.abc import Collection, Mapping
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from pacerank.arrays import TINY, Flags, Floats
from pacerank.delivery.progress import Progress
from pacerank.delivery.projection import Obstacle
from pacerank.pacing.cap_room import caps_over
from pacerank.pacing.giving_way import outbid, within_budget
from pacerank.pacing.goals import Planner, Schedule
from pacerank.pacing.obstacles import obstacles_of
from pacerank.pacing.policy import Decision, Memory, learn
from pacerank.pacing.projections import half_way_chances, projections_of, warnings_of
from pacerank.pacing.row_prices import RowPrices, begun, given_up, held_back, swept, under
from pacerank.pacing.session_forecast import Forecast, SessionForecaster
from pacerank.pacing.standing import Present, standing_of
from pacerank.pacing.tuning import Tuning
from pacerank.pacing.under_caps import under_hard_caps
from pacerank.plan.commitment import Commitment
from pacerank.plan.meters import Meters
from pacerank.solver.ceilings import TOKEN_EFFORT, stated_ceilings
from pacerank.solver.pages import Pages, Traffic
from pacerank.solver.program import Rows, Sizes, sizes_of

_FEWEST_SESSIONS = 10  # no prices are set until the sample has this many
# While a floor has a goal, the wait for the next run is at most about the time left to that goal,
# divided by this.
_STEPS_TO_A_GOAL = 5
_MOST_SWEEPS = 3  # a sweep prices every row once
_SETTLED = 0.5  # rows are priced again while some price moves by more than this share


class Paced:
    """The paced policy. Each call of `decide` is one pricing run."""

    def __init__(
        self,
        meters: Meters,
        memory: Memory,
        tuning: Tuning | None = None,
        executor: Executor | None = None,
    ) -> None:
        """With an `executor`, the forward plan is made there."""
        self._planner = Planner(meters, executor)
        self._meters = meters
        self._plan = meters.plan
        self._memory = memory
        self._tuning = tuning or Tuning()
        self._forecaster = SessionForecaster(meters.plan, memory.history)
        self._rows = Rows.of(meters)
        self._caps_over = caps_over(meters.plan)
        self._sizes: Sizes | None = None
        # By row: whether it yields to other promises, and whether it leaves its delivery until
        # later for their sake.
        self._outbid = np.zeros(len(self._rows), dtype=bool)
        self._waiting = np.zeros(len(self._rows), dtype=bool)
        # The last forecast, with the moment that it was made for.
        self._last: tuple[object, Forecast] | None = None
        # The last run, and which of its rows yielded to `max_cost`. `obstacles` reads it.
        self._priced: tuple[RowPrices, Flags] | None = None

    def decide(
        self,
        now: float,
        progress: Progress,
        sample: Traffic | None,
        held: Mapping[str, float] | None = None,
    ) -> Decision:
        """The prices in `held` stay as they are, and the others are set around them."""
        commitments = self._plan.commitments
        memory = self._memory
        # If no page is steered, a price has no effect and would only climb. It is held at 0, so
        # that steering does not begin at a high price if it is turned on later.
        idle = () if self._plan.steered_share else commitments
        given = {
            **{commitment.name: 0.0 for commitment in idle},
            **(held or {}),
            **{commitment.name: 0.0 for commitment in commitments if commitment.paused},
        }
        last_prices = {
            commitment.name: given.get(commitment.name, memory.prices.get(commitment.account, 0.0))
            for commitment in commitments
        }
        forecast = self._forecast(now, progress)
        steps = self._tuning.steps
        calendars = (self._plan.calendar, *self._plan.own_calendars)
        longest_wait = 2 * min(calendar.seconds for calendar in calendars) / steps
        longest_wait = min(self._meters.steady_span(now).end - now, longest_wait)
        in_force = np.array(
            [_is_on(commitment, progress) for commitment in commitments], dtype=bool
        )
        if sample is None or len(sample) < _FEWEST_SESSIONS or not in_force.any():
            return Decision(last_prices, longest_wait, max(_FEWEST_SESSIONS, len(sample or ())))
        schedule = (
            self._planner.schedule(progress, forecast, sample, memory)
            if isinstance(sample, Pages)
            else Schedule()
        )
        if schedule.goals:
            longest_wait = min(
                longest_wait, (schedule.until - now) / _STEPS_TO_A_GOAL + longest_wait / 10
            )
        present = Present(self._meters, progress, sample, forecast, memory, self._tuning, schedule)
        fixed = np.array([commitment.name in given for commitment in commitments])
        run, yielding, limited = self._price(
            present, np.array(list(last_prices.values())), in_force, fixed
        )
        self._priced = (run, limited)
        memory.runs += 1
        standing = run.standing
        duals = np.fmin(
            run.prices * standing.sizes.unit, stated_ceilings(standing.rows, self._plan)
        )
        prices = standing.rows.prices(duals, len(commitments)).tolist()
        memory.prices = {
            commitment.account: price for commitment, price in zip(commitments, prices)
        }
        sessions = _sessions_to_wait(run, max(len(sample), progress.sessions))
        # Keep the chances of promises that are past half-way, to check against how they end.
        memory.record.note(half_way_chances(run), progress.last_kept, now)
        projections = projections_of(run, yielding, limited)
        return Decision(
            {commitment.name: price for commitment, price in zip(commitments, prices)} | given,
            min(longest_wait, sessions / max(forecast.rate, 1e-12)),
            sessions,
            projections,
            warnings=list(warnings_of(projections)),
        )

    def obstacles(self, decision: Decision, held: Collection[str]) -> dict[str, Obstacle]:
        """What blocks each promise at risk in the last decision. It is costly, so only the job asks."""
        if not (self._priced and decision.projections):
            return {}
        run, limited = self._priced
        self._priced = None  # drop it, so that the sample that it refers to can be freed
        return obstacles_of(run, limited, decision.projections, held)

    def sessions_until(self, now: float, progress: Progress, times: Floats) -> Floats:
        return self._forecast(now, progress).sessions(times)

    def sessions_left(self, now: float, progress: Progress) -> float:
        """The forecast for the rest of the period."""
        return self._forecast(now, progress).left

    def calendar_warnings(self, progress: Progress) -> list[str]:
        return self._forecaster.warnings(progress.span)

    def _forecast(self, now: float, progress: Progress) -> Forecast:
        """Learn from the ledger and forecast, once for each moment."""
        moment = (now, progress.span, progress.sessions)
        if self._last is None or self._last[0] != moment:
            learn(self._plan, self._memory, self._forecaster, now, progress)
            self._last = moment, self._forecaster.forecast(now, progress)
        return self._last[1]

    def _price(
        self, present: Present, last: Floats, on: Flags, fixed: Flags
    ) -> tuple[RowPrices, Flags, Flags]:
        """Price the rows that are `on`, starting from each commitment's `last` price.

        Returns the prices, which rows yield to others, and which rows yield to `max_cost`.
        """
        # The rows' scales change slowly, so they are measured in every eighth run, unless the
        # sample is still small.
        if self._sizes is None or self._memory.runs % 8 == 0 or len(present.sample) < 500:
            self._sizes = sizes_of(self._rows, present.sample)
        active = np.flatnonzero(on[self._rows.commitment])
        rows = self._rows.take(active)
        sizes = Sizes(*(size[active] for size in self._sizes))
        start = last[rows.commitment] * rows.sign
        fixed = fixed[rows.commitment]
        two_bounds = np.bincount(rows.commitment)[rows.commitment] > 1
        # Of two bounds, only the one that the last price was for starts with a price.
        start = np.maximum(start, np.where(two_bounds, 0, -np.inf))
        standing, prices = standing_of(present, rows, sizes, start, fixed)
        standing = under_hard_caps(standing, self._caps_over)
        standing = replace(standing, waiting=self._waiting[active] & (standing.paces < 1))
        yielding = self._outbid[active]
        full = standing.terms.full
        run = _settled(begun(standing, prices, fixed, np.where(yielding, TOKEN_EFFORT, full)))
        # A `losing` row pays its whole `max_price` and still falls short.
        self._outbid[active], losing, self._waiting[active] = outbid(run, yielding)
        if (self._outbid[active] != yielding).any() or (
            self._waiting[active] != standing.waiting
        ).any():
            yielding = self._outbid[active]
            run = replace(run, standing=replace(standing, waiting=self._waiting[active]))
            run = under(run, np.where(yielding, TOKEN_EFFORT, full))
        factors = np.ones(len(rows)) if self._plan.max_cost is None else within_budget(run)
        if (limited := factors < 1).any():
            run = held_back(run, factors)
        return given_up(run, losing), yielding | losing, limited


def _settled(run: RowPrices) -> RowPrices:
    """Price the rows again and again, since each price depends on the others, until they settle."""
    for _ in range(_MOST_SWEEPS):
        earlier = run
        run = swept(run)
        if run.moved_from(earlier) < _SETTLED or (run.prices != 0).sum() < 2:
            break
    return run


def _is_on(commitment: Commitment, progress: Progress) -> bool:
    """Whether the commitment is priced in this run.

    A paused one is, so that it is projected like any other, at its price of 0.
    """
    owed = commitment.paused or not progress.excuse(commitment)
    return owed and progress.window(commitment).holds(progress.now)


def _sessions_to_wait(run: RowPrices, sessions_seen: float) -> float:
    """How many sessions may pass before the next run.

    Runs come closer together toward a deadline, toward a bound, and while the sample is small. The
    wait is at most a fifth of a row's sessions left, and half of the way to its bound. Near the
    bound it stays above 1/2000 of the window's sessions, so that the halving comes to an end.
    """
    standing = run.standing
    prospects = run.prospects
    horizon = standing.horizon
    left = horizon.sessions
    window_sessions = horizon.sessions / (1 - horizon.done)
    # `paid_for` is what a row would get at twice its price, which is as fast as it might deliver.
    coming = np.maximum(prospects.paid_for, TINY)
    owing = (standing.target > 0) & np.where(
        standing.rows.sign > 0, run.prices > 0, standing.terms.totals
    )
    # Find after how many sessions each row could reach its bound. A floor that is met should stop
    # costing at once, and a small cap could be used up between two runs.
    sessions_to_bound = np.where(
        owing, left * np.minimum(standing.target, coming) / coming, math.inf
    )
    waits = np.minimum(window_sessions / standing.present.tuning.steps, left / 5)
    last_step = np.clip(sessions_to_bound, window_sessions / 2000, window_sessions / 500)
    waits = np.minimum(waits, np.maximum(sessions_to_bound / 2, last_step))
    counting = horizon.share_now > 0
    site_sessions = standing.present.progress.sessions + standing.present.forecast.left
    soonest = (waits[counting] / horizon.share_now[counting]).min(initial=site_sessions)
    return float(max(1.0, min(soonest, site_sessions / 24, sessions_seen / 2)))
