"""Quote the plan's last commitment, on the live sample or on a file.

The *forward plan* (`Bookings`) shares out the coming days among all commitments, and so says how
much the deal can get beside the others. The exact solver gives the shape of its cost curve. A
*rehearsal*, which is a replay with the deal and without, says what pacing adds to that cost. The
solver and the rehearsal can take only a few *rivals*, which are the other commitments that run on
the deal's days.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pacerank.billing.estimates import with_money
from pacerank.delivery.progress import start_of
from pacerank.delivery.quote import CurvePoint, Quote, as_running, proposal_written_out
from pacerank.delivery.steering import unsteered_note
from pacerank.offline.chance import add_chance
from pacerank.offline.rehearsal import rehearsed
from pacerank.pacing.availability import Items, overlap_warnings
from pacerank.pacing.bookings import ENDLESS, Bookings, Evidence, SteadyForecast, days_judged
from pacerank.pacing.forward import Bound, ForwardPlan
from pacerank.pacing.policy import Memory
from pacerank.plan.commitment import Commitment
from pacerank.plan.enforcement import is_enforced
from pacerank.plan.meters import Meters
from pacerank.plan.periods import NO_END, Span
from pacerank.plan.plan import Plan
from pacerank.sessions.matching import matching_rows
from pacerank.sessions.table import Table
from pacerank.solver.compile import compile_pages
from pacerank.solver.quote import quote
from pacerank.solver.summary import Summary, with_volume
from pacerank.solver.unsteered import table_within_rooms

STEPS = 3  # how often `advance` is called
_MOST_RIVALS = 8  # the most rivals that the exact solver and the rehearsal take
# How many periods are rehearsed. The live sample holds too few sessions of older ones.
_PERIODS_OF_A_FILE = 31
_PERIODS_OF_A_SAMPLE = 3
_ENOUGH = 600  # the shape of the cost needs about this many sessions, and items of the deal
# The cost curve ends at this share of the way from what the deal gets anyway to the most that it
# could get, since the forward plan is rough near that limit.
_NEARLY_ALL = 0.97


def quote_on_sample(plan: Plan, evidence: Evidence) -> Quote:
    result = _quote(plan.seeing(evidence.memory.seen.chances), evidence, True, lambda steps: None)
    result.remarks.append(evidence.basis)
    return result


def quote_on_file(
    table: Table, plan: Plan, advance: Callable[[int], None] = lambda steps: None
) -> Quote:
    """Quote on a file. If its sessions are not from the deal's own days, they stand for each of those."""
    plan = with_volume(plan, table)
    sessions = plan.expected_sessions or Summary.of(table).sessions
    # Nothing has been delivered yet, so the present is put before the start of every flight.
    starts = [commitment.flight.start for commitment in plan.commitments if commitment.flight]
    now = plan.calendar.period_at(min(starts, default=0.0)).start
    forecast = SteadyForecast(plan, sessions, now)
    evidence = Evidence(table, forecast, sessions, start_of(plan, now), Memory())
    return _quote(plan, evidence, False, advance)


