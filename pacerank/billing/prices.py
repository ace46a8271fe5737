"""The price and the most billable units under a deal's terms. Bills and quotes share these rules.

Units are counted in whole millionths, which drops the noise that adding up floats leaves.
"""

from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from pacerank.billing.terms import Terms, decimal_text

MILLION = 1_000_000


class Price(NamedTuple):
    """A price of `rate` for `per` units. A fee is treated as a rate whose `per` is the whole floor."""

    rate: str
    per: str
    is_fee: bool = False

    def of(self, millionths: int) -> Fraction:
        return millionths * _for_a_millionth(self.rate, self.per)


def is_flat(terms: Terms) -> bool:
    """Whether the terms have a fee that is not earned unit by unit, such as a fee for a share.

    Such a flat fee falls due when its period or flight ends.
    """
    return terms.fee is not None and (terms.measure != "total" or (terms.at_least or 0) <= 0)


def price_at(terms: Terms, time: float) -> Price:
    if terms.fee is not None:
        units = 1 if is_flat(terms) else terms.at_least
        return Price(terms.fee, decimal_text(Decimal(repr(units))), is_fee=True)
    rate = terms.rate or "0"
    for start, later_rate in terms.rate_changes:
        if start <= time:
            rate = later_rate
    return Price(rate, terms.per)


def bound_of(terms: Terms, carried: float = 0.0, is_rest: bool = False) -> float:
    """The most that is billed in one period or flight.

    `carried` is what the period before has added to the floor. `is_rest` is for the account that
    lumps together the values of `each` beyond its limit. A flat fee counts as one unit.
    """
    if is_flat(terms):
        return 1.0
    if terms.fee is None and terms.at_most is not None:
        return max(0.0, terms.at_most)
    if is_rest:  # the values beyond the limit of `each` are promised nothing
        return 0.0
    floor = terms.at_least or 0.0
    return max(0.0, floor if terms.fee is not None else floor + carried)


def millionths(units: float) -> int:
    return round(units * MILLION)


@lru_cache(maxsize=4096)
def _for_a_millionth(rate: str, per: str) -> Fraction:
    return Fraction(rate) / Fraction(per) / MILLION
