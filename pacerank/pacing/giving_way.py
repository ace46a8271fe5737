"""Which promises give way, when they exclude each other or would together pass `max_cost`."""

import numpy as np

from pacerank.arrays import Flags, Floats
from pacerank.pacing.row_prices import RowPrices
from pacerank.pacing.standing import Standing
from pacerank.plan.meters import OBJECTIVE, SESSIONS
from pacerank.solver.ceilings import yield_order
from pacerank.solver.cost_limit import affordable, costly_rows
from pacerank.solver.program import Program, Segment
from pacerank.solver.reach import falls_short, hopeless, solve_yielding

_DEAR = 1.0  # units; rows that ask for less are not outbidding one another
_MOST_RIVALS = 40
_ENOUGH_SESSIONS = 800
_AIM = 0.97  # of the budget, since what was spent is an estimate


def outbid(run: RowPrices, before: Flags) -> tuple[Flags, Flags]:
    """The rows that could each be kept, but must yield to others. `before` did so at the last run.

    It is the choice that `solve` makes, on the sessions expected. The second flags are the rows that
    go on paying their `max_price`, and lose at that.
    """
    standing, prospects = run.standing, run.prospects
    every = np.arange(len(before))
    # Prices cannot settle what lies between a floor and a hard cap on all its items. Its room does.
    is_cover = np.isin(every, [cap for caps in standing.hard_caps.caps.values() for cap in caps])
    open_now = (
        ~run.fixed
        & ~is_cover
        & ~standing.hard_caps.too_small(every, standing.target)
        & ~standing.met
        & ~standing.spent
        & standing.supplied
        & (standing.horizon.share_now > 0)
    )
    strained = open_now & (before | (prospects.central > _DEAR))
    rivals = np.flatnonzero(strained | (open_now & (prospects.central > 0)))
    rivals = rivals[np.argsort(~strained[rivals], kind="stable")][:_MOST_RIVALS]
    yielding, losing = np.zeros((2, len(before)), dtype=bool)
    if len(rivals) < 2 or not strained.any():
        return yielding, losing
    sample, rows = standing.present.sample, standing.rows.take(rivals)
    stride = len(sample) // _ENOUGH_SESSIONS
    sample = sample.thinned(stride) if stride > 1 else sample
    weights = _recency(standing)
    exposed = weights @ standing.horizon.exposure[:, rivals]
    need = standing.owed.need[rivals] / standing.horizon.sessions[rivals] * exposed
    is_hard = np.array([commitment.hard for commitment in standing.terms.commitments])
    renews = (
        standing.spent
        & is_hard
        & (standing.horizon.seconds < standing.horizon.seconds[rivals].max())
    )
    others = standing.gains(np.where(np.isin(every, rivals) | is_cover | renews, 0.0, run.prices))
    units, full = standing.sizes.unit[rivals], standing.terms.full[rivals]
    program = Program(rows, [Segment(sample, weights, 1.0)], need, full * units, units, others)
    free = standing.terms.free[rivals]
    solved, optimum = solve_yielding(
        program, free, yield_order(rows, standing.present.meters.plan), 1e-4
    )
    gave_way = solved.ceilings < program.ceilings
    # One that is out of reach even alone may still hope for luck, unless that strains another.
    spared = hopeless(program, gave_way & ~before[rivals]) & ~(strained[rivals] & ~gave_way).any()
    yielding[rivals] = gave_way & ~spared & ~standing.terms.caps_items[rivals]
    short = falls_short(solved, optimum) & ~free
    losing[rivals] = short & ~hopeless(program, short)
    return yielding, losing


def within_budget(run: RowPrices) -> Floats:
    """The factor on each price that keeps the rest of the period within what is left to spend."""
    standing = run.standing
    present, plan = standing.present, standing.present.meters.plan
    spending, progress = present.memory.spending, present.progress
    if spending.period != progress.span.start:
        spending.period, spending.sessions, spending.spent = progress.span.start, 0.0, 0.0
    spending.spent += spending.rate * max(0.0, progress.sessions - spending.sessions)
    spending.sessions, weights = progress.sessions, _recency(standing)

    def earned(factors: Floats) -> float:
        totals = weights @ present.sample.totals(standing.gains(run.prices * factors))
        return float(totals[OBJECTIVE] / totals[SESSIONS])

    costly = costly_rows(standing.rows, plan) & ~run.fixed
    most, left = earned(np.where(costly, 0.0, 1.0)), max(1.0, present.forecast.left)
    budget = _AIM * (plan.max_cost or 0.0) * abs(most) * (progress.sessions + left) - spending.spent
    places = yield_order(standing.rows, plan)
    factors = affordable(
        costly & (run.prices > 0), places, lambda f: most - earned(f), budget / left
    )
    spending.rate = most - earned(factors)
    return factors


def _recency(standing: Standing) -> Floats:
    """By block. The past counts about as far back as the period looks ahead."""
    present, ages = standing.present, standing.horizon.ages[:, 0]
    ahead = (present.progress.span.end - present.forecast.now) / present.forecast.cycle
    ages = ages - ages.min()
    return np.asarray((1 + ages / max(0.3 * ahead, np.sort(ages)[:4][-1], 1e-9)) ** -2.0)
