"""One run's work on the rows that are in force: what each owes, could get, and should pay."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pacerank.arrays import Flags, Floats, Ints
from pacerank.delivery.progress import Progress
from pacerank.pacing.futures import Demand, Futures
from pacerank.pacing.goals import Goal
from pacerank.pacing.horizon import horizon_of
from pacerank.pacing.owed import owed_by
from pacerank.pacing.policy import Memory
from pacerank.pacing.session_forecast import Forecast
from pacerank.pacing.supply_forecast import supply_of
from pacerank.pacing.tuning import Tuning
from pacerank.plan.meters import OBJECTIVE, Meters
from pacerank.solver.pages import Curves, Traffic
from pacerank.solver.program import Rows, Sizes
from pacerank.solver.reach import FULL_EFFORT, stated_ceilings

_LEVELS = 16  # prices at which a row's curve is measured
_LOWEST, NEGLIGIBLE = 0.01, 0.002  # units
_MOST_GROUPS = 4
_LAST_SESSIONS = 4  # or a 500th of the window: what comes too late to be answered
_ROWS_AT_A_TIME = 2_500  # this bounds the memory of their curves
_FEW_ROWS, _SAFE = 50, 5.0  # beyond so many, those with so many deviations to spare get no curve


@dataclass(frozen=True)
class Present:
    """All that is known at one moment."""

    meters: Meters
    progress: Progress
    sample: Traffic
    forecast: Forecast
    memory: Memory
    tuning: Tuning
    goals: Mapping[str, Goal]


class RowPrices:
    """Arrays are by row. Prices here are duals, in units, and so never below 0 unless `fixed`.

    `ceilings` are the most that each may have. `central` is the price if all goes as expected.
    `unaided`, `utmost` and `paid_for` are what the sessions left give at no price, at the ceiling
    and at twice the row's price, which is as fast as it might deliver.
    `error` is the standard deviation of what they give.
    """

    def __init__(
        self, present: Present, rows: Rows, sizes: Sizes, start: Floats, fixed: Flags
    ) -> None:
        self.present, self.rows, self.units, self.fixed = present, rows, sizes.unit, fixed
        meters, plan = present.meters, present.meters.plan
        self.commitments = own = [plan.commitments[index] for index in rows.commitment.tolist()]
        self.horizon = horizon_of(
            meters, rows.commitment, present.progress, present.forecast, present.sample
        )
        stated = stated_ceilings(rows, plan)
        self.free: Flags = np.isnan(stated)
        self.full = np.where(self.free, FULL_EFFORT, stated / self.units)
        self.ceilings = self.full.copy()
        self.prices = np.where(fixed, start / self.units, np.clip(start / self.units, 0, self.full))
        self.totals = np.array([each.measure == "total" for each in own])
        self.caps_items = (rows.sign < 0) & np.array([bool(each.where) for each in own])
        self._paces = np.array([each.pace for each in own])
        self._careful = np.array([each.safety == "high" for each in own])
        # The workers stop a cap at its bound, so its chief risk is to leave some of it unspent.
        hard = np.array([each.hard for each in own])
        sinks = self.free & self.totals & ~self._careful & self.horizon.young
        self._patient = self.caps_items & (hard | sinks)
        self._blocks = present.sample.totals(self.gains(self.prices))
        self._base_rate = self._blocks[:, rows.base].sum(axis=0) / self._exposed
        self.base = self._base_rate * self.horizon.sessions
        self.owed = owed_by(plan, rows, present.progress, present.memory, self.base, sizes.entry)
        self.target = rows.sign * self.owed.need + rows.per_base * self.base
        self.supplied = (sizes.entries > 0) | self._blocks[:, rows.amount].any(axis=0)
        self.met = self.totals & (rows.sign > 0) & (self.target <= 0) & (self.owed.variance == 0)
        self.met &= self._blocks[:, rows.amount].sum(axis=0) >= 0  # a negative signal can undo it
        self.spent = self.totals & (rows.sign < 0) & (self.target < sizes.entry / 100)
        self._entry = sizes.entry
        self.central, self.chances = np.zeros(len(rows)), np.ones(len(rows))
        as_is = self._blocks[:, rows.amount].sum(axis=0) / self._exposed * self.horizon.sessions
        self.unaided, self.utmost, self.paid_for = as_is, as_is.copy(), as_is.copy()
        self.error = np.hypot(
            present.tuning.least_drift * as_is, np.sqrt(np.abs(as_is * sizes.entry))
        )

    def gains(self, prices: Floats) -> Floats:
        """The meters' weights now, when rows outside their hours have no effect."""
        gains = self.rows.gains(prices * self.units * (self.horizon.share_now > 0))
        gains[OBJECTIVE] = 1.0
        return gains

    def sweep(self) -> float:
        """Price the rows in a few groups, each given the others. Returns the largest relative move."""
        before, rows = self.prices.copy(), np.flatnonzero(self.supplied & ~self._safe())
        self.prices[~self.supplied & ~self.fixed] = 0.0
        _, turns = np.unique(self.rows.commitment[rows], return_inverse=True)
        groups = max(min(_MOST_GROUPS, turns.max(initial=-1) + 1), len(rows) // _ROWS_AT_A_TIME)
        for turn in range(groups):
            self._price(rows[turns % groups == turn])
        return float((np.abs(self.prices - before) / (0.05 + np.abs(before))).max())

    def fix(self, rows: Flags) -> None:
        """Say that these rows can have no more than their present prices."""
        self.fixed = self.fixed | rows
        self._price(np.flatnonzero(rows))

    @property
    def _exposed(self) -> Floats:
        return np.asarray(self.horizon.exposure.sum(axis=0) + 1e-300)

    def _safe(self) -> Flags:
        """In a large plan, the rows that are far from needing a price. They get no curve."""
        if len(self.rows) <= _FEW_ROWS:
            return np.zeros(len(self.rows), dtype=bool)
        rates = self._blocks[:, self.rows.amount] / (self.horizon.exposure + 1e-300)
        noise = np.sqrt(np.abs(self.unaided * self._entry))
        error = 0.15 * np.abs(self.unaided) + noise + rates.std(axis=0) * self.horizon.sessions / 8
        roomy = self.rows.sign * (self.unaided - self.target) > _SAFE * error
        return np.asarray((roomy | self.met) & (self.prices == 0) & (self._paces == "cheapest"))

    def _price(self, own: Ints) -> None:
        steps = np.linspace(0.0, 1.0, _LEVELS - 1)
        lowest = np.minimum(_LOWEST, self.ceilings[own] / 100)[:, None]
        levels = np.pad(lowest * (self.ceilings[own, None] / lowest) ** steps, ((0, 0), (1, 0)))
        levels = np.where(self.fixed[own, None], self.prices[own, None], levels)
        supply = supply_of(self._curves(own, levels), self.horizon.take(own))
        levels, tuning = np.maximum(0.0, levels), self.present.tuning
        futures = Futures(supply, self._demand(own), levels, tuning)
        self.central[own], self.chances[own] = (
            futures.price_for(0.0),
            futures.chances(levels[:, -1]),
        )
        self.unaided[own], self.utmost[own] = futures.expected[:, 0], futures.expected[:, -1]
        even = self._paces[own] == "even"
        aimed = self._demand(own, even)
        # It aims off by the noise of the last steps. A cap on a total need not: the workers stop it.
        last = np.maximum(_LAST_SESSIONS, aimed.sessions / (1 - aimed.done) / 500)
        noise = supply.noise[
            np.arange(len(own)),
            (levels < self.central[own, None]).sum(axis=1).clip(max=_LEVELS - 1),
        ]
        # A floor does so only as far as it needs all that it could get: else a price makes up for it.
        tight = np.clip(aimed.bound * (1 - aimed.done) / (np.abs(self.utmost[own]) + 1e-300), 0, 1)
        part = np.where(self.totals[own], (aimed.sign > 0) * 3 * tight**4, 1.0)
        clearance = tuning.clearance * np.sqrt(noise * last) * part
        aimed = aimed._replace(target=aimed.target + aimed.sign * clearance)
        paced = (
            Futures(supply, aimed, levels, tuning) if (even | (clearance > 0)).any() else futures
        )
        prices = paced.prices
        if self._careful[own].any():
            careful = Futures(supply, paced.demand, levels, tuning.for_high_safety)
            prices = np.where(self._careful[own], careful.prices, prices)
        if (patient := self._patient[own]).any():
            prices = np.where(patient, paced.price_for(-0.5), prices)
        if self.present.goals:
            prices = np.maximum(prices, self._for_goals(own, futures))
        floor, asap = self.rows.sign[own] > 0, self._paces[own] == "asap"
        prices = np.where(asap & (floor | self.caps_items[own]), levels[:, -1] * floor, prices)
        prices = np.where(self.spent[own], levels[:, -1], prices * ~self.met[own])
        prices *= prices > np.minimum(NEGLIGIBLE, levels[:, 1] / 5)
        self.prices[own] = np.where(self.fixed[own], self.prices[own], prices)
        self.paid_for[own], self.error[own] = (
            futures.expected_at(2 * prices),
            futures.error_at(prices),
        )

    def _for_goals(self, own: Ints, futures: Futures) -> Floats:
        """The price at which each floor with a goal is expected to reach it, and 0 for the other rows."""
        forecast, demand = self.present.forecast, futures.demand
        goals = [self.present.goals.get(self.commitments[row].account) for row in own.tolist()]
        has_goal = np.array([goal is not None for goal in goals]) & (demand.sign > 0)
        until, later = np.array([goal or (forecast.now, 0.0) for goal in goals]).T
        sessions = np.minimum(
            forecast.sessions(until) * self.horizon.share_now[own], demand.sessions
        )
        target = demand.target - later / self.owed.ratio[own]
        part = np.maximum(sessions, 0.5) / demand.sessions
        today = demand._replace(
            target=target, sessions=demand.sessions * part, cycles=demand.cycles * part
        )
        prices = replace(futures, demand=today).price_for(0.0)
        return np.asarray(
            np.minimum(prices, self.present.tuning.late_ceiling) * (has_goal & (target > 0))
        )

    def _curves(self, own: Ints, levels: Floats) -> Curves:
        """Each row's amounts when its commitment's price is that of the row alone."""
        rows, gains = self.rows, self.gains(self.prices)
        signed = self.prices * self.units * rows.sign * (self.horizon.share_now > 0)
        others = (
            gains[rows.amount[own]] - np.bincount(rows.commitment, signed)[rows.commitment[own]]
        )
        at = others[:, None] + levels * (self.units * rows.sign)[own, None]
        amounts, squares = self.present.sample.curves(gains, rows.amount[own], at)
        # What a share gains only because its base was large is no news.
        extra = (
            self._blocks[:, rows.base[own]] - self.horizon.exposure[:, own] * self._base_rate[own]
        )
        amounts -= (rows.per_base[own] * extra)[:, :, None]
        return Curves(amounts, squares)

    def _demand(self, own: Ints, even: Flags | None = None) -> Demand:
        """With `even`, those rows look only so far ahead as it takes to get back on their line."""
        rows, horizon, target = self.rows.take(own), self.horizon, self.target[own]
        sessions, done, part = horizon.sessions[own], horizon.done[own], np.ones(len(own))
        if even is not None:
            part = np.where(even, np.minimum(1.0, self.present.tuning.catch_up / (1 - done)), 1.0)
            target = target - rows.bound * (1 - done) * (1 - part) / self.owed.ratio[own]
        need, growing = np.abs(self.owed.need[own]), np.abs(rows.per_base * self.base[own])
        return Demand(
            sign=rows.sign,
            target=target,
            fixed=np.where(self.totals[own], 1.0, need / (need + growing + 1e-300)),
            bound=rows.bound,
            variance=self.owed.variance[own] * part,
            sessions=sessions * part,
            volume_error=self.present.forecast.error * part,
            cycles=horizon.cycles[own] * part,
            done=done,
            patient=~self._careful[own] & horizon.young,
            firm=~self.free[own] | self.caps_items[own],
        )
