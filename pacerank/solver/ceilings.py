"""The most that a row may pay, and the order in which rows give way."""

import numpy as np

from pacerank.arrays import Floats, Ints
from pacerank.plan.plan import Plan
from pacerank.solver.program import Rows

# Ceilings, in units, for a commitment with no `max_price`.
FULL_EFFORT = 100.0  # at this price, its items take nearly all of the best slots
# For a promise that is lost anyway: its good items rise, and its poor ones do not.
TOKEN_EFFORT = 0.25


def stated_ceilings(rows: Rows, plan: Plan) -> Floats:
    """Each row's `max_price`, or NaN."""
    max_prices = np.array([commitment.max_price or np.nan for commitment in plan.commitments])
    return max_prices[rows.commitment]


def yield_order(rows: Rows, plan: Plan) -> Ints:
    """Each row's place in the order of giving way, from 0 for the first.

    The lower `max_price` goes first, then a floor before a cap on some items, then the later in the
    plan.
    """
    limits = np.nan_to_num(stated_ceilings(rows, plan), nan=np.inf)
    has_where = np.array([bool(commitment.where) for commitment in plan.commitments], dtype=bool)
    caps_items = has_where[rows.commitment] & (rows.sign < 0)
    return np.argsort(np.lexsort((-rows.commitment, caps_items, limits)))
