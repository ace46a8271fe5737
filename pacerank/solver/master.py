"""The small LP that mixes the passes seen so far. Its duals are the next prices to try."""

from typing import NamedTuple

import highspy
import numpy as np

from pacerank.arrays import Floats, offsets
from pacerank.solver.program import Cut, Program

# HiGHS has absolute tolerances near 1e-7. With the objective at this size, they are far below any gap.
_OBJECTIVE_SIZE = 1e6


class Mixture(NamedTuple):
    """A solution of the master LP: a mixture of the passes, and the duals to try next."""

    duals: Floats
    model: float  # the cuts' estimate of the dual's value at `duals`
    value: float  # what the mixture earns, less its shortfall at the ceilings: a lower bound
    shares: Floats  # [cut, group]: the share of each cut in the mixture of each group of blocks
    shortfall: Floats


class Master:
    """The master LP of the cutting planes.

    The blocks are divided into `groups`, and each group has its own mixture of the cuts. The
    columns hold each cut's difference from the first cut, which keeps them sparse and well scaled.
    """

    def __init__(self, program: Program, first: Cut, groups: int) -> None:
        self.cuts = [first]
        self.entries = 0  # how many nonzero coefficients the LP has
        self._program = program
        blocks, rows = first.rows.shape
        self._groups = min(groups, blocks)
        self._group_starts = np.arange(self._groups) * blocks // self._groups
        self._scale = _OBJECTIVE_SIZE / first.size
        self._row_scale = program.units * self._scale
        self._highs = highs = highspy.Highs()
        for option, value in (("output_flag", False), ("presolve", "off"), ("threads", 1)):
            highs.setOptionValue(option, value)
        owed = -first.slope * self._row_scale
        sides = np.concatenate([owed, np.ones(self._groups)])
        nothing = np.empty(0, dtype=np.int32)
        highs.addRows(len(sides), sides, sides, 0, nothing, nothing, np.empty(0))
        # Each row has a column for its shortfall and one for its surplus. The costs of those two
        # are the upper and lower limit of its dual.
        self._slacks = np.arange(2 * rows, dtype=np.int32)
        self._add_columns(np.zeros(2 * rows), np.concatenate([np.eye(rows), -np.eye(rows)]))
        # By cut and group, how much more objective it earns than the first cut.
        self._extra_objective: list[Floats] = []
        self._add_cut(first)

    def add(self, cut: Cut) -> None:
        self.cuts.append(cut)
        self._add_cut(cut)

    def solve(self, low: Floats, high: Floats) -> Mixture | None:
        """The best mixture when duals must lie between `low` and `high`; None if HiGHS fails."""
        program = self._program
        highs = self._highs
        rows = len(low)
        box = np.concatenate([high / program.units, -low / program.units])
        highs.changeColsCost(len(box), self._slacks, box)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()
            highs.run()
            if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                return None
        solution = highs.getSolution()
        columns = np.maximum(solution.col_value, 0.0)
        shortfall = columns[:rows] / self._row_scale
        surplus = columns[rows : 2 * rows] / self._row_scale
        shares = columns[2 * rows :].reshape(-1, self._groups)
        objective_earned = self.cuts[0].objective.sum() + (shares * self._extra_objective).sum()
        return Mixture(
            np.clip(np.array(solution.row_dual[:rows]) * program.units, low, high),
            objective_earned - high @ shortfall + low @ surplus,
            objective_earned - program.ceilings @ shortfall,
            shares,
            shortfall,
        )

    def totals(self, shares: Floats) -> Floats:
        """The meters of each block under a mixture."""
        blocks = np.diff(self._group_starts, append=len(self.cuts[0].totals))
        weights = np.repeat(shares / shares.sum(axis=0), blocks, axis=1)
        used = np.flatnonzero(shares.any(axis=1))
        return np.asarray(
            np.sum([weights[cut][:, None] * self.cuts[cut].totals for cut in used], axis=0)
        )

    def _add_cut(self, cut: Cut) -> None:
        first = self.cuts[0]
        gains = np.add.reduceat(cut.objective - first.objective, self._group_starts)
        rows = np.add.reduceat(cut.rows - first.rows, self._group_starts) * self._row_scale
        self._extra_objective.append(gains)
        self._add_columns(-gains * self._scale, np.hstack([rows, np.eye(self._groups)]))

    def _add_columns(self, costs: Floats, entries: Floats) -> None:
        kept = np.abs(entries) > 1e-9
        starts = offsets(kept.sum(axis=1)).astype(np.int32)
        indices = np.nonzero(kept)[1].astype(np.int32)
        self.entries += len(indices)
        lower = np.zeros(len(costs))
        upper = np.full(len(costs), np.inf)
        self._highs.addCols(
            len(costs), costs, lower, upper, len(indices), starts[:-1], indices, entries[kept]
        )
