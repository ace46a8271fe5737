"""What to do when not every row can be kept: who yields, and the most that each could get."""

from dataclasses import replace

import numpy as np

from pacerank.arrays import Flags, Floats
from pacerank.plan.plan import Plan
from pacerank.solver.dual import Optimum, solve_dual
from pacerank.solver.program import Program, Rows

# Ceilings, in units (see `Sizes`), for a commitment with no `max_price`.
FULL_EFFORT = 100.0  # its items all but take the best slots
TOKEN_EFFORT = 2.0  # for one that is lost anyway: its good items rise, its poor ones do not


def stated_ceilings(rows: Rows, plan: Plan) -> Floats:
    """Each row's `max_price`, or NaN."""
    return np.array([each.max_price or np.nan for each in plan.commitments])[rows.commitment]


def idle_rows(rows: Rows, plan: Plan) -> Flags:
    """Those of paused commitments. A hard cap holds even then."""
    paused, hard = np.array([(c.paused, c.hard) for c in plan.commitments], bool).reshape(-1, 2).T
    return np.asarray(paused[rows.commitment] & ~(hard[rows.commitment] & (rows.sign < 0)))


def falls_short(program: Program, optimum: Optimum) -> Flags:
    gross = np.abs(optimum.totals[:, program.rows.amount]).sum(axis=0)
    rounding = 1e-12 * optimum.support[0][1].size / program.units
    return np.asarray(optimum.shortfall > 1e-7 * np.maximum(gross, np.abs(program.need)) + rounding)


def solve_yielding(program: Program, free: Flags, gap: float) -> tuple[Program, Optimum]:
    """Solve. While rows with a default ceiling (`free`) fall short, let the worst of them yield.

    A row at its full ceiling would take the page from the objective and from rows that can be kept.
    """
    optimum = solve_dual(program, gap)
    free = free.copy()
    while (short := falls_short(program, optimum) & free).any():
        gross = np.abs(optimum.totals[:, program.rows.amount]).sum(axis=0)
        missed = short * optimum.shortfall / (gross + optimum.shortfall + 1e-300)
        hopeless = short & _hopeless(program, short)
        yielding = hopeless if hopeless.any() else missed >= np.sort(missed)[-1 - short.sum() // 8]
        free &= ~yielding
        ceilings = np.where(yielding, TOKEN_EFFORT * program.units, program.ceilings)
        program = replace(program, ceilings=ceilings)
        optimum = solve_dual(program, gap)
    return program, optimum


def furthest(program: Program, row: int, keeping: Flags, gap: float = 1e-7) -> Floats:
    """The meter totals when `row` gets all that it can while the rows in `keeping` are kept."""
    others = keeping & (program.rows.commitment != program.rows.commitment[row])
    goal = program.rows.gains(np.eye(1, len(program.rows), row)[0] * program.units[row])
    alone = replace(program, goal=goal, ceilings=np.where(others, 1e5 * program.units, 0.0))
    totals: Floats = solve_dual(alone, gap).totals.sum(axis=0)
    return totals


def _hopeless(program: Program, suspects: Flags) -> Flags:
    """The rows that fall short even at their ceiling, with no other row priced."""
    hopeless = np.zeros(len(suspects), dtype=bool)
    for row in np.flatnonzero(suspects).tolist():
        duals = np.eye(1, len(suspects), row)[0] * program.ceilings
        hopeless[row] = program.evaluate(duals).slope[row] < 0
    return hopeless
