"""What to do when not every row can be kept: who yields, and the most that each could get."""

from dataclasses import replace

import numpy as np

from pacerank.arrays import Flags, Floats, Ints
from pacerank.plan.enforcement import is_idle
from pacerank.plan.plan import Plan
from pacerank.solver.ceilings import FULL_EFFORT, TOKEN_EFFORT
from pacerank.solver.dual import Optimum, solve_dual
from pacerank.solver.program import Program, Rows


def idle_rows(rows: Rows, plan: Plan) -> Flags:
    """The rows of paused commitments, which get no price. A hard cap holds through a pause."""
    sides = zip(rows.commitment.tolist(), rows.sign.tolist())
    return np.array([is_idle(plan.commitments[index], sign) for index, sign in sides], dtype=bool)


def falls_short(program: Program, optimum: Optimum) -> Flags:
    """The rows that miss their bounds by more than rounding errors could explain."""
    gross = np.abs(optimum.totals[:, program.rows.amount]).sum(axis=0)
    rounding = 1e-12 * optimum.size / program.units
    return np.asarray(optimum.shortfall > 1e-7 * np.maximum(gross, np.abs(program.need)) + rounding)


def solve_yielding(
    program: Program, free: Flags, places: Ints, gap: float
) -> tuple[Program, Optimum]:
    """Solve, and while rows with no `max_price` (`free`) fall short, make some of them yield.

    At its full ceiling, such a row would take the page from the objective and from rows that can be
    kept. Rows that are out of reach even alone yield first. Among rows that outbid one another,
    about an eighth yield in each round: those with the lowest `places` in the order of giving way.
    """
    optimum = solve_dual(program, gap)
    free = free.copy()
    while (short := falls_short(program, optimum) & free).any():
        if not (yielding := hopeless(program, short)).any():
            high = np.minimum(FULL_EFFORT * program.units, program.ceilings / 10)
            bidding = short | (free & (optimum.duals > high))
            yielding = bidding & (places <= np.sort(places[bidding])[bidding.sum() // 8])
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


def hopeless(program: Program, suspects: Flags) -> Flags:
    """The rows that fall short even at their ceiling, with no other row priced."""
    lost = np.zeros(len(suspects), dtype=bool)
    for row in np.flatnonzero(suspects).tolist():
        duals = np.eye(1, len(suspects), row)[0] * program.ceilings
        lost[row] = program.evaluate(duals).slope[row] < 0
    return lost
