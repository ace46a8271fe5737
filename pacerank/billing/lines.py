"""Turns a charge into a line of a statement or an invoice.

A line's note mentions the *happenings* of the charge's run, which are edits such as a pause. It
also gives the charge's `billed_before`, which is how much of the order earlier charges used up.
"""

from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache
from zoneinfo import ZoneInfo

from msgspec import Struct

from pacerank.billing.charges import Charge
from pacerank.billing.prices import MILLION, Price, is_flat
from pacerank.billing.runs import Happening
from pacerank.delivery.history_rows import EVENTS
from pacerank.delivery.owing import EXCUSES
from pacerank.errors import listed, plain, quoted
from pacerank.parsing import iso_time
from pacerank.plan.currency import rate_text
from pacerank.plan.money import as_json

_HAPPENINGS: dict[Happening | str, str] = {**EVENTS, "handed": "Given to another customer at {}."}


class Line(Struct):
    """One line of a statement or an invoice. `billable` is what was delivered, up to `ordered`.

    `amount` is `billable` times `rate` over `per`. A `fee` is also shown as a `rate`, with the
    whole floor as `per`. Money is exact decimal text.
    """

    id: str | None
    name: str
    customer: str | None
    start: str
    end: str
    signal: str
    delivered: float
    billable: float
    rate: str
    per: float | str
    amount: str
    currency: str | None
    note: str | None
    ordered: float
    fee: str | None


def line_of(charge: Charge, id: str | None, amount: str) -> Line:
    terms = charge.run.terms
    rate, per, fee = shown_price(charge.price, terms.currency)
    return Line(
        id=id,
        name=terms.name + charge.value,
        customer=terms.customer,
        start=time_text(charge.span.start, terms.timezone),
        end=time_text(charge.span.end, terms.timezone),
        signal=terms.signal,
        delivered=charge.delivered / MILLION,
        billable=charge.billable / MILLION,
        rate=rate,
        per=per,
        amount=amount,
        currency=terms.currency,
        note=" ".join(notes_of(charge)) or None,
        ordered=charge.ordered / MILLION,
        fee=fee,
    )


@lru_cache(maxsize=4096)
def shown_price(price: Price, currency: str | None) -> tuple[str, float | str, str | None]:
    """A line's `rate`, `per` and `fee`."""
    rate = rate_text(price.rate, currency)
    return rate, as_json(Decimal(price.per)), rate if price.is_fee else None


@lru_cache(maxsize=4096)
def time_text(time: float, timezone: str) -> str:
    return iso_time(time, ZoneInfo(timezone))


def notes_of(charge: Charge) -> list[str]:
    run = charge.run
    notes = []
    if run.is_paused:
        notes.append(f"Nothing was owed, since {EXCUSES['paused']}.")
    elif not charge.ordered:
        notes.append("Nothing is billed, since nothing was ordered.")
    for time, what in run.happenings:
        notes.append(_HAPPENINGS[what].format(time_text(int(time), run.terms.timezone)))
    if is_flat(run.terms):
        if charge.billable < charge.ordered and not run.is_paused:
            notes.append(f"It earned {plain(100 * charge.billable / MILLION, 4)}% of its fee.")
    elif charge.billed_before and charge.ordered and charge.price.is_fee:
        share = min(1.0, charge.billed_before / charge.ordered)
        notes.append(f"Earlier lines count for {plain(100 * share, 4)}% of the order.")
    elif charge.billed_before:
        billed = units_text(charge.billed_before)
        notes.append(f"Earlier lines bill {billed} of the {units_text(charge.ordered)} ordered.")
    return notes


def units_text(millionths: int) -> str:
    return plain(millionths / MILLION, 15)


def currencies_text(currencies: Iterable[str | None]) -> str:
    return listed(sorted(quoted(name) if name else "no currency" for name in currencies))
