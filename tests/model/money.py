"""What is owed, reckoned naively and in fractions: for each delivery, which order, which bound, which price.

It shares no code with pacerank.
"""

import math
from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

from tests.model.happenings import delivery_to
from tests.model.orders import Orders, Sale, has_a_price
from tests.model.reference import amount_of
from tests.model.rules import is_flight, term_of

COINS = {None: Fraction(1, 100), "EUR": Fraction(1, 100), "JPY": 1, "KWD": Fraction(1, 1000)}
_MILLION = 1_000_000  # units are billed to six decimal places


class Debit(NamedTuple):
    """What one page or event gave to one sale, and what is owed for it. `value` is that of `each`."""

    time: float
    sale: Sale
    value: str | None
    commitment: dict
    plan: dict
    ordered: Fraction
    delivered: Fraction
    billable: Fraction

    @property
    def price(self):
        """Of one unit."""
        c = self.commitment
        if "fee" in c:
            return exact(c["fee"]) / exact(c["at_least"])
        rates = [c["rate"], *self.later_rates]
        return exact(rates[-1]) / c.get("per", 1)

    @property
    def later_rates(self):
        changes = self.commitment.get("rate_changes", [])
        return [change["rate"] for change in changes if change["start"] <= self.time]

    @property
    def amount(self):
        return self.billable * self.price

    @property
    def customer(self):
        return self.commitment.get("customer")

    @property
    def currency(self):
        return self.plan["currency"]


def exact(number):
    return Fraction(str(number))


def to_the_coin(amount, currency):
    """A half is rounded up."""
    coin = COINS[currency]
    return coin * math.floor(amount / coin + Fraction(1, 2))


def debits_of(reference):
    """All that was ever delivered at a price."""
    orders = Orders(reference.edits)
    debits = {}  # by sale and value
    since = {}  # likewise, the time from which the order's debits count against the bound
    for (sale, value), deliveries in _deliveries_by_sale(reference, orders).items():
        earlier = [
            other
            for other, its_value in debits
            if its_value == value and orders.are_of_one_order(other, sale)
        ]
        starts = [since[other, value] for other in earlier if orders.is_made_good_by(other, sale)]
        since[sale, value] = min([orders.counts_since(sale), *starts])
        counted = [d for other in earlier for d in debits[other, value]]
        counted = [debit for debit in counted if debit.time >= since[sale, value]]
        debits[sale, value] = list(_bill(reference, orders, sale, value, deliveries, counted))
    return [debit for some in debits.values() for debit in some]


def _deliveries_by_sale(reference, orders):
    """By sale and value, each page or event with its units. All is in order of time."""
    found = defaultdict(list)
    for happening in sorted(reference.pages + reference.events, key=lambda each: each.time):
        for deal, c in happening.deals.items():
            delivery = delivery_to(c, happening)
            if delivery is None:
                continue
            sale = orders.sale_of(deal, happening)
            if not has_a_price(orders.commitment(sale)):
                continue
            for value in sorted(delivery.values) if "each" in c else [None]:
                found[sale, value].append((happening, Fraction(amount_of(c, [delivery], value))))
    return found


def _bill(reference, orders, sale, value, deliveries, counted):
    """`counted` are the order's earlier debits that count against this sale's bound."""
    c = orders.commitment(sale)
    plan = orders.plan(sale)
    first_happening, _ = deliveries[0]
    ordered = _to_six_places(_bound(c, _carried(reference, sale.deal, value, first_happening)))
    room = max(0, ordered - _used_up(c, plan, counted))
    if orders.is_paused_throughout(sale):
        room = 0
    so_far = 0
    for happening, units in deliveries:
        delivered = _to_six_places(so_far + units) - _to_six_places(so_far)
        so_far += units
        billable = min(delivered, room)
        room -= billable
        yield Debit(happening.time, sale, value, c, plan, ordered, delivered, billable)


def _bound(c, carried):
    if "fee" in c:
        return c["at_least"]
    if "at_most" in c:
        return c["at_most"]
    return c["at_least"] + carried


def _used_up(c, plan, debits):
    """In units. Under a fee, the money that was billed counts too."""
    units = sum(debit.billable for debit in debits)
    if "fee" not in c:
        return units
    money = sum(debit.amount for debit in debits if debit.currency == plan["currency"])
    paid_for = money / exact(c["fee"]) * exact(c["at_least"])
    return max(units, Fraction(math.ceil(paid_for * _MILLION), _MILLION))


def _carried(reference, deal, value, happening):
    """What `carry_over` added to the floor of the history's row that has this page or event."""
    term = happening.billed.get(deal)
    c = reference.deals.get(deal)
    running = c and term_of(c, reference.plan, reference.now)
    if term is None or (term == running and reference.now < term.end):
        return 0 if is_flight(c) else reference.carried(deal, c, reference.plan, running, value)
    row = reference.rows[deal, term]
    return reference.carried(deal, row.commitment, row.plan, term, value) if row.owed else 0


def _to_six_places(units):
    return Fraction(round(Fraction(units) * _MILLION), _MILLION)
