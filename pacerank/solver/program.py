"""The linear program, as the solver sees it: rows over meters, and traffic to pass over.

    maximise    Σ objective(session) − Σ ceiling[r] · shortfall[r]
    such that   Σ row[r](session) + shortfall[r] ≥ need[r]      for each row r

Its dual has one variable for each row, between 0 and the row's ceiling. One pass gives the dual's
value and slope. That holds only if each page is the best one for the objective that is counted. So
if an experiment's arm has its own objective, its pages count by that objective here.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pacerank.arrays import Floats, Ints
from pacerank.plan.meters import OBJECTIVE, Meters
from pacerank.solver.pages import Traffic


@dataclass(frozen=True)
class Rows:
    """Bounds of commitments. Row r adds up `sign · (meter amount − per_base · meter base)`.

    `sign` is 1 for a floor and -1 for a cap. `amount` and `base` are numbers of meters. `per_base`
    is the bound of an average or a share, and 0 for a total. `surplus` is the number of the meter
    that adds up how much more an experiment's arms earn by their own objectives than by the plan's.
    `meters` is how many meters there are.
    """

    meters: int
    commitment: Ints
    sign: Floats
    bound: Floats
    amount: Ints
    base: Ints
    per_base: Floats
    surplus: int | None = None

    @staticmethod
    def of(meters: Meters) -> "Rows":
        commitments = meters.plan.commitments
        sides = [
            (index, *side)
            for index, commitment in enumerate(commitments)
            for side in commitment.bounds
        ]
        index, sign, bound = np.array(sides, dtype=float).reshape(-1, 3).T
        commitment_of_row = index.astype(int)
        is_ratio = np.array(
            [commitment.measure != "total" for commitment in commitments], dtype=bool
        )
        relative = is_ratio[commitment_of_row]
        amount = np.array(meters.amount, dtype=int)[commitment_of_row]
        base = np.array(meters.base, dtype=int)[commitment_of_row]
        return Rows(
            len(meters),
            commitment_of_row,
            sign,
            bound,
            amount,
            base,
            bound * relative,
            meters.surplus,
        )

    def __len__(self) -> int:
        return len(self.sign)

    def take(self, rows: Ints) -> "Rows":
        return replace(
            self,
            commitment=self.commitment[rows],
            sign=self.sign[rows],
            bound=self.bound[rows],
            amount=self.amount[rows],
            base=self.base[rows],
            per_base=self.per_base[rows],
        )

    @property
    def need(self) -> Floats:
        """What each row must reach over a whole period or flight."""
        return self.sign * (self.bound - self.per_base)

    def gains(self, duals: Floats) -> Floats:
        """The weight that these dual variables put on each meter."""
        signed = duals * self.sign
        gains = np.bincount(self.amount, signed, self.meters).astype(float)
        return np.asarray(gains - np.bincount(self.base, signed * self.per_base, self.meters))

    def values(self, totals: Floats) -> Floats:
        """Each row's sum, from meter totals in the last axis."""
        return self.sign * (totals[..., self.amount] - self.per_base * totals[..., self.base])

    def prices(self, duals: Floats, commitments: int) -> Floats:
        """One signed price for each commitment."""
        prices = np.zeros(commitments)
        np.add.at(prices, self.commitment, duals * self.sign)
        return prices


class Segment(NamedTuple):
    """A stretch of time in which the same rows are on.

    Block b of `traffic` counts `weights[b]` times. `active` is 1 for the rows that are on.
    `fixed` is what other pages of the stretch add to each meter, whatever the prices.
    """

    traffic: Traffic
    weights: Floats | float
    active: Floats | float
    fixed: Floats | None = None


