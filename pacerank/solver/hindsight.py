"""The best that could have been done with a set of sessions, and the prices that do it."""

import time
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np
from msgspec import Struct

from pacerank.arrays import Floats
from pacerank.delivery.steering import unsteered_note
from pacerank.plan.enforcement import blocks
from pacerank.plan.meters import OBJECTIVE, Meters
from pacerank.solver.ceilings import stated_ceilings
from pacerank.solver.cost_limit import solve_plan
from pacerank.solver.pages import Traffic
from pacerank.solver.program import Program, Rows, Segment, sizes_of
from pacerank.solver.reach import falls_short, furthest, idle_rows
from pacerank.solver.summary import Summary
from pacerank.solver.unsteered import WithinRooms, held_to_rooms, rooms_of

Verdict: TypeAlias = Literal["met", "unreachable", "no_supply", "inactive", "paused"]

# The highest price, in units. With every session known there is no need for caution, so a plan that
# can be kept is kept at any price.
CEILING = 1e5
_MOST_EXAMINED = 20  # with more unreachable rows than this, each one's `most` ignores the others


class Outcome(Struct, omit_defaults=True):
    """How one commitment came out. Its bounds are scaled to the sessions that were solved.

    For an unreachable one, `most` is the nearest it could get to its bound beside those that are
    kept.
    """

    name: str
    delivered: float
    without_prices: float
    price: float
    max_price: float
    state: Verdict
    at_least: float | None = None
    at_most: float | None = None
    most: float | None = None
    note: str | None = None


class Solution(Struct):
    """`objective` is earned while keeping the commitments, and `unconstrained` with none.

    `gap` bounds the relative distance to the true optimum. `seconds` is the solve alone.
    """

    sessions: int
    objective: float
    unconstrained: float
    gap: float
    seconds: float
    passes: float
    prices: dict[str, float]
    commitments: list[Outcome]


def default_gap(rows: int, sessions: int) -> float:
    """The gap to solve to: as small as is cheap to reach with so many rows and sessions."""
    if rows > 30:
        return 1e-4
    return 1e-8 if rows <= 12 and sessions <= 50_000 else 1e-6


def program_of(traffic: Traffic, meters: Meters, portion: Floats) -> Program:
    rows = Rows.of(meters)
    units = sizes_of(rows, traffic).unit
    stated = stated_ceilings(rows, meters.plan)
    ceilings = np.where(np.isnan(stated), CEILING * units, stated)
    need = rows.need * portion[rows.commitment]
    in_force = (portion[rows.commitment] > 0) & ~idle_rows(rows, meters.plan)
    return Program(
        rows, [Segment(traffic, 1.0, in_force.astype(float))], need * in_force, ceilings, units
    )


def with_hard_caps(
    program: Program, meters: Meters, rooms: Floats, within_rooms: WithinRooms
) -> Program:
    """A program from `program_of`, in which hard caps hold on the unsteered pages too."""
    (segment,) = program.segments
    return replace(program, segments=[held_to_rooms(segment, meters, rooms, within_rooms)])


def solve_traffic(
    traffic: Traffic,
    meters: Meters,
    summary: Summary,
    gap: float | None = None,
    within_rooms: WithinRooms | None = None,
) -> Solution:
    """Find the best prices for these sessions, and how each commitment comes out.

    `within_rooms` works out what the unsteered pages yield within what the hard caps allow. Without
    it, only prices hold a hard cap, as in the paper.
    """
    plan = meters.plan
    portion = summary.portions(meters.plan)
    started = time.perf_counter()
    program = uncapped = program_of(traffic, meters, portion)
    if within_rooms:
        program = with_hard_caps(program, meters, rooms_of(plan, portion), within_rooms)
    rows = program.rows
    gap = gap or default_gap(len(rows), len(traffic))
    program, optimum = solve_plan(program, plan, gap)
    seconds = time.perf_counter() - started

    totals = optimum.totals.sum(axis=0)
    unpriced = uncapped.evaluate(np.zeros(len(rows))).totals.sum(axis=0)
    prices = rows.prices(optimum.duals, len(plan.commitments))
    is_short = falls_short(program, optimum)
    is_hard = np.array([commitment.hard for commitment in plan.commitments], dtype=bool)
    # With unsteered pages, the workers enforce a hard cap, so it is kept whatever its row says.
    is_enforced = is_hard[rows.commitment] & (rows.sign < 0) & (plan.steered_share < 1)
    # By meter, this is 0 only if nothing adds to it. The first moment counts its entries.
    supply = traffic.moments()[:, 0] + np.abs(totals) + np.abs(unpriced)
    outcomes = []
    for index, commitment in enumerate(plan.commitments):
        bound_rows = np.flatnonzero(rows.commitment == index)
        scale = portion[index] if commitment.measure == "total" else 1.0
        outcome = Outcome(
            name=commitment.name,
            delivered=as_enforced(meters, index, totals, scale),
            without_prices=measured(meters, index, unpriced),
            price=float(prices[index]),
            max_price=float(program.ceilings[bound_rows].max()),
            state="met",
            at_least=None if commitment.at_least is None else float(commitment.at_least * scale),
            at_most=None if commitment.at_most is None else float(commitment.at_most * scale),
        )
        if not portion[index]:
            outcome.state = "inactive"
        elif commitment.paused:
            outcome.state = "paused"
            outcome.price = 0.0
        elif blocks(commitment):
            outcome.price = 0.0  # it is a hard cap of 0, so its items are left out
        elif not supply[meters.amount[index]]:
            outcome.state = "no_supply"
            outcome.price = 0.0
            outcome.most = 0.0
            outcome.note = summary.vocabulary.why_no_supply(commitment)
        elif len(failing := bound_rows[is_short[bound_rows] & ~is_enforced[bound_rows]]):
            keeping = ~is_short & (is_short.sum() <= _MOST_EXAMINED)
            most = furthest(program, int(failing[0]), keeping, max(gap, 1e-7))
            outcome.state = "unreachable"
            outcome.most = measured(meters, index, most)
            outcome.note = unsteered_note(plan)
        outcomes.append(outcome)
    return Solution(
        sessions=len(traffic),
        objective=float(totals[OBJECTIVE]),
        unconstrained=float(unpriced[OBJECTIVE]),
        gap=optimum.gap,
        seconds=seconds,
        passes=round(optimum.passes, 2),
        prices={outcome.name: outcome.price for outcome in outcomes},
        commitments=outcomes,
    )


def measured(meters: Meters, index: int, totals: Floats) -> float:
    """What commitment `index` delivered, in the unit of its bounds."""
    commitment = meters.plan.commitments[index]
    return float(commitment.measured(totals[meters.amount[index]], totals[meters.base[index]]))


def as_enforced(meters: Meters, index: int, totals: Floats, scale: float = 1.0) -> float:
    """What `measured` gives, limited to `scale` times the bound if the commitment is a hard cap.

    The workers enforce such a cap even on pages that prices do not steer.
    """
    commitment = meters.plan.commitments[index]
    amount = measured(meters, index, totals)
    if commitment.hard and commitment.at_most is not None and meters.plan.steered_share < 1:
        return min(amount, float(commitment.at_most * scale))
    return amount
