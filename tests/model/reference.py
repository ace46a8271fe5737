"""The manual's ledger, done naively: every page and event is kept in a list, and summed when asked.

It shares no code with pacerank.
"""

import math
from bisect import bisect_left, insort
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from tests.model.happenings import Event, Item, Page, delivery_to
from tests.model.rules import (
    QUARTER,
    Term,
    counts_at,
    flight_of,
    is_flight,
    known_by,
    listed_values,
    period_of,
    raised_floor,
    term_of,
    what_it_counts,
)

_NO_TERM = Term(0, 0)


@dataclass
class Row:
    """Of the history. `left_twice` says that edits took its deal out of the term more than once."""

    commitment: dict
    plan: dict
    owed: bool
    removed_at: float | None = None
    left_twice: bool = False  # the promise is that of the last stay which had anything to bill


class Edit(NamedTuple):
    time: float
    plan: dict
    deals: dict


class Reference:
    """A deal is a number that stays with a commitment for as long as that keeps its delivery.

    `pages`, `events` and `edits` are all that has happened, in order. The first edit is the first plan.
    """

    def __init__(self, plan, now):
        self.now = now
        self.plan = plan
        self.deals = dict(enumerate(plan["commitments"]))
        self.pages = []
        self.events = []
        self.edits = [Edit(-math.inf, plan, self.deals)]
        self.rows = {}  # by deal and term
        self._known = {known_by(c): deal for deal, c in self.deals.items()}
        self._deliveries = defaultdict(list)  # by deal, in the order of their times
        self._began = now  # a period that had ended by then leaves no debt, whatever an edit says
        self._billed_until = {}  # by deal, the end of the time in its rows that were cut short
        self._debts = {}  # remembered until anything happens, since each depends on the one before

    def add_page(self, request, reply, learned=None):
        """`learned` has, by an item's id, the signals that learning put in place of those sent."""
        sent = {item["id"]: item for item in request["items"]}
        shown = []
        for id, weight in zip(reply["ranking"], self.plan["positions"]):
            signals = sent[id]["signals"] | (learned or {}).get(id, {})
            yields = {signal: value * weight for signal, value in signals.items()}
            yields |= {"impression": 1, "distinct": 1, "exposure": weight}
            shown.append(Item(id, sent[id]["attributes"], yields))
        page = Page(self.now, request["context"], shown, self.plan, self.deals, request=request)
        page.arm = reply.get("arm")
        page.id = reply.get("page_id")
        self.pages.append(page)
        self._deliver(page)
        return page

    def add_event(self, item, context, page=None, slot=None):
        """With a `page`, it is late, and is dated, matched and billed as that is."""
        ranked_by = page or self
        event = Event(
            self.now, context, [item], ranked_by.plan, ranked_by.deals, page=page, slot=slot
        )
        if page:
            event.time = page.time
            event.billed = dict(page.billed)
        self.events.append(event)
        self._deliver(event)
        return event

    def advance(self, until):
        for deal, c in self.deals.items():
            time = self.now
            term = term_of(c, self.plan, time)
            while time < term.end <= until:
                self._close(deal, c, term)
                time = term.end
                term = term_of(c, self.plan, time)
        self.now = until

    def refuses(self, plan):
        """A flight that has ended cannot be given other dates in the past that overlap its own."""
        for deal, c in self._deals_of(plan).items():
            if deal in self.deals and is_flight(c) and is_flight(self.deals[deal]):
                old = flight_of(self.deals[deal])
                new = flight_of(c)
                overlap = max(old.start, new.start) < min(old.end, new.end)
                if old != new and overlap and max(old.end, new.end) <= self.now:
                    return True
        return False

    def edit(self, plan):
        deals = self._deals_of(plan)
        old_terms = {deal: term_of(c, self.plan, self.now) for deal, c in self.deals.items()}
        new_terms = {deal: term_of(c, plan, self.now) for deal, c in deals.items()}
        for deal, term in old_terms.items():
            if term == new_terms.get(deal) or self.now < term.start:
                continue
            if self.now < term.end:
                self._cut_short(deal, term, new_terms.get(deal, _NO_TERM))
        self.plan = plan
        self.deals = deals
        self.edits.append(Edit(self.now, plan, deals))
        self._known |= {known_by(c): deal for deal, c in deals.items()}
        for deal, term in new_terms.items():
            # A flight that was cut short stays so if other rows have taken the rest of its time.
            is_taken = (deal, term) in self.rows and self._billed_until.get(deal, 0) >= term.end
            if term != old_terms.get(deal) and term.end <= self.now and not is_taken:
                self._close(deal, deals[deal], term)

    def deliveries(self, deal, term, billed_to=None):
        """All that a deal had in a term, or only what is in the row of the term `billed_to`."""
        everything = self._deliveries[deal]
        first = bisect_left(everything, term.start, key=_time_of)
        last = bisect_left(everything, term.end, key=_time_of)
        found = everything[first:last]
        if billed_to is None:
            return found
        return [each for each in found if each.happening.billed.get(deal) == billed_to]

    def values(self, deal, c, term, billed_to=None):
        """Those of `each`, or just None."""
        if "each" not in c:
            return [None]
        values = set(listed_values(c))
        for delivery in self.deliveries(deal, term, billed_to):
            values |= delivery.values
        return sorted(values)

    def carried(self, deal, c, plan, term, value):
        """What the period before this term left owing."""
        if not c.get("carry_over"):
            return 0
        last = period_of(c.get("period"), plan, term.start - 1)
        if (deal, last, value) not in self._debts:
            self._debts[deal, last, value] = self._debt(deal, last, value)
        return min(self._debts[deal, last, value], c["at_least"])

    def is_owed(self, deal, c, span):
        """Whether at some time in the span it was booked, not paused, and in its flight and hours."""
        flight = flight_of(c)
        span = Term(max(span.start, flight.start), min(span.end, flight.end))
        stays = [edit for edit in self.edits if deal in edit.deals]
        times = list(range(int(span.start), int(span.end), QUARTER))
        times += [edit.time for edit in stays if span.holds(edit.time)]
        counting = (time for time in times if counts_at(c, self.plan, time))
        return any(self._was_running(deal, time) for time in counting)

    def _was_running(self, deal, time):
        """Only its latest stay in the plan counts."""
        for edit in reversed(self.edits):
            if deal not in edit.deals:
                return False
            if edit.time <= time:
                return not edit.deals[deal].get("paused")
        return False

    def _debt(self, deal, term, value):
        row = self.rows.get((deal, term))
        if row is None or row.removed_at or is_flight(row.commitment) or term.end <= self._began:
            return 0
        c = row.commitment
        if value not in self.values(deal, c, term, term):
            return 0
        carried = self.carried(deal, c, row.plan, term, value)
        if not row.owed:
            return carried
        floor = raised_floor(c, carried) or 0
        return max(0, floor - amount_of(c, self.deliveries(deal, term), value))

    def _deliver(self, happening):
        self._debts.clear()
        for deal, c in happening.deals.items():
            if delivery := delivery_to(c, happening):
                insort(self._deliveries[deal], delivery, key=_time_of)

    def _cut_short(self, deal, term, new_term):
        """The old term gets a row only if the new one leaves it some time that no row has yet."""
        since = max(term.start, self._billed_until.get(deal, 0))
        until = new_term.start if new_term.holds(self.now) else self.now
        if since < until or until == self.now:
            self._close(deal, self.deals[deal], term, left_for=new_term)
        self._billed_until[deal] = max(since, until)

    def _close(self, deal, c, term, left_for=None):
        """Make a term's row. If an edit cuts the term short, the deal has `left_for` another."""
        self._debts.clear()
        for happening in self.pages + self.events:
            if term.holds(happening.time) and not (left_for or _NO_TERM).holds(happening.time):
                happening.billed.setdefault(deal, term)
        earlier = self.rows.get((deal, term))
        if earlier and not earlier.removed_at:
            return
        lived = Term(term.start, self.now) if left_for else term
        row = Row(c, self.plan, self.is_owed(deal, c, lived))
        if left_for:
            row.removed_at = self.now
        if earlier:
            row.owed = row.owed or earlier.owed
            row.left_twice = bool(left_for)
        self.rows[deal, term] = row

    def _deals_of(self, plan):
        """Those that stay choose first, and then those with an id."""
        booked = {known_by(c) for c in self.deals.values()}
        in_order = sorted(
            plan["commitments"], key=lambda c: (known_by(c) not in booked, "id" not in c)
        )
        used = {deal for edit in self.edits for deal in edit.deals}
        deals = {}
        for c in in_order:
            deal = self._known.get(known_by(c))
            if deal is None:
                deal = self._namesake(c, plan)
            if deal is None or deal in deals:
                deal = max(used.union(deals)) + 1
            deals[deal] = c
        return deals

    def _namesake(self, c, plan):
        """The deal that goes on as `c`, if an edit only adds or removes its id."""
        staying = {known_by(each) for each in plan["commitments"]}
        for deal, old in self.deals.items():
            is_alike = old["name"] == c["name"] and what_it_counts(old) == what_it_counts(c)
            if is_alike and known_by(old) not in staying and ("id" in old) != ("id" in c):
                return deal
        return None


def amount_of(c, deliveries, value=None):
    """With a `value` of `each`, only what its items gave."""
    amount = 0
    for delivery in deliveries:
        parts = [part for part in delivery.parts if value in (None, part[0])]
        if c["signal"] == "distinct":
            amount += len({publisher for publisher, _ in parts})
        else:
            amount += sum(part_yield for _, part_yield in parts)
    return amount


def sessions_in(deliveries):
    return sum(isinstance(delivery.happening, Page) for delivery in deliveries)


def delivered(c, deliveries, value=None):
    """In the unit of the bounds, or None for an average or a share of nothing."""
    base = 1
    if c.get("measure") == "share":
        base = sum(delivery.whole for delivery in deliveries)
    elif c.get("measure") == "average":
        base = sessions_in(deliveries)
    return amount_of(c, deliveries, value) / base if base else None


def _time_of(delivery):
    return delivery.happening.time
