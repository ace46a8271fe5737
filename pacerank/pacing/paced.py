"""The default policy: re-solve for what is still owed, over the sessions still expected."""

import math
from dataclasses import replace

import numpy as np

from pacerank.arrays import Floats
from pacerank.delivery.progress import Progress
from pacerank.delivery.projection import Projection
from pacerank.pacing.policy import Decision, Memory, learn
from pacerank.pacing.remaining_program import Present, RemainingProgram
from pacerank.pacing.session_forecast import Forecast, SessionForecaster
from pacerank.plan.meters import Meters
from pacerank.solver.dual import MANY_ROWS, Guess, Optimum, solve_dual
from pacerank.solver.pages import RememberedPasses, Traffic
from pacerank.solver.program import Program, Rows, Sizes, sizes_of
from pacerank.solver.reach import TOKEN_EFFORT

_FEWEST_SESSIONS = 10  # before the first prices
_STEPS = 48  # in a window, before the finer ones at its end
_GAP = 2e-5
_GOLDEN = (math.sqrt(5) - 1) / 2
# Prices, in units:
_NUDGE = 0.01  # a step off a tie
_MODEST = 0.2  # what is paid without much evidence
_BIDDING_WAR = 10.0


class Paced:
    """Prices depend on the ledger, the sample and the time, not on how often it is asked."""

    def __init__(self, meters: Meters, memory: Memory) -> None:
        self._meters = meters
        self._plan = meters.plan
        self._memory = memory
        self._forecaster = SessionForecaster(meters.plan, memory.history)
        self._rows = Rows.of(meters)
        self._sizes: Sizes | None = None
        self._curvature: Floats | None = None
        self._last: tuple[object, Forecast] | None = None

    def decide(self, now: float, progress: Progress, sample: Traffic | None) -> Decision:
        commitments, memory = self._plan.commitments, self._memory
        last = np.array([memory.prices.get(each.account, 0.0) for each in commitments])
        remaining, forecast = self._look_ahead(now, progress, sample, last)
        longest = min(self._meters.steady_span(now).end - now, 2 * progress.span.seconds / _STEPS)
        if remaining is None or sample is None:
            waiting = {each.name: float(price) for each, price in zip(commitments, last)}
            return Decision(waiting, longest, _FEWEST_SESSIONS if sample is None else len(sample))

        program, optimum, yielded = self._solve(remaining)
        memory.runs += 1
        rows, on = remaining.rows, remaining.horizon.on
        central = rows.prices(optimum.duals * on, len(commitments))
        memory.prices = {each.account: float(price) for each, price in zip(commitments, central)}
        duals, lasts = _off_the_tie(program, optimum, memory.runs * _GOLDEN % 1)
        duals -= remaining.safety.first_day_discount * np.maximum(
            0.0, duals - _MODEST * remaining.units
        )
        prices = rows.prices(remaining.shut(duals) * on, len(commitments))

        projections = remaining.projections(optimum.totals)
        for name, most in yielded.items():
            projections[name].state, projections[name].most = "unreachable", most
        sessions = _sessions_to_wait(remaining, max(len(sample), progress.sessions), duals, lasts)
        return Decision(
            {each.name: float(price) for each, price in zip(commitments, prices)},
            min(longest, sessions / max(forecast.rate, 1e-12)),
            sessions,
            projections,
            optimum.gap,
        )

    def project(
        self, now: float, progress: Progress, sample: Traffic | None, prices: dict[str, float]
    ) -> dict[str, Projection]:
        """Where prices that were set elsewhere would end each commitment."""
        given = np.array([prices.get(each.name, 0.0) for each in self._plan.commitments])
        remaining, _ = self._look_ahead(now, progress, sample, given)
        return remaining.projections() if remaining else {}

    def sessions_left(self, now: float, progress: Progress) -> float:
        """The forecast for the rest of the period."""
        return self._forecast(now, progress).left

    def _forecast(self, now: float, progress: Progress) -> Forecast:
        """Learn from the ledger and forecast, once for each moment."""
        moment = (now, progress.span, progress.sessions)
        if self._last is None or self._last[0] != moment:
            learn(self._plan, self._memory, self._forecaster, now, progress)
            self._last = moment, self._forecaster.forecast(now, progress)
        return self._last[1]

    def _look_ahead(
        self, now: float, progress: Progress, sample: Traffic | None, prices: Floats
    ) -> tuple[RemainingProgram | None, Forecast]:
        memory, forecast = self._memory, self._forecast(now, progress)
        on = any(progress.window(each).holds(now) for each in self._plan.commitments)
        if sample is None or len(sample) < _FEWEST_SESSIONS or not on:
            return None, forecast
        if self._sizes is None or memory.runs % 8 == 0 or self._sizes.entries.min() < 100:
            self._sizes = sizes_of(self._rows, sample)
        present = Present(now, progress, RememberedPasses(sample), forecast, memory)
        return RemainingProgram(self._plan, self._rows, self._sizes, present, prices), forecast

    def _solve(self, remaining: RemainingProgram) -> tuple[Program, Optimum, dict[str, float]]:
        """Solve for the bare need, and then for the margin too, at no more than its premium.

        Where rows that could each be kept outbid one another, the furthest behind yields. Those are
        returned by name, with the most that each could have had.
        """
        bare, yielded = remaining.program(with_margin=False), {}
        optimum = self._optimum(bare, remaining.start)
        for _ in range(4):
            bidding = remaining.horizon.on & (optimum.duals > _BIDDING_WAR * bare.units)
            missed = optimum.shortfall - remaining.safety.deviation / 2
            losing = bidding & remaining.free & (missed > 0)
            if bidding.sum() < 2 or not losing.any():
                break
            row = int(np.argmax(losing * missed / (np.abs(bare.need) + missed.clip(1e-300))))
            name = remaining.commitments[row].name
            yielded[name] = remaining.projections(optimum.totals)[name].projected
            token = np.where(np.arange(len(missed)) == row, TOKEN_EFFORT * bare.units, np.inf)
            bare = replace(bare, ceilings=np.minimum(bare.ceilings, token))
            optimum = self._optimum(bare, np.minimum(optimum.duals, bare.units))
        ceilings = np.minimum(bare.ceilings, optimum.duals + remaining.safety.premium * bare.units)
        program = replace(remaining.program(with_margin=True), ceilings=ceilings)
        return program, self._optimum(program, np.maximum(remaining.start, optimum.duals)), yielded

    def _optimum(self, program: Program, start: Floats) -> Optimum:
        known = self._curvature
        known = known if known is not None and len(known) == len(start) else None
        many = len(start) > MANY_ROWS
        optimum = solve_dual(
            program, 10 * _GAP if many else _GAP, Guess(start, known), ties=not many
        )
        self._curvature = optimum.guess.curvature
        return optimum


