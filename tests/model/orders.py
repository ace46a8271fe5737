"""What the manual says of orders, asked of the list of edits: on which terms is a delivery billed?

It shares no code with pacerank. An edit is given by its place in the list.
"""

import math
from typing import NamedTuple

from tests.model.rules import Term, flight_of, is_flight, term_of


class Sale(NamedTuple):
    """A deal's period or flight, as the last edit that restated it has it.

    `closed_at` may be to come. An edit that moves the term into the middle of the old one leaves two
    sales, and the second `is_after_the_move`.
    """

    deal: int
    edit: int
    term: Term
    closed_at: float
    is_after_the_move: bool = False


def has_a_price(c):
    return "rate" in c or "fee" in c


class Orders:
    def __init__(self, edits):
        self._edits = edits

    def commitment(self, sale):
        return self._edits[sale.edit].deals[sale.deal]

    def plan(self, sale):
        return self._edits[sale.edit].plan

    def sale_of(self, deal, happening):
        """Follow a delivery through each edit that came while its period or flight was running."""
        edit = next(n for n, each in enumerate(self._edits) if each.deals is happening.deals)
        term = self._term(deal, edit, happening.time)
        for later in self._edits[edit + 1 :]:
            if term.end <= later.time:
                break
            if deal not in later.deals or self._changes_hands(deal, edit + 1):
                return Sale(deal, edit, term, later.time)
            moved = self._term(deal, edit + 1, later.time)
            if not moved.holds(happening.time):
                return Sale(deal, edit, term, later.time, moved.end <= happening.time)
            edit += 1
            term = moved
        return Sale(deal, edit, term, term.end)

    def is_paused_throughout(self, sale):
        if not self.commitment(sale).get("paused"):
            return False
        for edit, term in self._forerunners(sale):
            c = self._edits[edit].deals[sale.deal]
            began = self._edits[edit].time
            if self._is_first_sale(sale.deal, edit) and sale.deal in self._edits[edit - 1].deals:
                began = -math.inf
            if not c.get("paused"):
                in_force = Term(began, self._edits[edit + 1].time)
                if overlap(in_force, term, flight_of(c)):
                    return False
            if began <= term.start or self._changes_hands(sale.deal, edit):
                break
        return True

    def counts_since(self, sale):
        """A term that took the place of another goes on with its bound, unless it is a new kind of period."""
        since = sale.term.start
        period = self._period(sale.deal, sale.edit)
        for edit, term in self._forerunners(sale):
            earlier_period = self._period(sale.deal, edit)
            if period not in (None, earlier_period):
                break
            since = min(since, term.start)
            period = earlier_period
        return since

    def are_of_one_order(self, sale, other):
        shares_a_customer = self._customers_of(sale) & self._customers_of(other)
        return bool(shares_a_customer) and self._sold_as(sale.deal) == self._sold_as(other.deal)

    def is_made_good_by(self, flight, later):
        """With no id, a name that is used again for other dates is another order."""
        c = self.commitment(later)
        if not (is_flight(self.commitment(flight)) and is_flight(c)):
            return False
        return "id" in c or flight.deal == later.deal or overlap(flight.term, later.term)

    def _forerunners(self, sale):
        """Its edit and its term, and then those that they took the place of, latest first."""
        edit = sale.edit
        term = sale.term
        while True:
            yield edit, term
            time = self._edits[edit].time
            if self._is_first_sale(sale.deal, edit) or not self._was_unfinished(sale.deal, edit):
                return
            if term != self._term(sale.deal, edit, time):
                return
            edit -= 1
            term = self._term(sale.deal, edit, time)

    def _customers_of(self, sale):
        """All who had held its order by then. None stands for no customer."""
        stays = [n for n in range(sale.edit + 1) if self._is_on_the_books(sale.deal, n)]
        handovers = []
        for before, after in zip(stays, stays[1:]):
            giver = self._customer(sale.deal, before)
            if giver is None or self._was_unfinished(sale.deal, after):
                handovers.append({giver, self._customer(sale.deal, after)})
        customers = {self._customer(sale.deal, sale.edit)}
        for _ in handovers:
            customers = customers.union(*[pair for pair in handovers if pair & customers])
        return customers

    def _sold_as(self, deal):
        """A deal may get its id only later, so the last edit under which it could deliver decides."""
        latest_first = reversed(range(len(self._edits)))
        edit = next(n for n in latest_first if self._could_deliver(deal, n))
        c = self._edits[edit].deals[deal]
        return c.get("id"), None if "id" in c else c["name"], c["signal"]

    def _could_deliver(self, deal, edit):
        """Whether its term holds some time under this edit, or some that the edit restates."""
        if deal not in self._edits[edit].deals:
            return False
        time = self._edits[edit].time
        term = self._term(deal, edit, time)
        until = self._edits[edit + 1].time if edit + 1 < len(self._edits) else math.inf
        if overlap(term, Term(time, until)):
            return True
        restates = self._was_unfinished(deal, edit) and not self._changes_hands(deal, edit)
        return restates and overlap(term, self._term(deal, edit - 1, time), Term(-math.inf, time))

    def _is_on_the_books(self, deal, edit):
        """An order begins with the deal's first customer or price."""
        so_far = [each.deals[deal] for each in self._edits[: edit + 1] if deal in each.deals]
        is_sold = any("customer" in c or has_a_price(c) for c in so_far)
        return is_sold and deal in self._edits[edit].deals

    def _is_first_sale(self, deal, edit):
        return edit == 0 or not self._is_on_the_books(deal, edit - 1)

    def _was_unfinished(self, deal, edit):
        """Whether the deal had neither been removed nor ended when this edit came."""
        if deal not in self._edits[edit - 1].deals:
            return False
        time = self._edits[edit].time
        return time < self._term(deal, edit - 1, time).end

    def _changes_hands(self, deal, edit):
        giver = self._customer(deal, edit - 1)
        return giver not in (None, self._customer(deal, edit))

    def _customer(self, deal, edit):
        return self._edits[edit].deals.get(deal, {}).get("customer")

    def _period(self, deal, edit):
        c = self._edits[edit].deals[deal]
        return None if is_flight(c) else c.get("period", self._edits[edit].plan["period"])

    def _term(self, deal, edit, time):
        return term_of(self._edits[edit].deals[deal], self._edits[edit].plan, time)


def overlap(*terms):
    return max(term.start for term in terms) < min(term.end for term in terms)
