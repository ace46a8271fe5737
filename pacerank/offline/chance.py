"""The chance that a quoted deal is kept, and the amount that has nine chances in ten.

The most that the deal's days will really allow is taken to be normal. Its mean is what the deal can
reach on the sample, and its variance relative to that mean is

    σ² = v · (1 / cycles ahead + 1 / cycles seen + lasting) + 1 / events + volume²

where v is the variance between the sample's cycles. A cycle is the day, or a shorter period. The
first two terms are the errors of a mean over the deal's cycles and over the sample's, and `lasting`
allows for a shift that outlasts the sample. 1 / events is the Poisson noise of an observed count.
`volume` is the error of the traffic forecast, and counts only while that is rough.
"""

import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from pacerank.arrays import TINY, Floats
from pacerank.delivery.quote import LIKELY, Quote
from pacerank.errors import plain
from pacerank.pacing.bookings import Evidence
from pacerank.plan.enforcement import is_enforced
from pacerank.plan.meters import OBJECTIVE, SESSIONS, Meters
from pacerank.plan.periods import DAY, Span
from pacerank.solver.ceilings import FULL_EFFORT
from pacerank.solver.hindsight import measured
from pacerank.solver.pages import Pages
from pacerank.solver.program import Rows, sizes_of

# The prior on the relative spread between cycles, and how many cycles it weighs as.
_USUAL_SPREAD = 0.2
_CYCLES_ASSUMED = 2
_LASTING = 0.1  # the variance of a shift that outlasts the sample, relative to that between cycles
_ROUGH_VOLUME = 0.3  # the relative error of a traffic forecast with less than a cycle to go by
_MOST_CYCLES = 28  # only the sample's last cycles are compared


def add_chance(
    quote: Quote, meters: Meters, pages: Pages, evidence: Evidence, uncrowded: float
) -> None:
    """Add the deal's chance, and its likely amount, to the quote.

    `uncrowded` is the most that the deal could get before the plan of the coming days allowed for
    all its rivals.
    """
    plan = meters.plan
    deal = plan.commitments[-1]
    sign = 1 if quote.asked == deal.at_least else -1
    if is_enforced(deal, sign):
        quote.judge(1.0, None)  # the workers enforce a hard cap
        return
    reach = _affordable(quote, meters, pages, evidence, sign)
    amounts, per_session = _by_cycle(meters, pages, sign)
    periods = plan.usual_periods_of(deal)
    cycles = periods * plan.calendar.seconds / min(DAY, plan.calendar.seconds)

    # An average or a share varies only in the part that prices can move, and not with the traffic.
    is_total = deal.measure == "total"
    size = max(abs(reach), abs(quote.asked) * (sign < 0))
    varying_part = 1.0 if is_total else min(1.0, abs(quote.most - quote.anyway) / (size or 1.0))
    usual_spread = _USUAL_SPREAD * varying_part
    deviations = amounts / amounts.mean() - 1 if amounts.any() else amounts
    cycles_seen = max(1, len(amounts))
    between_cycles = (deviations @ deviations + _CYCLES_ASSUMED * usual_spread**2) / (
        cycles_seen - 1 + _CYCLES_ASSUMED
    )
    variance = between_cycles * (1 / max(1.0, cycles) + 1 / cycles_seen + _LASTING)
    variance += is_total * evidence.is_rough * _ROUGH_VOLUME**2
    variance += (is_total and deal.count == "observed") / max(1.0, size)

    # Rivals are served first, so when supply is low the deal loses more than its own share.
    centre = reach
    error = math.sqrt(variance * size * max(size, abs(uncrowded) * (reach == quote.most))) + TINY
    limit = sign * math.inf
    supply = per_session * evidence.period_sessions * periods
    cap = next(
        (commitment for commitment in plan.commitments if commitment.cap_of == quote.name), deal
    )
    if sign > 0 and is_total and cap.hard and reach == quote.most >= uncrowded * (1 - 1e-3):
        # The deal's own daily cap is what limits it. That limit is certain, and only the supply is
        # not.
        centre = max(reach, supply)
        error = math.sqrt(variance) * centre + TINY
        limit = reach
    chance = NormalDist().cdf(sign * (centre - quote.asked) / error)
    if sign * quote.asked > sign * limit * (1 + 1e-9) or quote.state == "no_supply":
        chance = float(sign < 0)
    # The amount that has the chance `LIKELY`, which is nine in ten.
    safe = sign * min(sign * centre - NormalDist().inv_cdf(LIKELY) * error, sign * limit)
    quote.judge(chance, _rounded(safe, sign) if safe > 0 else None)


def _affordable(quote: Quote, meters: Meters, pages: Pages, evidence: Evidence, sign: int) -> float:
    """The amount that the deal can reach within its `max_price` and the plan's `max_cost`."""
    plan = meters.plan
    reach = quote.most
    deal = plan.commitments[-1]
    limits = {"Its max_price": (deal.max_price, [point.marginal_cost for point in quote.curve])}
    if plan.max_cost is not None and (sign > 0 or deal.measure != "total"):
        totals = pages.totals(np.eye(1, len(meters), OBJECTIVE)[0]).sum(axis=0)
        sessions = evidence.period_sessions * plan.usual_periods_of(deal)
        unpriced = totals[OBJECTIVE] / totals[SESSIONS] * sessions
        left = plan.max_cost * abs(unpriced) - max(0.0, unpriced - quote.objective)
        limits["The plan's max_cost"] = (left, [point.cost for point in quote.curve])
    for name, (limit, values) in limits.items():
        if limit is not None and limit < values[-1]:
            bound = float(np.interp(limit, values, [point.bound for point in quote.curve]))
            quote.remarks.append(f"{name} stops it at about {plain(bound, 3)}.")
            reach = sign * min(sign * reach, sign * bound)
    return reach


def _by_cycle(meters: Meters, pages: Pages, sign: int) -> tuple[Floats, float]:
    """What the deal gets at its highest price: in each whole cycle of the sample, and from one session."""
    plan = meters.plan
    index = len(meters.plan.commitments) - 1
    rows = Rows.of(meters)
    rows = rows.take(np.flatnonzero((rows.commitment == index) & (rows.sign == sign)))
    gains = rows.gains(FULL_EFFORT * sizes_of(rows, pages).unit)
    gains[OBJECTIVE] = 1.0
    pages = pages.take(np.argsort(pages.times, kind="stable"))
    cycle = min(DAY, plan.calendar.seconds)
    count = min(_MOST_CYCLES, int(np.ptp(pages.times) / cycle + 0.1))
    starts = pages.times[-1] - cycle * np.arange(count, 0, -1)
    edges = np.array([0, *np.searchsorted(pages.times, starts), len(pages)])
    totals = replace(pages, edges=edges).totals(gains)
    amounts = []
    for start, sums in zip(starts.tolist(), totals[1:]):
        busyness = plan.traffic.usual_seconds(Span(start, start + cycle)) / cycle
        if busyness and sums[meters.sessions[index]] + sums[meters.amount[index]]:
            is_total = plan.commitments[index].measure == "total"
            amounts.append(measured(meters, index, sums) / (busyness if is_total else 1.0))
    per_session = totals[:, meters.amount[index]].sum() / totals[:, SESSIONS].sum()
    return np.array(amounts), float(per_session)


def _rounded(amount: float, sign: int) -> float:
    """Round to three digits, down for a floor and up for a cap."""
    step = 10.0 ** (math.floor(math.log10(amount)) - 2)
    return float(f"{sign * math.floor(sign * amount / step + 1e-6) * step:.3g}")
