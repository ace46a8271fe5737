"""Which promises give way, when they exclude each other or would together pass `max_cost`."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pacerank.arrays import Flags, Floats, Ints
from pacerank.pacing.row_prices import RowPrices
from pacerank.pacing.standing import Standing
from pacerank.plan.meters import OBJECTIVE, SESSIONS
from pacerank.solver.ceilings import yield_order
from pacerank.solver.cost_limit import affordable, costly_rows
from pacerank.solver.program import Program, Segment
from pacerank.solver.reach import falls_short, hopeless, solve_yielding

_DEAR = 1.0  # units; rows that ask for less are not outbidding one another
_MOST_RIVALS = 40  # the most rows that are solved against one another
_ENOUGH_SESSIONS = 800  # a larger sample is thinned toward this size before rivals are judged
_WITHIN_REACH = 0.95  # the share of the most that a floor can get that it may aim at
_AIM = 0.97  # the share of the budget to aim at, since what was spent is an estimate


class Verdict(NamedTuple):
    """Which rows cannot have their way.

    A `yielding` row drops to a token price. A `losing` row goes on paying its `max_price`, and
    falls short all the same.
    """

    yielding: Flags
    losing: Flags
    waiting: Flags  # the row slows down for now, to leave room for a rival that ends sooner


def outbid(run: RowPrices, before: Flags) -> Verdict:
    """Find the rows that could each be kept alone, but must yield to others.

    `before` marks the rows that yielded at the last run. The choice is the one that `solve` would
    make on the sessions expected, with each row at an even pace. Where rivals' dates differ, the
    schedule, which plans the days to come, says which must get ahead and which can wait.
    """
    standing = run.standing
    prospects = run.prospects
    is_open = _in_play(run)
    # A row is under strain if it yielded before, is waiting, or needs a high price even if all goes
    # as expected (`central`). The rivals are those rows first, then any others that need a price.
    strained = is_open & (before | standing.waiting | (prospects.central > _DEAR))
    rivals = np.flatnonzero(strained | (is_open & (prospects.central > 0)))
    rivals = rivals[np.argsort(~strained[rivals], kind="stable")][:_MOST_RIVALS]
    verdict = Verdict(*np.zeros((3, len(before)), dtype=bool))
    giving_way = standing.present.schedule.giving_way
    must_yield = np.array(
        [standing.terms.commitments[row].account in giving_way for row in rivals.tolist()],
        dtype=bool,
    )
    if len(rivals) < 2 or not (strained.any() or must_yield.any()):
        return verdict
    even_program = _program_of(run, rivals)
    paces = standing.paces[rivals]

    def choice(paces: Floats) -> tuple[Flags, Flags]:
        """Which rivals yield and which lose, if each needs this multiple of its even pace."""
        program = replace(even_program, need=even_program.need * paces)
        return _yielding_and_losing(standing, rivals, program, before[rivals], strained[rivals])

    yielding, losing = choice(np.ones(len(rivals)))
    failing = (yielding | losing).sum()
    can_wait = (paces < 1) & ~yielding
    if (~must_yield & (yielding | losing)).any() and can_wait.any():
        still_yielding, still_losing = choice(np.where(can_wait, paces, 1.0))
        if (still_yielding | still_losing).sum() < failing:
            yielding = still_yielding
            losing = still_losing
            verdict.waiting[rivals] = can_wait
    if (must_yield & ~yielding).any() and (paces > 1).any():
        # A floor that cannot get as far ahead as was planned is not lost for that reason, so it
        # aims at what it can get.
        reach = _WITHIN_REACH * prospects.utmost[rivals] / np.maximum(standing.target[rivals], 1e-9)
        yielding |= must_yield & choice(np.maximum(1.0, np.minimum(paces, reach)))[0]
    verdict.yielding[rivals] = yielding
    verdict.losing[rivals] = losing
    return verdict


def _in_play(run: RowPrices) -> Flags:
    """The rows whose price can still decide whether they are kept.

    That leaves out a price that is fixed, a hard cap over a floor, a floor that is met or that its
    hard cap has too little room for, a cap that is used up (`spent`), a row with no items, and one
    that counts in no session at present.
    """
    standing = run.standing
    return np.asarray(
        ~run.fixed
        & ~_covering_caps(standing)
        & ~standing.hard_caps.too_small(np.arange(len(run.prices)), standing.target)
        & ~standing.met
        & ~standing.spent
        & standing.supplied
        & (standing.horizon.share_now > 0)
    )


def _covering_caps(standing: Standing) -> Flags:
    """The rows that are hard caps on all of some floor's items.

    Such a cap holds the floor back by its room and not by its price, so it is no rival.
    """
    caps = [cap for caps in standing.hard_caps.caps.values() for cap in caps]
    return np.isin(np.arange(len(standing.rows)), caps)


def _program_of(run: RowPrices, rivals: Ints) -> Program:
    """The solver's program for the rivals alone, each at an even pace, with the other prices fixed."""
    standing = run.standing
    sample = standing.present.sample
    rows = standing.rows.take(rivals)
    stride = len(sample) // _ENOUGH_SESSIONS
    sample = sample.thinned(stride) if stride > 1 else sample
    weights = _recency(standing)
    exposed = weights @ standing.horizon.exposure[:, rivals]
    need = standing.owed.need[rivals] / standing.horizon.sessions[rivals] * exposed
    is_hard = np.array([commitment.hard for commitment in standing.terms.commitments])
    ends_sooner = standing.horizon.seconds < standing.horizon.seconds[rivals].max()
    # A used-up hard cap whose window ends before the rivals' last one will not hold them back to
    # the end, so its price is left out.
    renews = standing.spent & is_hard & ends_sooner
    is_rival = np.isin(np.arange(len(run.prices)), rivals)
    is_unpriced = is_rival | _covering_caps(standing) | renews
    others = standing.gains(np.where(is_unpriced, 0.0, run.prices))
    units = standing.sizes.unit[rivals]
    full = standing.terms.full[rivals]
    return Program(rows, [Segment(sample, weights, 1.0)], need, full * units, units, others)