def _off_the_tie(program: Program, optimum: Optimum, draw: float) -> tuple[Floats, float]:
    """Prices just to one side of the optimum, and the part of the sessions left that they suit.

    Where many sessions are alike, the optimal prices tie several rankings and the optimum mixes
    them. A ranking that is best both at the optimum and at some pass's prices is best in between.
    So a small step toward a pass, drawn by its share, serves that mixture over time.
    """
    support = sorted(optimum.support, key=lambda pair: pair[1].slope @ program.units)
    shares = np.cumsum([share for share, _ in support])
    share, cut = support[int(np.searchsorted(shares, draw * shares[-1]))]
    step = cut.duals - optimum.duals
    length = np.abs(step / program.units).max()
    duals = np.clip(optimum.duals + step * _NUDGE / max(length, _NUDGE), 0.0, program.ceilings)
    mixed = sum(part * each.slope for part, each in support)
    gross = np.abs(optimum.totals[:, program.rows.amount]).sum(axis=0)
    return duals, share if (np.abs(cut.slope - mixed) > 0.2 * gross).any() else 1.0


def _sessions_to_wait(
    remaining: RemainingProgram, seen: float, duals: Floats, lasts: float
) -> float:
    """Steps get finer toward a deadline, and while the sample is young."""
    on, left, safety = remaining.horizon.on, remaining.horizon.sessions, remaining.safety
    whole = remaining.window_sessions[on].min()
    # A floor can be met well before its deadline, and should then stop costing.
    paying = (
        on
        & (duals > 0)
        & (safety.need > 0)
        & (remaining.rows.sign > 0)
        & (remaining.rows.per_base == 0)
    )
    most = np.maximum(safety.need + safety.headroom, 1e-300)[paying]
    soonest = (left[paying] * np.minimum(safety.need[paying], most) / most).min(initial=math.inf)
    # A small cap can be used up within one step.
    tight = on & (remaining.rows.sign < 0) & (remaining.rows.per_base == 0) & (safety.need < 0)
    used_up = left[tight] * safety.need[tight] / (safety.need - safety.span)[tight] / 2
    soonest = min(soonest, max(used_up.min(initial=math.inf), whole / 500))
    soon = max(min(soonest, lasts * left[on].min() / 2), whole / 2000)
    return float(max(1.0, min(whole / _STEPS, left[on].min() / 5, soon, seen / 2)))
