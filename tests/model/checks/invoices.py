"""Hold invoices to the naive reckoning, and to what must be so however an edit is read."""

from collections import Counter
from fractions import Fraction

from tests.model.money import exact, to_the_coin
from tests.model.reference import amount_of
from tests.model.rules import Term, is_flight

_ALL_TIME = Term(0, float("inf"))
_NOISE = Fraction(1, 10_000)  # of units, each of whose sums is rounded to six places


def check_sum(debits, invoices, unsure):
    """All are of one customer and currency. Delivery in the time `unsure` may be left for the next."""
    currency = invoices[0]["currency"]
    invoiced = sum(Fraction(invoice["total"]) for invoice in invoices)
    least = sum(debit.amount for debit in debits if debit.time < unsure.start)
    most = sum(debit.amount for debit in debits if debit.time < unsure.end)
    problem = f"invoiced {float(invoiced)}, owed {float(least)} to {float(most)}: {invoices}"
    assert to_the_coin(least, currency) <= invoiced <= to_the_coin(most, currency), problem


def check_nothing_is_billed_twice(reference, invoices):
    """No id is billed for more than it got. No flight is billed for more than was ever ordered of it."""
    by_id = Counter()
    by_order = Counter()
    for invoice in invoices:
        for line in invoice["lines"]:
            _, _, value = line["name"].partition("[")
            by_id[line["id"]] += exact(line["billable"])
            by_order[line["id"], line["signal"], value, line["customer"]] += exact(line["billable"])
    for id, billed in by_id.items():
        if stays := _stays_of(reference, id):
            deals = dict(stays).items()
            got = sum(amount_of(c, reference.deliveries(deal, _ALL_TIME)) for deal, c in deals)
            assert billed <= got + _NOISE, (id, billed, got)
    for order, billed in by_order.items():
        commitments = [c for _, c in _stays_of(reference, order[0])]
        if commitments and all(map(is_flight, commitments)):
            ordered = max(c.get(key, 0) for c in commitments for key in ("at_least", "at_most"))
            assert billed <= ordered, (order, billed, ordered)


def _stays_of(reference, id):
    """Each deal that has had this id, as each edit had it. There are none if one has been without it."""
    stays = [stay for edit in reference.edits for stay in edit.deals.items()]
    deals = {deal for deal, c in stays if "id" in c and c["id"] == id}
    stays = [(deal, c) for deal, c in stays if deal in deals]
    return stays if all(c.get("id") == id for _, c in stays) else []
