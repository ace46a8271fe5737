"""Warnings about a plan or an edit that would lead to a surprising bill.

A `Prospect` is what is `owed`, and the most that is still `to_come`, on one `side` of an edit:
before it or after it. Its `first_charges` has the first charge of each account's open run, whose
`billed_before` is how much of the order earlier runs have used up.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction

from pacerank.billing.charges import Charge
from pacerank.billing.invoice import Issued
from pacerank.billing.lines import units_text
from pacerank.billing.preview import who
from pacerank.billing.prospect import Debt, Prospect
from pacerank.billing.terms import customer_key
from pacerank.delivery.plan_warning import PlanWarning
from pacerank.errors import listed, plain, quoted
from pacerank.plan.commitment import ACCOUNT_LENGTH, Commitment
from pacerank.plan.currency import money_text, with_currency
from pacerank.plan.plan import Plan

LastInvoice = Callable[[str], Issued | None]  # looks up a customer's last invoice


def unbillable_warnings(plan: Plan) -> list[PlanWarning]:
    names = [
        commitment.name
        for commitment in plan.commitments
        if commitment.rate and commitment.at_most is None and (commitment.at_least or 0) <= 0
    ]
    if not names:
        return []
    text = (
        f"The rate of {listed([quoted(name) for name in names])} bills nothing: units are billed up "
        "to at_most, or with none up to at_least, which is not above 0. Give at_most, the most that "
        "may be billed."
    )
    return [PlanWarning(text, tuple(names))]


def edit_warnings(before: Prospect, after: Prospect, last_invoice: LastInvoice) -> Iterator[str]:
    earlier = {commitment.account: commitment for commitment in before.side.plan.commitments}
    moved_accounts = set()
    for commitment in after.side.plan.commitments:
        was = earlier.get(commitment.account)
        if not (was and commitment.account in after.side.runs):
            continue
        if customer_key(was.customer) != customer_key(commitment.customer):
            moved_accounts.add(commitment.account)
            yield _customer_warning(was, commitment, after)
    yield from _invoice_warnings(before, after, last_invoice)
    yield from _used_order_warnings(before, after, moved_accounts)


def _customer_warning(old: Commitment, new: Commitment, after: Prospect) -> str:
    first = who(old.customer)
    second = who(new.customer)
    text = f"This edit moves {quoted(new.name)} from {first} to {second}."
    if new.account not in after.side.running:
        return f"{text} Nothing of it is still to be billed, and what has closed stays as it was."
    to_come = _money_of(after.to_come, new, after)
    if old.customer is None:
        return (
            f"{text} All of its running period or flight is billed to {second}: "
            f"{_money_of(after.owed, new, after)} so far, and up to {to_come} more."
        )
    return (
        f"{text} What it has delivered until now is billed to {first}: "
        f"{_money_of(after.owed, old, after)}. The rest of the order is billed to {second}: "
        f"up to {to_come} in this period or flight."
    )


def _money_of(amounts: Mapping[Debt, Fraction], deal: Commitment, after: Prospect) -> str:
    """A deal's amount in words, in each of the currencies that it has been sold in."""
    currencies = {run.terms.currency for run in after.side.runs[deal.account]}
    parts = []
    for currency in sorted(currencies, key=str):
        amount = amounts.get(Debt(customer_key(deal.customer), currency, deal.account))
        if amount:
            parts.append(_money(amount, currency))
    return " and ".join(parts) or _money(Fraction(0), after.side.plan.currency)


def _used_order_warnings(
    before: Prospect, after: Prospect, already_warned: set[str]
) -> Iterator[str]:
    """Warn of deals that an edit leaves with more of their order already billed.

    A deal with `each` gets one warning, and not one for each value.
    """
    for account, charge in sorted(after.first_charges.items()):
        deal = account[:ACCOUNT_LENGTH]
        known = before.first_charges.get(account)
        if deal not in already_warned and charge.billed_before > (
            known.billed_before if known else 0
        ):
            already_warned.add(deal)
            yield _used_order_warning(charge)


def _used_order_warning(charge: Charge) -> str:
    terms = charge.run.terms
    order = f"the order {quoted(terms.id)}" if terms.id else "an order"
    billed = f"{units_text(charge.billed_before)} of the {units_text(charge.ordered)} ordered"
    left = charge.ordered - charge.billed_before
    rest = f"only {units_text(left)} more"
    if charge.price.is_fee and charge.ordered:
        billed = f"{plain(100 * min(1, charge.billed_before / charge.ordered), 4)}% of its fee"
        rest = "only the rest"
    return (
        f"{quoted(terms.name + charge.value)} is booked under {order}, which is already billed for "
        f"{billed}. Whatever it delivers, {rest if left > 0 else 'nothing more'} can be billed. "
        "If this is a new order, give it a new id."
    )


def _invoice_warnings(
    before: Prospect, after: Prospect, last_invoice: LastInvoice
) -> Iterator[str]:
    debts = before.owed.keys() | after.owed.keys()
    changed = (debt for debt in debts if before.owed.get(debt, 0) != after.owed.get(debt, 0))
    customers = sorted({debt.customer for debt in changed if debt.customer})
    invoices = {customer: issued for customer in customers if (issued := last_invoice(customer))}
    was = _invoiced(before, invoices)
    now = _invoiced(after, invoices)
    for customer, issued in invoices.items():
        differences = [
            _money(now[customer][currency] - was[customer][currency], currency)
            for currency in sorted({*was[customer], *now[customer]}, key=str)
            if now[customer][currency] != was[customer][currency]
        ]
        if differences:
            yield (
                f"This edit restates delivery that {quoted(customer)} has been invoiced for, up to "
                f"invoice {issued.invoice.number}. That stays as it was issued, and the next invoice "
                f"adjusts it by {' and '.join(differences)}."
            )


def _invoiced(
    prospect: Prospect, invoices: Mapping[str, Issued]
) -> dict[str, dict[str | None, Fraction]]:
    """By customer and currency, what is owed for the time up to the customer's last invoice.

    It is only for comparing the two sides of an edit, so it leaves out runs that no edit touches.
    """
    totals: dict[str, dict[str | None, Fraction]] = defaultdict(lambda: defaultdict(Fraction))
    for charge in prospect.charges if invoices else ():
        terms = charge.run.terms
        customer = customer_key(terms.customer)
        if charge.run.term and customer and customer in invoices:
            until = invoices[customer].until
            units = sum(billable for _, last, _, billable in charge.steps if last < until)
            totals[customer][terms.currency] += charge.price.of(units)
    return totals


def _money(amount: Fraction, currency: str | None) -> str:
    return with_currency(money_text(amount, currency), currency)
