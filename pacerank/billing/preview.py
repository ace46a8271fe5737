"""What an edit of the plan does to what is owed, in money.

A `Side` is some accounts' terms before the edit or after it. A `Prospect` is what is `owed` on one
side, and the most that is still `to_come`. `Orders` holds every account's stints.
"""

from collections import defaultdict
from collections.abc import Mapping
from fractions import Fraction

from msgspec import Struct

from pacerank.billing.prospect import Debt, Prospect, Side
from pacerank.billing.terms import Orders, Stint, customer_key
from pacerank.delivery.owing import looks_back
from pacerank.errors import quoted
from pacerank.plan.currency import money_text, with_currency
from pacerank.plan.plan import Plan

_Payer = tuple[str | None, str | None]  # a customer and a currency


class Owed(Struct):
    """What one customer owes in one currency for the deals that an edit touches, invoiced or not.

    `can_bill_before` and `can_bill_after` are the most that the running periods and flights of
    those deals can still add. Money is exact decimal text.
    """

    customer: str | None
    currency: str | None
    before: str
    after: str
    can_bill_before: str
    can_bill_after: str
    text: str


def sells(plan: Plan) -> bool:
    return any(commitment.is_sold for commitment in plan.commitments)


def sides_of(orders: Orders, old: Plan, new: Plan, version: int) -> tuple[Side, Side]:
    """The terms before an edit and after it.

    Both sides have the accounts that the edit touches, and those that share an order with one of
    them.
    """
    time = new.lineage.time
    edited = orders.edit_to(new, time, version).stints
    touched = edited.keys() | (_carrying(old) ^ _carrying(new))
    stints = dict(orders.stints)
    for account, stint in edited.items():
        stints[account] = [*stints.get(account, []), stint]
    touched_orders = {order for account in touched for order in _orders_of(stints.get(account, []))}
    accounts = [
        account
        for account, account_stints in stints.items()
        if touched_orders & _orders_of(account_stints)
    ]
    before = {account: orders.stints.get(account, []) for account in accounts}
    after = {account: stints[account] for account in accounts}
    return Side(old, before, time), Side(new, after, time)


def owed_between(before: Prospect, after: Prospect) -> list[Owed]:
    """What is owed before and after an edit, for each customer and currency where it differs."""
    columns = [
        _by_payer(amounts) for amounts in (before.owed, after.owed, before.to_come, after.to_come)
    ]
    # Those who pay for a deal with `each` get a row even if nothing changes for the known values.
    with_values = {
        (customer_key(run.terms.customer), run.terms.currency)
        for run in after.side.running.values()
        if run.terms.has_values
    }
    payers = with_values.union(*columns)
    rows = []
    for payer in sorted(payers, key=lambda payer: (payer[0] or "", payer[1] or "")):
        customer, currency = payer
        amounts = [money_text(column[payer], currency) for column in columns]
        owed_before, owed_after, to_come_before, to_come_after = amounts
        is_unchanged = owed_before == owed_after and to_come_before == to_come_after
        if is_unchanged and payer not in with_values:
            continue
        owed = _movement(owed_before, owed_after, currency)
        to_come = _movement(to_come_before, to_come_after, currency)
        text = (
            f"What {who(customer)} owes for these deals {owed}. What their "
            f"running periods and flights can still bill {to_come}."
        )
        if payer in with_values:
            text += " Under each, that is for the values that are known so far."
        rows.append(
            Owed(customer, currency, owed_before, owed_after, to_come_before, to_come_after, text)
        )
    return rows


def who(customer: str | None) -> str:
    return "the unnamed customer" if customer is None else quoted(customer)


def _movement(old: str, new: str, currency: str | None) -> str:
    if old == new:
        return f"stays at {with_currency(new, currency)}"
    return f"goes from {old} to {with_currency(new, currency)}"


def _carrying(plan: Plan) -> set[str]:
    """The accounts whose promise for a period depends on how the period before ended."""
    return {commitment.account for commitment in plan.commitments if looks_back(commitment)}


def _orders_of(stints: list[Stint]) -> set[tuple[object, ...]]:
    """The keys of all the deals that an account has counted. Accounts of one order share a key."""
    return {stint.terms.deal for stint in stints if stint.terms}


def _by_payer(amounts: Mapping[Debt, Fraction]) -> dict[_Payer, Fraction]:
    totals: dict[_Payer, Fraction] = defaultdict(Fraction)
    for debt, amount in amounts.items():
        totals[debt.customer, debt.currency] += amount
    return totals
