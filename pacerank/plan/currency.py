"""Round amounts of money to their currency's smallest coin, and write them. All sums are exact."""

import math
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache

from iso4217 import Currency

_USUAL_PLACES = 2
_HALF = Fraction(1, 2)


@lru_cache(maxsize=64)
def places_of(currency: str | None) -> int:
    """A currency's decimal places in ISO 4217, or two for any other label.

    >>> places_of("JPY"), places_of("kwd"), places_of("credits")
    (0, 3, 2)
    """
    try:
        places = Currency((currency or "").strip().upper()).exponent
    except ValueError:
        return _USUAL_PLACES
    return _USUAL_PLACES if places is None else places


def coins_of(amount: Fraction, currency: str | None) -> int:
    """An amount as a whole number of the smallest coin. A half is rounded away from 0."""
    return _rounded(amount * 10 ** places_of(currency))


def coins_text(coins: int, currency: str | None) -> str:
    """
    >>> coins_text(-5, "EUR"), coins_text(319, "JPY")
    ('-0.05', '319')
    """
    places = places_of(currency)
    whole, part = divmod(abs(coins), 10**places)
    sign = "-" if coins < 0 else ""
    return f"{sign}{whole}.{part:0{places}}" if places else f"{sign}{whole}"


def money_text(amount: Fraction, currency: str | None) -> str:
    return coins_text(coins_of(amount, currency), currency)


def with_currency(amount: str, currency: str | None) -> str:
    return f"{amount} {currency}" if currency else amount


def rate_text(rate: str, currency: str | None) -> str:
    """Decimal text with the currency's places, or with more if it needs them.

    >>> rate_text("4.5", "EUR"), rate_text("0.1250", "EUR"), rate_text("3E+2", "JPY")
    ('4.50', '0.125', '300')
    """
    whole, _, part = f"{Decimal(rate):f}".partition(".")
    part = part.rstrip("0").ljust(places_of(currency), "0")
    return f"{whole}.{part}" if part else whole


def shared_out(total: int, amounts: Sequence[Fraction], currency: str | None) -> list[int]:
    """The amounts in coins, rounded so that they add up to `total` coins.

    Each is rounded by itself. Then those that were rounded furthest the wrong way move by one coin.

    >>> shared_out(1, [Fraction("0.004"), Fraction(0), Fraction("0.003")], "EUR")
    [1, 0, 0]
    """
    exact = [amount * 10 ** places_of(currency) for amount in amounts]
    coins = [_rounded(amount) for amount in exact]
    missing = total - sum(coins)
    step = 1 if missing > 0 else -1
    movable = [place for place, amount in enumerate(exact) if missing and amount]
    movable.sort(key=lambda place: step * float(coins[place] - exact[place]))
    for moved in range(abs(missing) if movable else 0):
        coins[movable[moved % len(movable)]] += step
    return coins


def _rounded(amount: Fraction) -> int:
    size = math.floor(abs(amount) + _HALF)
    return -size if amount < 0 else size
