"""Pose the rest of the period as a program over the sample, and project each commitment."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pacerank.arrays import Flags, Floats
from pacerank.delivery.progress import Progress
from pacerank.delivery.projection import Projection, State
from pacerank.pacing.horizon import block_weights, horizon_of
from pacerank.pacing.owed import owed_by
from pacerank.pacing.policy import Memory
from pacerank.pacing.safety_margin import CLOSING_STRETCH, SafetyMargin, supply_variance
from pacerank.pacing.session_forecast import Forecast
from pacerank.plan.meters import OBJECTIVE, SESSIONS
from pacerank.plan.plan import Plan
from pacerank.solver.pages import Traffic
from pacerank.solver.program import Program, Rows, Segment, Sizes
from pacerank.solver.reach import FULL_EFFORT, stated_ceilings

_NEGLIGIBLE = 0.002  # units; the solver would leave so small a price as it finds it
_PROBES = 6  # passes that find the headroom; rows beyond these share them
_PERIODS_OF_VARIANCE = 2.0  # how far back to look for how fickle supply is


class Present(NamedTuple):
    """All that is known at one moment."""

    now: float
    progress: Progress
    sample: Traffic
    forecast: Forecast
    memory: Memory


class RemainingProgram:
    """`prices` are where to start from, one for each commitment. `sizes` are for `every` row.

    Arrays of shape [2, row] hold each row's amount and base over the sessions left to it.
    """

    def __init__(
        self, plan: Plan, every: Rows, sizes: Sizes, present: Present, prices: Floats
    ) -> None:
        now, progress, sample, forecast, memory = self._present = present
        self.horizon = horizon = horizon_of(plan, every, now, progress, forecast)
        self.rows = rows = horizon.rows
        self.commitments = [plan.commitments[index] for index in rows.commitment]
        self.units = sizes.unit[horizon.origin]
        stated = stated_ceilings(rows, plan)
        self.free: Flags = np.isnan(stated)
        self._full = np.where(self.free, FULL_EFFORT * self.units, stated)
        start = np.minimum(prices[rows.commitment] * rows.sign, self._full)
        self.start = np.where(start > _NEGLIGIBLE * self.units, start, 0.0)

        self._blocks = self._pass(self.start)
        self._ages, self._sessions = now - sample.block_times(), self._blocks[:, SESSIONS]
        self._weights = np.array(
            [
                sessions * block_weights(self._ages, self._sessions, seconds)
                for sessions, seconds in zip(horizon.segment_sessions, horizon.segment_seconds)
            ]
        )
        # With many flights, the segments that have a row on may be more or less than its own time.
        self._stretch = np.maximum(horizon.covered / horizon.sessions, 1e-300)
        self._row_weights = self._weights.T @ horizon.active / self._stretch
        self._as_is = self._ahead(self._blocks)
        self._entry = sizes.entry[horizon.origin]
        self.owed = owed_by(plan, horizon, progress, memory, self._as_is[1], self._entry)
        self._supplied = (sizes.entries[horizon.origin] > 0) | self._blocks[:, rows.amount].any(
            axis=0
        )
        self._totals = totals = np.array(
            [each.measure == "total" for each in self.commitments], dtype=bool
        )
        # Past a cap on some of the items, each further unit is a breach, so effort never fades.
        chosen = np.array([bool(each.where) for each in self.commitments], dtype=bool)
        self._firm = ~self.free | ((rows.sign < 0) & chosen)
        self._met = totals & (rows.sign > 0) & (self.owed.need <= 0) & (self.owed.variance == 0)

    def program(self, with_margin: bool) -> Program:
        """What is owed, over the sessions still expected."""
        safety, on = self.safety, self.horizon.on
        lost = safety.ceiling < FULL_EFFORT
        need = np.where(on & ~self._firm & ~lost, safety.bare_need, safety.need)
        need = need + safety.margin * (on & ~self._met & with_margin)
        ceilings = np.where(self._firm, self._full, safety.ceiling * self.units) * self._supplied
        ceilings *= ~self._met | (self._as_is[0] < 0)  # a signal that is negative can undo a floor
        pieces = zip(self._weights, self.horizon.active)
        segments = [Segment(self._present.sample, weights, active) for weights, active in pieces]
        return Program(self.rows, segments, need * self._stretch, ceilings, self.units)

    @cached_property
    def safety(self) -> SafetyMargin:
        left, whole = self.horizon.sessions, self.window_sessions
        most, need = self._value(self._utmost), self.owed.need
        unpriced = self._ahead(self._pass(0 * self.start)) if self.start.any() else self._as_is
        gross = np.abs(self._as_is[0]) * whole / left
        return SafetyMargin(
            need=need,
            headroom=np.where(self.horizon.on, most - need, 0.0),
            span=np.abs(most - self._value(unpriced)),
            deviation=self._deviation(left),
            closing=self._deviation(np.minimum(left, CLOSING_STRETCH * whole)),
            volatility=np.minimum(self._deviation(whole), gross) / (gross + 1e-300),
            elapsed=1 - left / whole,
            seen=self._sessions.sum() / np.minimum(whole, self._period_sessions),
        )

    @cached_property
    def window_sessions(self) -> Floats:
        """By row, the sessions of its whole period or flight. A flight's go by the clock."""
        left, come = self.horizon.sessions, self._present.progress.sessions
        flights = np.array(
            [each.flight.seconds if each.flight else 0.0 for each in self.commitments]
        )
        return np.where(
            flights, left * np.maximum(1.0, flights / self.horizon.seconds), left + come
        )

    def shut(self, duals: Floats) -> Floats:
        """These duals, with each cap that is used up at its ceiling."""
        spent = self._totals & (self.rows.sign < 0) & (-self.owed.need < self._entry / 100)
        return np.where(spent & self._supplied, self._full, duals)

    def projections(self, totals: Floats | None = None) -> dict[str, Projection]:
        """Where each commitment ends, given a solution's meters, or else at the starting prices."""
        rows, owed, safety = self.rows, self.owed, self.safety
        ahead = self._as_is
        if totals is not None:
            by_segment = totals.reshape(len(self._weights), -1, rows.meters).sum(axis=1)
            picked = by_segment[:, [rows.amount, rows.base]] * self.horizon.active[:, None]
            ahead = picked.sum(axis=0) / self._stretch
        shortfall = owed.need - self._value(ahead)
        risky = shortfall > 1e-4 * np.abs(ahead[0])
        risky |= (safety.headroom < safety.deviation) & (shortfall > -safety.deviation)
        beyond = risky & (safety.headroom < -np.minimum(safety.deviation, np.abs(ahead[0])))

        def final(row: int, sums: Floats) -> float:
            amount = owed.amount[row] + owed.ratio[row] * sums[0, row]
            base = owed.base[row] + owed.base_ratio[row] * sums[1, row]
            return float(self.commitments[row].measured(amount, base))

        projections = {}
        # Of a commitment's two bounds, the one in more trouble comes last, and stands.
        for row in sorted(np.flatnonzero(self.horizon.on).tolist(), key=lambda row: shortfall[row]):
            each = self.commitments[row]
            state: State = "unreachable" if beyond[row] else "at_risk" if risky[row] else "on_track"
            projections[each.name] = Projection(
                projected=final(row, ahead),
                state=state if self._supplied[row] else "no_supply",
                max_price=float(self._full[row]),
                most=final(row, self._utmost) if beyond[row] else None,
                observed_ratio=float(owed.ratio[row]) if each.count == "observed" else None,
            )
        return projections

    @cached_property
    def _period_sessions(self) -> float:
        progress, forecast = self._present.progress, self._present.forecast
        return max(1.0, progress.sessions + forecast.left)

    @cached_property
    def _utmost(self) -> Floats:
        """What each row gets at its ceiling, while the others keep their prices."""
        utmost = np.zeros((2, len(self.rows)))
        turns = np.arange(len(self.rows)) % _PROBES
        for turn in np.unique(turns[self.horizon.on]):
            own = turns == turn
            utmost[:, own] = self._ahead(self._pass(np.where(own, self._full, self.start)))[:, own]
        return utmost

    @cached_property
    def _rates(self) -> tuple[Floats, Floats]:
        """What each block gave each row for one session, and how much each block counts."""
        used = self._sessions > 0
        seconds = _PERIODS_OF_VARIANCE * self._present.progress.span.seconds
        weights = block_weights(self._ages, self._sessions, seconds) * self._sessions
        return self.rows.values(self._blocks[used]) / self._sessions[used, None], weights[used]

    def _deviation(self, sessions: Floats) -> Floats:
        """The standard deviation of what so many sessions give each row, against what it needs."""
        rates, weights = self._rates
        part = sessions / self.horizon.sessions
        supply = supply_variance(rates, weights, len(self._present.sample) / len(rates), sessions)
        at_stake = np.minimum(np.abs(self.owed.need), np.maximum(self._utmost[0], self._as_is[0]))
        volume = (part * at_stake) ** 2 * (self._present.forecast.error**2 + 1 / (sessions + 1))
        return np.asarray(np.sqrt(supply + volume + part * self.owed.variance))

    def _pass(self, duals: Floats) -> Floats:
        gains = self.rows.gains(duals * self.horizon.on)
        gains[OBJECTIVE] = 1.0
        return self._present.sample.totals(gains)

    def _ahead(self, blocks: Floats) -> Floats:
        picked = blocks[:, [self.rows.amount, self.rows.base]]
        return np.asarray((picked * self._row_weights[:, None]).sum(axis=0))

    def _value(self, ahead: Floats) -> Floats:
        return np.asarray(self.rows.sign * (ahead[0] - self.rows.per_base * ahead[1]))
