"""A statement: what is owed as things now stand, for the periods and flights that have closed."""

from collections.abc import Callable
from fractions import Fraction

from msgspec import Struct

from pacerank.billing.charges import Charge
from pacerank.billing.lines import Line, currencies_text, line_of
from pacerank.billing.reckoning import Reckoning
from pacerank.errors import InputError
from pacerank.plan.commitment import ACCOUNT_LENGTH
from pacerank.plan.currency import coins_of, coins_text, shared_out
from pacerank.plan.periods import Span


class Statement(Struct):
    """Lines of what is owed, oldest first. They add up to `total`, the exact sum rounded once."""

    customer: str | None
    currency: str | None
    total: str
    lines: list[Line]


def statement_of(
    reckoning: Reckoning, span_in: Callable[[str], Span], currency: str | None = None
) -> Statement:
    """The statement for the runs that closed in a span, which `span_in` gives for a time zone.

    Each run is dated in the time zone that it had, so no later edit can move it to another month.
    With a `currency`, only lines in that currency are taken. An empty one asks for the lines that
    have none.
    """
    charges = [charge for charge in reckoning.charges() if _closed_in(charge, span_in)]
    if currency is not None:
        charges = [charge for charge in charges if (charge.run.terms.currency or "") == currency]
    currencies = {charge.run.terms.currency for charge in charges}
    if len(currencies) > 1:
        cause = f"these lines are in {currencies_text(currencies)}, which cannot be added up"
        raise InputError.at("currency", f"{cause}; ask for one currency at a time")
    label = currencies.pop() if currencies else currency or reckoning.currency
    places = {account: place for place, account in enumerate(reckoning.orders.stints)}
    charges.sort(key=lambda charge: _place_of(charge, places))
    amounts = [charge.amount for charge in charges]
    # The total is rounded once, and then shared out among the lines.
    total = coins_of(sum(amounts, Fraction(0)), label)
    lines = [
        line_of(charge, reckoning.id_of(charge), coins_text(coins, label))
        for charge, coins in zip(charges, shared_out(total, amounts, label))
    ]
    return Statement(reckoning.customer, label, coins_text(total, label), lines)


def _closing_of(charge: Charge) -> float | None:
    """When a charge became final, or None if its run is still open."""
    # A run with no `term` is a series of whole periods, each of which closes at its own end.
    return charge.run.closed_at if charge.run.term else charge.term.end


def _closed_in(charge: Charge, span_in: Callable[[str], Span]) -> bool:
    closed_at = _closing_of(charge)
    span = span_in(charge.run.terms.timezone)
    return closed_at is not None and span.start < closed_at <= span.end


def _place_of(charge: Charge, places: dict[str, int]) -> tuple[object, ...]:
    """A charge's key for sorting.

    Deals that close together stand in the order in which they were sold. The values of one
    deal's `each` stand with the worst delivery first.
    """
    terms = charge.run.terms
    badness = charge.delivered if terms.at_least is not None else -charge.delivered
    place = places[charge.account[:ACCOUNT_LENGTH]]
    is_flight = terms.period is None
    return _closing_of(charge), charge.term.start, is_flight, place, charge.span.start, badness