def _yielding_and_losing(
    standing: Standing, rivals: Ints, program: Program, before: Flags, strained: Flags
) -> tuple[Flags, Flags]:
    """Solve the rivals' program. Returns, by rival, whether it yields and whether it loses."""
    free = standing.terms.free[rivals]
    places = yield_order(program.rows, standing.present.meters.plan)
    solved, optimum = solve_yielding(program, free, places, 1e-4)
    gave_way = solved.ceilings < program.ceilings
    # A row that is out of reach even alone keeps its price in the hope of luck, unless it yielded
    # before or another row is under strain.
    spared = hopeless(program, gave_way & ~before) & ~(strained & ~gave_way).any()
    short = falls_short(solved, optimum) & ~free
    yielding = gave_way & ~spared & ~standing.terms.caps_items[rivals]
    return yielding, short & ~hopeless(program, short)


def within_budget(run: RowPrices) -> Floats:
    """The factor on each price that keeps the rest of the period within what is left to spend.

    What is spent is the objective that prices give up, of which `max_cost` allows a share. This
    also brings the period's `spending` in the policy's memory up to date.
    """
    standing = run.standing
    present = standing.present
    plan = standing.present.meters.plan
    spending = present.memory.spending
    progress = present.progress
    if spending.period != progress.span.start:
        spending.period = progress.span.start
        spending.sessions = 0.0
        spending.spent = 0.0
    spending.spent += spending.rate * max(0.0, progress.sessions - spending.sessions)
    spending.sessions = progress.sessions
    weights = _recency(standing)

    def objective_per_session(factors: Floats) -> float:
        totals = weights @ present.sample.totals(standing.gains(run.prices * factors))
        return float(totals[OBJECTIVE] / totals[SESSIONS])

    costly = costly_rows(standing.rows, plan) & ~run.fixed
    unconstrained = objective_per_session(np.where(costly, 0.0, 1.0))
    sessions_left = max(1.0, present.forecast.left)
    budget = (
        _AIM * (plan.max_cost or 0.0) * abs(unconstrained) * (progress.sessions + sessions_left)
        - spending.spent
    )
    places = yield_order(standing.rows, plan)
    factors = affordable(
        costly & (run.prices > 0),
        places,
        lambda factors_tried: unconstrained - objective_per_session(factors_tried),
        budget / sessions_left,
    )
    spending.rate = unconstrained - objective_per_session(factors)
    return factors


def _recency(standing: Standing) -> Floats:
    """A weight for each block of the sample, which falls with its age.

    The more of the period is left, the further back the weights reach.
    """
    present = standing.present
    ages = standing.horizon.ages[:, 0]
    ahead = (present.progress.span.end - present.forecast.now) / present.forecast.cycle
    ages = ages - ages.min()
    # A weight falls to a quarter at an age of 0.3 of the time left, or at that of the fourth newest
    # block if that is more.
    return np.asarray((1 + ages / max(0.3 * ahead, np.sort(ages)[:4][-1], 1e-9)) ** -2.0)
