"""Quote a flight beside others that overlap only part of it, or go on beyond it.

Such a rival can take its delivery on other days, so what it leaves for the proposal depends on the whole
calendar. The forward plan is made without the proposal, and then with it at each amount of the curve.
"""

from collections.abc import Callable
from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from msgspec import structs

from pacerank.arrays import Floats
from pacerank.delivery.quote import CURVE_POINTS, CurvePoint, Quote
from pacerank.pacing.forward import GIVING_WAY, ForwardPlan, Trial, plan_forward
from pacerank.pacing.goals import FARTHEST
from pacerank.pacing.outlook import Outlook
from pacerank.pacing.tuning import Tuning
from pacerank.plan.commitment import Commitment
from pacerank.plan.meters import Meters
from pacerank.plan.periods import NO_END, Span
from pacerank.plan.plan import Plan
from pacerank.solver.pages import Pages

_NEARLY_ALL = 0.97  # of the way to the most; the forward plan is too rough to price the rest


class Rivalry(NamedTuple):
    """The `span` in which the proposal and its rivals run, and the plan without those that differ from it.

    In that `even` plan, whatever competes with the proposal does so on all of its days.
    """

    span: Span
    even: Plan


class SteadyForecast(NamedTuple):
    """Every period has so many sessions, but for the plan's `traffic`."""

    plan: Plan
    period_sessions: float
    now: float

    def sessions(self, times: Floats) -> Floats:
        seconds = [
            self.plan.traffic.usual_seconds(Span(self.now, max(self.now, time)))
            for time in times.tolist()
        ]
        return np.asarray(np.array(seconds) * self.period_sessions / self.plan.calendar.seconds)


def rivalry_of(plan: Plan, now: float = -np.inf) -> Rivalry | None:
    """For the plan's last commitment. It is None if the dates of the others make no difference."""
    flight = plan.commitments[-1].flight
    if flight is None or flight.end >= NO_END or flight.end <= now:
        return None
    uneven = [other for other in plan.commitments if _is_uneven(other, flight)]
    if not uneven:
        return None
    start, end = flight
    booked = [other.whole_flight for other in plan.commitments if other.whole_flight]
    for other in sorted(booked, key=lambda span: -span.end):
        start = min(start, other.start) if other.end > start else start
    for other in sorted(booked):
        end = max(end, other.end) if other.start < end else end
    span = Span(max(now, start, flight.start - FARTHEST), min(end, flight.end + FARTHEST))
    even = tuple(other for other in plan.commitments if other not in uneven)
    return Rivalry(span, replace(plan, commitments=even))


def on_the_calendar(alone: Quote, meters: Meters, sample: Pages, outlook: Outlook) -> Quote:
    """Correct a rehearsed quote of the even plan. `meters` are those of the whole plan."""
    commitments = meters.plan.commitments
    proposed = commitments[-1]
    own = [n for n, c in enumerate(commitments) if (c.family or c.name) == alone.name]
    sign = 1 if alone.asked == proposed.at_least else -1
    if alone.state == "no_supply" or not any(w.commitment in own for w in outlook.windows):
        return alone

    def planned(bound: float, effort: float = 1.0) -> ForwardPlan:
        return plan_forward(meters, sample, outlook, Trial(own, sign, bound, effort))

    def amount_in(forward: ForwardPlan) -> float:
        ends = (b.expected for b in forward.bounds if b.window.commitment in own)
        return sign * min(sign * end for end in ends)

    without = planned(alone.asked, 0.0)
    anyway, most = amount_in(without), amount_in(planned(alone.most, GIVING_WAY))
    most = sign * max(min(sign * most, sign * alone.most), sign * anyway)
    edge = anyway + _NEARLY_ALL * (most - anyway)
    is_reachable = sign * (most - alone.asked) >= 0
    asked = sign * min(sign * alone.asked, sign * edge)
    at = _curve(planned, without, own, sign, anyway, alone.curve[0].cost)
    point = at(asked)
    result = structs.replace(
        alone,
        state="reachable" if is_reachable else "unreachable",
        anyway=anyway,
        most=most,
        cost=point.cost,
        cost_share=point.cost / (alone.objective or 1.0),
        marginal_cost=point.marginal_cost,
        curve=[at(float(bound)) for bound in np.linspace(anyway, edge, CURVE_POINTS)],
    )
    return _with_the_risk(result, alone, sign)


def _is_uneven(other: Commitment, flight: Span) -> bool:
    """A bound for each period asks the same on every day, however far it goes on."""
    if other.flight is None or other.paused or not other.flight.overlap(flight):
        return False
    return (other.whole_flight or other.flight.within(flight)) != flight


def _curve(
    planned: Callable[[float], ForwardPlan],
    without: ForwardPlan,
    own: list[int],
    sign: int,
    anyway: float,
    cap_cost: float,
) -> Callable[[float], CurvePoint]:
    """A proposal with a period of its own is quoted for the mean period.

    `cap_cost` is what its daily cap costs, however little it is promised.
    """
    parts = [window.part for window in without.outlook.windows if window.commitment == own[-1]]
    periods = sum(max(1.0, part) for part in parts)  # a window may stand for several short ones

    def at(bound: float) -> CurvePoint:
        if sign * (bound - anyway) <= 0:
            return CurvePoint(bound, cap_cost, 0.0)
        forward = planned(bound)
        margins = (
            b.marginal_cost for b in forward.bounds if b.window.commitment in own and b.sign == sign
        )
        cost = max(0.0, without.worth - forward.worth)
        return CurvePoint(bound, cap_cost + cost / periods, sum(margins) / len(parts))

    return at


def _with_the_risk(result: Quote, alone: Quote, sign: int) -> Quote:
    """The rehearsal lacked the uneven rivals, which add their cost and leave less to spare."""
    rehearsed, (low, high) = alone.expected_cost or 0.0, alone.expected_cost_range or (0.0, 0.0)
    cost = result.expected_cost = max(result.cost, rehearsed + result.cost - alone.cost)
    spread = (high / low) ** 0.5 if low else 1.0
    result.expected_cost_range = cost / spread, cost * spread
    error = Tuning().least_drift * max(abs(result.most), abs(result.asked), 1e-300)
    spare, spare_alone = (
        NormalDist().cdf(sign * (own.most - own.asked) / error) for own in (result, alone)
    )
    result.chance = min((alone.chance or 0.0) * spare / max(spare_alone, 1e-9), 1.0)
    if result.state == "unreachable":
        result.chance = min(result.chance, spare)
    return result
