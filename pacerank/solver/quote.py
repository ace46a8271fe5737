"""What one more commitment would cost."""

from dataclasses import replace

import numpy as np

from pacerank.arrays import Floats
from pacerank.delivery.quote import CURVE_POINTS, CurvePoint, Quote
from pacerank.plan.enforcement import is_enforced
from pacerank.plan.meters import OBJECTIVE, Meters
from pacerank.solver.cost_limit import solve_plan
from pacerank.solver.dual import solve_dual
from pacerank.solver.hindsight import default_gap, measured, program_of, with_hard_caps
from pacerank.solver.pages import Traffic
from pacerank.solver.reach import falls_short, furthest
from pacerank.solver.summary import Summary
from pacerank.solver.unsteered import WithinRooms, rooms_of

# The curve ends at this share of the way to the most that can be had, since the very last unit has
# no finite price.
_NEARLY_ALL = 0.999


def quote(
    traffic: Traffic, meters: Meters, summary: Summary, portion: Floats, within_rooms: WithinRooms
) -> Quote:
    """Quote the plan's last commitment against the plan without it.

    If that commitment is one value of an `each`, all the values are quoted together, and the
    amounts are those of the value that is furthest from its bound. `portion` is the part of each
    commitment's period or flight that the traffic stands for.
    """
    plan = meters.plan
    index = len(meters.plan.commitments) - 1
    proposed = plan.commitments[index]
    program = program_of(traffic, meters, portion)
    sibling_values = [
        index
        for index, commitment in enumerate(plan.commitments)
        if commitment.family and commitment.family == proposed.family
    ]
    is_proposed = np.isin(program.rows.commitment, [index, *sibling_values])
    deal = proposed.family or proposed.name
    # The deal's daily cap is a commitment of its own, whose `cap_of` names the deal.
    caps = [index for index, commitment in enumerate(plan.commitments) if commitment.cap_of == deal]
    rooms = rooms_of(plan, portion)
    # The deal's own caps differ from one solve to the next, so only prices hold them here. Other
    # hard caps are held on the unsteered pages too.
    rooms[[index, *sibling_values, *caps]] = np.inf
    program = with_hard_caps(program, meters, rooms, within_rooms)
    gap = default_gap(len(program.rows), len(traffic))
    # Solve with no price on the deal, by setting the ceilings of its rows to 0.
    program_without, before = solve_plan(
        replace(program, ceilings=program.ceilings * ~is_proposed), plan, gap
    )
    totals_before = before.totals.sum(axis=0)
    objective = totals_before[OBJECTIVE]
    # The deal's daily cap holds in every solve below. The objective that this cap gives up is part
    # of the deal's cost, so solve once without it.
    if caps:
        lifted = is_proposed | np.isin(program.rows.commitment, caps)
        _, uncapped = solve_plan(replace(program, ceilings=program.ceilings * ~lifted), plan, gap)
        objective = max(objective, uncapped.totals.sum(axis=0)[OBJECTIVE])
    # `scale` turns a sum over the traffic into one for the whole period or flight.
    scale = 1 / portion[index] if portion[index] else 0.0
    cap_cost = float((objective - totals_before[OBJECTIVE]) * scale)
    # `units` turns what is measured into the unit of the deal's bound.
    units = scale if proposed.measure == "total" else 1.0
    # Of several bounds, the one that today's ranking is furthest from stands for all.
    rows = program.rows
    unpriced = (
        np.array([measured(meters, index, totals_before) for index in rows.commitment.tolist()])
        * units
    )
    row = int(np.argmin(np.where(is_proposed, rows.sign * (unpriced - rows.bound), np.inf)))
    index = int(rows.commitment[row])
    # What the deal gets with no price of its own.
    anyway = measured(meters, index, totals_before) * units
    sign = program.rows.sign[row]
    asked = float(program.rows.bound[row])
    # The most that the deal can get while the rows that are kept today stay kept.
    kept = ~falls_short(program_without, before) & ~is_proposed
    most = measured(meters, index, furthest(program_without, row, kept, gap)) * units
    curve_end = anyway + _NEARLY_ALL * (most - anyway)

    def point_at(bound: float) -> CurvePoint:
        """The deal's cost, and that of one more unit, if it promised this `bound`."""
        if sign * (bound - anyway) <= 0:
            return CurvePoint(bound, cap_cost, 0.0)
        is_quoted = is_proposed & (program.rows.sign == sign) & (program.rows.bound == asked)
        rows = replace(
            program.rows,
            bound=np.where(is_quoted, bound, program.rows.bound),
            per_base=np.where(
                is_quoted & (proposed.measure != "total"), bound, program.rows.per_base
            ),
        )
        need = rows.need * portion[rows.commitment]
        # The deal may pay almost any price, so that it reaches the bound.
        ceilings = np.where(is_quoted, 1e4 * program.units, program_without.ceilings)
        optimum = solve_dual(replace(program, rows=rows, need=need, ceilings=ceilings), gap)
        totals = optimum.totals.sum(axis=0)
        per_unit = 1.0 if proposed.measure == "total" else totals[meters.base[index]] * scale
        # If the deal takes from a commitment that is falling short anyway, that loss is counted at
        # the other commitment's highest price.
        taken = program_without.ceilings @ (optimum.shortfall - before.shortfall)
        cost = cap_cost + max(0.0, totals_before[OBJECTIVE] - totals[OBJECTIVE] + taken) * scale
        return CurvePoint(bound, float(cost), float(optimum.duals[is_quoted].sum() * per_unit))

    reachable = bool(sign * (most - asked) >= -1e-7 * abs(asked))
    point = point_at(asked if reachable else curve_end)
    if is_enforced(proposed, sign) and plan.steered_share < 1:
        reachable = True  # the workers hold it on the pages that no price moves
        most = min(most, asked)
    # The first of a meter's moments is the number of items that add to it.
    supplied = traffic.moments()[meters.amount[index], 0] or most or anyway
    return Quote(
        name=deal,
        state="no_supply" if not supplied else "reachable" if reachable else "unreachable",
        sessions=len(traffic),
        asked=asked,
        anyway=float(anyway),
        most=float(most),
        objective=float(objective * scale),
        cost=point.cost,
        cost_share=float(point.cost / (objective * scale or 1.0)),
        marginal_cost=point.marginal_cost,
        curve=[point_at(float(bound)) for bound in np.linspace(anyway, curve_end, CURVE_POINTS)],
        note=None if supplied else summary.vocabulary.why_no_supply(proposed),
    )