def _quote(given: Plan, evidence: Evidence, is_live: bool, advance: Callable[[int], None]) -> Quote:
    """Solve, rehearse and judge the deal. `is_live` says that the evidence is from a running site."""
    # If prices steer no page, every deal would be free or out of reach. It is then quoted as if
    # they steered all pages.
    plan = as_running(given if given.steered_share else given.steering_all())
    table = evidence.table
    now = evidence.forecast.now
    deal = plan.commitments[-1]
    summary = Summary.of(table)
    # Whether the file covers some of the deal's own days, so that its sessions keep their times.
    timed = not is_live and table.times is not None and bool(summary.portions(plan)[-1])
    rivals = [other for other in plan.commitments[:-1] if _may_meet(other, deal, now)]
    solved_rivals = _solved_rivals(rivals, deal)
    small_plan = replace(plan, commitments=(*solved_rivals, deal))

    lacks_rivals = len(solved_rivals) < len(rivals)

    solved_plan = proposal_written_out(table, plan if timed else small_plan)
    meters = Meters(solved_plan)
    part_of_table = _thinned(table, deal) if lacks_rivals and not timed else table
    if not timed:
        summary = replace(summary, times=None, sessions=Summary.of(part_of_table).sessions)
        solved_plan = replace(solved_plan, expected_sessions=evidence.period_sessions)
    pages = compile_pages(part_of_table, meters, timed)
    within_rooms = partial(table_within_rooms, part_of_table, meters, timed)
    result = quote(pages, meters, summary, summary.portions(solved_plan), within_rooms)
    result.sessions = len(table)
    advance(1)
    periods = _PERIODS_OF_A_SAMPLE if is_live else _PERIODS_OF_A_FILE
    rehearsed(result, part_of_table, small_plan, evidence.period_sessions, periods)
    advance(1)

    days = days_judged(plan, deal, now)
    most_by_solver = result.most
    if days.seconds > 0 and result.state != "no_supply" and not timed and (is_live or lacks_rivals):
        has_begun = bool(deal.whole_flight and deal.whole_flight.start < now)
        _use_forward_plan(
            result, Bookings(plan, evidence, days, deal.name), lacks_rivals or has_begun
        )
    add_chance(result, meters, compile_pages(table, meters), evidence, most_by_solver)
    result.warnings += overlap_warnings(plan, deal, Items(table), now)
    result.remarks += _remarks_on_rivals(deal, rivals, solved_rivals)
    result.note = result.note or _note_on_arms(given)
    if days.seconds <= 0:
        result.end()
        result.state = "no_supply" if result.state == "no_supply" else "unreachable"
    advance(1)
    return with_money(result, meters.plan, now if is_live else 0.0)


def _thinned(table: Table, deal: Commitment) -> Table:
    """A part of the table that is enough to give the shape of the deal's cost curve."""
    items = matching_rows(deal.where, table.attributes, table.items)
    matches = table.items if items is None else len(items)
    stride = 1 if deal.each or deal.when else min(len(table), matches) // _ENOUGH
    return table.take(np.arange(0, len(table), stride)) if stride > 1 else table


def _may_meet(other: Commitment, deal: Commitment, now: float) -> bool:
    """Whether `other` is a rival. A gated one always is, as it hides its items while it is off."""
    ahead = deal.flight or Span(now, NO_END)
    is_running = not other.paused and ahead.overlap(other.flight or ahead) > 0
    return is_running or other.gated


def _solved_rivals(rivals: list[Commitment], deal: Commitment) -> list[Commitment]:
    """The rivals that go into the exact solver and the rehearsal.

    They are those that need the same amount on each of the deal's days. If there are too many, only
    the deal's daily cap goes in.
    """
    even = [other for other in rivals if not _can_move(other, deal)]
    return (
        even
        if len(even) <= _MOST_RIVALS
        else [commitment for commitment in even if commitment.cap_of == deal.name]
    )


def _can_move(other: Commitment, deal: Commitment) -> bool:
    """Whether a rival needs more on some of the deal's days than on others, or has other days to use."""
    if other.flight is None or other.cap_of == deal.name:
        return False
    days = deal.flight or Span(-NO_END, NO_END)
    return (other.whole_flight or other.flight.within(days)) != days


