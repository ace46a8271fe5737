"""Keep the objective that is given up within the plan's `max_cost`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pacerank.arrays import Flags, Floats, Ints
from pacerank.plan.meters import OBJECTIVE
from pacerank.plan.plan import Plan
from pacerank.solver.ceilings import stated_ceilings, yield_order
from pacerank.solver.dual import Optimum, solve_dual
from pacerank.solver.program import Program, Rows
from pacerank.solver.reach import solve_yielding

_HALVINGS = 10  # bisection steps for the price of the last row that gives way


def costly_rows(rows: Rows, plan: Plan) -> Flags:
    """The rows that count against `max_cost`, which are all but the caps on totals."""
    totals = np.array(
        [commitment.measure == "total" for commitment in plan.commitments], dtype=bool
    )
    return np.asarray((rows.sign > 0) | ~totals[rows.commitment])


def affordable(
    priced: Flags, places: Ints, cost: Callable[[Floats], float], budget: float
) -> Floats:
    """The factor on each row's price, from 0 to 1, at which `cost` is within the budget.

    The `priced` rows give way one by one, by dropping their prices to 0. The row with the lowest
    number in `places` goes first.
    """
    queue = np.flatnonzero(priced)[np.argsort(places[priced])]

    def factors(gone: float) -> Floats:
        """The factors once `gone` rows of the queue have given way. A fraction lowers the next one."""
        kept = np.ones(len(priced))
        kept[queue] = np.clip(np.arange(len(queue)) + 1 - gone, 0.0, 1.0) ** 3
        return kept

    low = 0.0
    high = float(len(queue))
    if not len(queue) or cost(factors(low)) <= budget:
        return factors(low)
    for _ in range(_HALVINGS + len(queue).bit_length()):
        middle = (low + high) / 2
        if cost(factors(middle)) <= budget:
            high = middle
        else:
            low = middle
    return factors(high)


def solve_plan(program: Program, plan: Plan, gap: float) -> tuple[Program, Optimum]:
    """Solve, with rows giving way where they conflict and where they would pass `max_cost`."""
    rows = program.rows
    if not plan.steered_share:  # no price would move a page
        program = replace(program, ceilings=np.zeros(len(rows)))
    # The rows with no `max_price`.
    free = np.isnan(stated_ceilings(rows, plan))
    places = yield_order(rows, plan)
    program, optimum = solve_yielding(program, free & (program.ceilings > 0), places, gap)
    priced = costly_rows(rows, plan) & (optimum.duals > 0)
    if plan.max_cost is None or not priced.any():
        return program, optimum

    def lowered(factors: Floats) -> Program:
        return replace(
            program, ceilings=np.where(factors < 1, factors * optimum.duals, program.ceilings)
        )

    def objective_under(factors: Floats) -> float:
        return float(solve_dual(lowered(factors), gap).totals[:, OBJECTIVE].sum())

    unconstrained = objective_under(np.where(costly_rows(rows, plan), 0.0, 1.0))
    factors = affordable(
        priced,
        places,
        lambda factors_tried: unconstrained - objective_under(factors_tried),
        plan.max_cost * abs(unconstrained),
    )
    return lowered(factors), solve_dual(lowered(factors), gap)
