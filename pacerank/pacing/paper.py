"""Algorithm 1 of Shah, Soni and Chevalier: learn prices once, on the period's first sessions."""

import math
from dataclasses import replace

import numpy as np

from pacerank.delivery.progress import Progress
from pacerank.pacing.policy import Decision, Memory, learn
from pacerank.pacing.session_forecast import SessionForecaster
from pacerank.plan.meters import Meters
from pacerank.solver.ceilings import FULL_EFFORT, stated_ceilings
from pacerank.solver.cost_limit import solve_plan
from pacerank.solver.pages import Pages, Traffic
from pacerank.solver.program import Program, Rows, Segment, sizes_of
from pacerank.solver.reach import idle_rows


class Paper:
    """Ranks a period's first εn sessions with no prices, and the rest at prices solved on those.

    ε is `pricing.epsilon`, and n is `expected_sessions`. The algorithm takes n as known. Where the
    plan has none, it is forecast.
    """

    def __init__(self, meters: Meters, memory: Memory) -> None:
        self._meters = meters
        self._memory = memory
        self._forecaster = SessionForecaster(meters.plan, memory.history)

    def decide(self, now: float, progress: Progress, sample: Traffic | None) -> Decision:
        plan = self._meters.plan
        memory = self._memory
        span = progress.span
        learn(plan, memory, self._forecaster, now, progress)
        seconds_to_edge = self._meters.steady_span(now).end - now
        gap = 0.0
        if memory.solved_period != span.start or self._has_changed():
            left = self._forecaster.forecast(now, progress).left
            sessions = plan.expected_sessions or progress.sessions + left
            learning_sessions = max(1, round(plan.pricing.epsilon * sessions))
            logged = _first_sessions(sample, span.start, learning_sessions)
            if progress.sessions < learning_sessions or logged is None:
                no_prices = {commitment.name: 0.0 for commitment in plan.commitments}
                wait = (
                    seconds_to_edge
                    if plan.expected_sessions
                    else min(seconds_to_edge, span.seconds / 100)
                )
                return Decision(no_prices, wait, max(1.0, learning_sessions - progress.sessions))
            prices, gap = learn_prices(self._meters, logged, sessions)
            memory.prices = {
                commitment.account: prices[commitment.name] for commitment in plan.commitments
            }
            memory.solved_period = span.start
        prices = {
            commitment.name: memory.prices[commitment.account] for commitment in plan.commitments
        }
        return Decision(prices, seconds_to_edge, math.inf, gap=gap)

    def _has_changed(self) -> bool:
        """Whether the plan has gained a commitment since the prices were solved."""
        return any(
            commitment.account not in self._memory.prices
            for commitment in self._meters.plan.commitments
        )


def learn_prices(meters: Meters, logged: Pages, sessions: float) -> tuple[dict[str, float], float]:
    """Solve the linear program on the `logged` sessions, for a period of `sessions`.

    A floor b becomes ν·ε·b, where ε is the logged share of the period and ν is `pricing.nu`, a
    margin for safety. The paper has floors alone. A cap is tightened in the same spirit, to ε·b/ν.
    It returns the prices by name, and the solver's gap.
    """
    plan = meters.plan
    rows = Rows.of(meters)
    epsilon = logged.arrays.weights.sum() / sessions
    tighter = plan.pricing.nu ** (rows.sign * np.sign(rows.bound))
    rows = replace(rows, bound=rows.bound * tighter, per_base=rows.per_base * tighter)
    periods = [commitment.periods_in(plan.calendar) for commitment in plan.commitments]
    need = rows.need * epsilon / np.array(periods)[rows.commitment]
    units = sizes_of(rows, logged).unit
    stated = stated_ceilings(rows, plan)
    ceilings = np.where(np.isnan(stated), FULL_EFFORT * units, stated)
    flights = (commitment.flight for commitment in plan.commitments)
    period = plan.calendar.period_at(logged.times[-1])
    in_flight = np.array([not flight or flight.overlap(period) > 0 for flight in flights], bool)
    in_force = in_flight[rows.commitment] & ~idle_rows(rows, plan)
    program = Program(
        rows, [Segment(logged, 1.0, in_force.astype(float))], need * in_force, ceilings, units
    )
    _, optimum = solve_plan(program, plan, 1e-8 if len(rows) <= 12 else 1e-5)
    prices = rows.prices(optimum.duals, len(plan.commitments))
    by_name = {commitment.name: float(price) for commitment, price in zip(plan.commitments, prices)}
    return by_name, optimum.gap


def _first_sessions(sample: Traffic | None, start: float, sessions: float) -> Pages | None:
    if not isinstance(sample, Pages):
        return None
    inside = np.flatnonzero(sample.times >= start)
    weights = sample.arrays.weights[inside]
    first = inside[np.cumsum(weights) - weights < sessions]
    return sample.take(first) if len(first) else None