class Cut(NamedTuple):
    """One pass: the dual's value and slope at `duals`, and what each block delivered."""

    duals: Floats
    value: float
    slope: Floats
    objective: Floats  # [block]
    rows: Floats  # [block, row]
    totals: Floats  # [block, meter]
    size: float  # the magnitude of the objective, which gaps are relative to

    def earned(self, program: "Program") -> float:
        """The objective less the shortfall at its ceilings: a lower bound on the optimum."""
        return float(self.objective.sum() + program.ceilings @ np.minimum(0.0, self.slope))

    def gap(self, program: "Program") -> float:
        return (self.value - self.earned(program)) / self.size


@dataclass(frozen=True)
class Program:
    """The rows, the traffic, and what each row needs and may pay.

    `units[r]` is a price that is large enough to change rankings. Steps are measured in those, so
    that they do not depend on a signal's scale. `goal` has the meters' weights in what is
    maximised, if that is not the plan's objective.
    """

    rows: Rows
    segments: Sequence[Segment]
    need: Floats
    ceilings: Floats
    units: Floats
    goal: Floats | None = None

    @property
    def sessions(self) -> int:
        return max(len(segment.traffic) for segment in self.segments)

    def evaluate(self, duals: Floats) -> Cut:
        goal = np.eye(1, self.rows.meters, OBJECTIVE)[0] if self.goal is None else self.goal
        totals = []
        values = []
        for traffic, weights, active, fixed in self.segments:
            gains = goal + self.rows.gains(duals * active)
            totals.append(traffic.totals(gains) * np.reshape(weights, (-1, 1)))
            if fixed is not None:
                totals[-1][0] += fixed  # any block will do, since it is the same in every pass
            values.append(self.rows.values(totals[-1]) * active)
        blocks = np.concatenate(totals)
        rows = np.concatenate(values)
        objective = blocks[:, OBJECTIVE] if self.goal is None else (blocks * goal).sum(axis=1)
        if self.rows.surplus is not None:
            objective = objective + goal[OBJECTIVE] * blocks[:, self.rows.surplus]
        slope = rows.sum(axis=0) - self.need
        size = np.abs(objective).sum() or np.abs(rows * self.units).sum() or 1.0
        value = float(objective.sum() + duals @ slope)
        return Cut(duals, value, slope, objective, rows, blocks, float(size))

    def thinned(self, stride: int) -> "Program":
        """The same program on one session in every `stride`."""
        thin = {id(segment.traffic): segment.traffic for segment in self.segments}
        thin = {key: traffic.thinned(stride) for key, traffic in thin.items()}
        segments = [
            segment._replace(traffic=thin[id(segment.traffic)]) for segment in self.segments
        ]
        return replace(self, segments=segments)


class Sizes(NamedTuple):
    """The scale of each row.

    `unit` is the price that moves an item by the spread of the objective. `entry` is what a typical
    item adds to the row, and `entries` is how many items do.
    """

    unit: Floats
    entry: Floats
    entries: Floats


def sizes_of(rows: Rows, traffic: Traffic) -> Sizes:
    """Measure the rows on the traffic, so that no setting depends on the unit of a signal."""
    # By meter: its entries other than 0, their absolute sum, the sessions with an entry, the sum of
    # the deviations within sessions, and the sessions in which every item has an entry.
    entries, magnitude, sessions, spread, complete = traffic.moments().T
    with np.errstate(all="ignore"):
        typical = magnitude / entries
        spread = spread / sessions
        # A meter that counts every item moves the ranking only through the items' differences.
        entry_size = np.where(
            (complete > 0.9 * sessions) & (spread > 1e-6 * typical), spread, typical
        )
        entry_size = np.where(np.isfinite(entry_size) & (entry_size > 0), entry_size, np.nan)
        entry = np.where(
            np.isnan(entry_size[rows.amount]), entry_size[rows.base], entry_size[rows.amount]
        )
        entry = np.nan_to_num(entry, nan=1.0)
        unit = np.clip(np.nan_to_num(entry_size[OBJECTIVE], nan=1.0) / entry, 1e-80, 1e80)
    return Sizes(unit, entry, entries[rows.amount])