def _use_forward_plan(result: Quote, bookings: Bookings, with_costs: bool) -> None:
    """Replace the quote's amounts with those of the forward plan, which the calendar and a preview show.

    With `with_costs`, its costs are replaced too. `bookings.booked` is the forward plan with no
    price on the deal, and `bookings.tried` the one in which the deal has some bound. A forward
    plan's `worth` is the objective that it earns.
    """
    deal = bookings.plan.commitments[-1]
    sign = 1 if result.asked == deal.at_least else -1

    def bounds_in(forward: ForwardPlan) -> list[Bound]:
        """The deal's bounds. A period that has already begun is left out, unless it is the only one."""
        proposed = (
            bound for bound in forward.bounds if bound.window.commitment in bookings.proposed
        )
        bounds = [bound for bound in proposed if bound.sign == sign]
        return [
            bound for bound in bounds if bound.window.span.start >= forward.outlook.edges[0]
        ] or bounds

    def worst_in(forward: ForwardPlan) -> Bound:
        return min(bounds_in(forward), key=lambda bound: sign * bound.expected)

    if not bounds_in(bookings.booked) or is_enforced(deal, sign):
        return
    anyway = worst_in(bookings.booked).expected
    items = (deal.where, deal.when)
    is_capped = any(
        commitment.hard and (commitment.where, commitment.when) == items
        for commitment in bookings.plan.commitments
    )
    aim = result.most
    if sign > 0 and deal.measure == "total" and len(bookings.proposed) == 1:
        # Under a hard cap, aim no higher than the cap allows. Otherwise the two prices would bid
        # against each other, and the forward plan's steps would swing.
        aim = min(map(bookings.could_alone, bounds_in(bookings.booked))) if is_capped else ENDLESS
    utmost = worst_in(bookings.tried(sign, aim))
    most = utmost.expected if utmost.short or aim == ENDLESS else aim
    most = sign * max(sign * most, sign * anyway)
    if len({bound.window.span for bound in bounds_in(bookings.booked)}) > 1:
        result.remarks.append("Its amounts are those of the leanest of its coming whole periods.")
    if with_costs:
        edge = anyway + _NEARLY_ALL * (most - anyway)
        bound = sign * min(sign * result.asked, sign * edge)
        point = CurvePoint(anyway, 0.0, 0.0)
        if sign * (bound - anyway) > 0:
            forward = bookings.tried(sign, bound)
            tried_bounds = (
                bound for bound in forward.bounds if bound.window.commitment in bookings.proposed
            )
            margins = [bound.marginal_cost for bound in tried_bounds if bound.sign == sign]
            parts = [
                window.part
                for window in forward.outlook.windows
                if window.commitment == bookings.proposed[-1]
            ]
            # One window may stand for several periods.
            periods = sum(max(1.0, part) for part in parts)
            cost = max(0.0, bookings.booked.worth - forward.worth) / periods
            point = CurvePoint(bound, cost, sum(margins) / len(parts))
        _fit_costs(result, np.linspace(anyway, edge, len(result.curve)).tolist(), point)
    result.anyway = anyway
    result.most = most
    result.state = (
        "reachable" if sign * (most - result.asked) >= -1e-9 * abs(most) else "unreachable"
    )


def _fit_costs(result: Quote, bounds: list[float], point: CurvePoint) -> None:
    """Stretch the quote's cost curve over new bounds, and scale it to pass through `point`.

    The curve's first cost is that of the deal's daily cap, which `point` does not include.
    """
    cap_cost = result.curve[0].cost
    costs = np.array([old.cost - cap_cost for old in result.curve])
    margins = np.array([old.marginal_cost for old in result.curve])
    if point.cost > 0:
        place = (point.bound - bounds[0]) / (bounds[-1] - bounds[0]) * (len(bounds) - 1)
        for values, wanted in ((costs, point.cost), (margins, point.marginal_cost)):
            values *= wanted / (np.interp(place, np.arange(len(bounds)), values) or np.inf)
    result.curve = list(map(CurvePoint, bounds, (cap_cost + costs).tolist(), margins.tolist()))
    rehearsed_cost = result.expected_cost or 0.0
    low, high = result.expected_cost_range or (0, 0)
    for_pacing = max(0.0, rehearsed_cost - result.cost)
    spread = (high / low) ** 0.5 if low else 1.0
    result.cost = cap_cost + point.cost
    result.cost_share = result.cost / (result.objective or 1.0)
    result.marginal_cost = point.marginal_cost
    result.expected_cost = result.cost + for_pacing
    result.expected_cost_range = result.expected_cost / spread, result.expected_cost * spread


def _remarks_on_rivals(
    deal: Commitment, rivals: list[Commitment], solved_rivals: list[Commitment]
) -> Iterator[str]:
    if any(other.whole_flight and _can_move(other, deal) for other in rivals):
        yield (
            "Other flights can move their delivery to their other days to make room for it, so the "
            "calendar may show less as free."
        )
    if left_out := len(rivals) - len(solved_rivals):
        yield (
            "Every commitment on its days counts in its amounts, its chance and its cost. Only what "
            f"pacing adds to that cost was rehearsed without {left_out:,} of them."
        )


def _note_on_arms(plan: Plan) -> str | None:
    note = unsteered_note(plan)
    if plan.steered_share:
        return note and f"{note}, which this quote allows for"
    return (
        f"{note}, so this quote is for when all pages are steered; "
        "until then it gets only what those pages give it anyway"
    )
