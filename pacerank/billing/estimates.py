"""Estimates fees and costs in money where there is no bill yet: in a quote, and in the status.

Only the total delivery is known there, so it is assumed to be spread evenly over time.

A *standing* is one commitment's row in the status. The commitment for one value of `each` names the
whole deal as its `family`.
"""

from collections.abc import Iterable
from fractions import Fraction
from itertools import pairwise

from pacerank.billing.prices import bound_of, is_flat, millionths, price_at
from pacerank.billing.terms import Terms
from pacerank.delivery.progress import Progress
from pacerank.delivery.quote import Quote, QuoteMoney
from pacerank.delivery.status import Standing, StandingMoney
from pacerank.plan.commitment import Commitment
from pacerank.plan.currency import money_text
from pacerank.plan.families import REST
from pacerank.plan.periods import Span
from pacerank.plan.plan import Plan


def with_money(quote: Quote, plan: Plan, now: float = 0.0) -> Quote:
    """The quote with its fee and its costs in money.

    `plan` has one commitment for each value of `each`. The fee is for the period that contains
    `now`.
    """
    fee = _quoted_fee(quote, plan, now)
    quote.cost_unit = plan.cost_unit
    if fee is not None:
        quote.fee = money_text(fee, plan.currency)
    if plan.objective_value is not None:
        cost = quote.cost if quote.expected_cost is None else quote.expected_cost
        expected = _worth(cost, plan)
        low, high = quote.expected_cost_range or (cost, cost)
        margin = None
        if quote.fee is not None:
            margin = money_text(Fraction(quote.fee) - Fraction(expected), plan.currency)
        likely = (_worth(low, plan), _worth(high, plan))
        quote.money = QuoteMoney(_worth(quote.cost, plan), expected, likely, margin)
    if quote.fee or quote.money:
        quote.currency = plan.currency
    return quote


def add_money(standings: Iterable[Standing], plan: Plan, progress: Progress) -> None:
    """Give each standing its cost and its fee so far. The plan must have an `objective_value`."""
    by_name = {commitment.name: commitment for commitment in plan.commitments}
    for standing in standings:
        deal = by_name[standing.family or standing.name]
        fee = None
        if deal.is_sold:
            fee = money_text(_fee_so_far(standing, deal, plan, progress), plan.currency)
        standing.money = StandingMoney(_worth(standing.cost, plan), fee)


def _quoted_fee(quote: Quote, plan: Plan, now: float) -> Fraction | None:
    """The fee for the quoted deal. Under `each`, there is one only if all values would pay the same."""
    members = [other for other in plan.commitments if (other.family or other.name) == quote.name]
    proposed = members[0]
    may_differ = quote.state != "reachable" or proposed.at_most is not None
    if not proposed.is_sold or (len(members) > 1 and may_differ):
        return None
    # The delivery is the floor that was `asked`, up to the `most` that can be reached. If the deal
    # would get more `anyway`, with no price, the delivery is that.
    floor = min(quote.asked, quote.most) if quote.asked == proposed.at_least else 0.0
    terms = Terms.of(proposed, plan)
    window = terms.term_at(now).within(terms.flight)
    # Count the values that pay. That leaves out `REST`, which is promised no floor.
    values = sum(other.at_least == proposed.at_least for other in members)
    return values * _fee_for(terms, max(floor, quote.anyway), window, bound_of(terms))


def _fee_so_far(standing: Standing, deal: Commitment, plan: Plan, progress: Progress) -> Fraction:
    window = progress.window(deal)
    so_far = Span(window.start, min(window.end, progress.now))
    if so_far.end <= so_far.start or progress.excuse(deal) == "paused":
        return Fraction(0)
    terms = Terms.of(deal, plan)
    carried = (standing.at_least or 0.0) - (deal.at_least or 0.0)
    bound = bound_of(terms, carried, is_rest=standing.name == f"{deal.name}[{REST}]")
    fee = _fee_for(terms, standing.delivered, so_far, bound)
    return fee * Fraction(so_far.seconds / window.seconds) if is_flat(terms) else fee


def _fee_for(terms: Terms, delivered: float, span: Span, bound: float) -> Fraction:
    """The fee for a delivery that is spread evenly over the span.

    `delivered` is in the unit of the commitment's bounds.
    """
    if is_flat(terms):
        floor = terms.at_least or 0.0
        delivered = delivered / floor if floor > 0 else 1.0
    changes = [start for start, _ in terms.rate_changes if span.start < start < span.end]
    fee = Fraction(0)
    billed = 0
    for start, end in pairwise([span.start, *changes, span.end]):
        so_far = delivered * ((end - span.start) / span.seconds)
        billable = millionths(max(0.0, min(so_far, bound)))
        fee += price_at(terms, start).of(billable - billed)
        billed = billable
    return fee


def _worth(cost: float, plan: Plan) -> str:
    """A cost in the objective, as text in money."""
    return money_text(Fraction(cost) * Fraction(plan.objective_value or 0), plan.currency)
