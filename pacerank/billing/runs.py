"""Cuts an account's time into runs. A run is a span that is billed under one set of terms.

An edit changes the terms of the whole run that is open. A run closes when its term ends, when its
deal leaves the plan ("removed") or goes to another customer ("handed"), and when an edit moves the
term to other dates ("moved"). No edit changes a closed run.

A stint has no `terms` if its edit removed the deal, and is `booked` if its edit added the deal.
What the account delivered before a stint's `since` is not billed under it.
"""

import math
from collections.abc import Sequence
from typing import Literal, TypeAlias

from msgspec import Struct, structs

from pacerank.billing.terms import Stint, Terms, customer_key
from pacerank.plan.booking import EDIT_LAG
from pacerank.plan.periods import Span

Happening: TypeAlias = Literal["booked", "paused", "resumed", "removed", "moved", "handed"]
Holders: TypeAlias = frozenset[str | None]  # the customers of one order, by `customer_key`


class Run(Struct):
    """The time from `start` to `end` in the period or flight `term`, billed under `terms`.

    With no `term`, the run is a series of whole periods that no edit has touched. `closed_at` is
    None while the run is open. Whatever its order was billed for from `counts_since` on counts
    against its bound. `order` has the customers who have held that order. `was_active` is False if
    the deal was paused for the whole run. `shown_start` is the start that a statement shows, and
    `happenings` are the edits that its note mentions.
    """

    terms: Terms
    term: Span | None
    start: float
    end: float
    counts_since: float
    order: Holders
    closed_at: float | None = None
    shown_start: float = 0.0
    was_active: bool = False
    happenings: tuple[tuple[float, Happening], ...] = ()

    @property
    def is_paused(self) -> bool:
        return self.terms.paused and not self.was_active

    @property
    def reach(self) -> float:
        """The time until which deliveries still belong to this run.

        A worker that has yet to hear of an edit goes on delivering for a moment after it.
        """
        is_cut_short = self.term is not None and self.end < self.term.end
        return self.end + EDIT_LAG if is_cut_short else self.end


def runs_of(stints: Sequence[Stint], now: float) -> list[Run]:
    """Cut one account's stints into runs, in order of time."""
    cutter = _Cutter()
    ends = [stint.time for stint in stints[1:]] + [max(now, stints[-1].time)]
    for stint, end in zip(stints, ends):
        cutter.edit(stint)
        # If the first stint did not book the deal, the deal was in the plan before it was sold.
        predates_sale = stint is stints[0] and not stint.booked
        cutter.let_pass(Span(-math.inf if predates_sale else stint.time, end))
    return cutter.runs()


class _Cutter:
    """Follows one account through its edits in order of time, opening and closing its runs."""

    def __init__(self) -> None:
        self._closed: list[Run] = []
        self._closed_until = -math.inf
        self._open: Run | None = None
        self._terms: Terms | None = None
        # By customer, all who have held the same order. One who is absent has an order alone.
        self._orders: dict[str | None, Holders] = {}
        self._had_no_customer = False

    def runs(self) -> list[Run]:
        running = [self._open] if self._open else []
        return sorted(self._closed + running, key=lambda run: run.start)

    def edit(self, stint: Stint) -> None:
        time = stint.time
        old = self._open
        self._open = None
        if stint.terms:
            self._name_customer(stint.terms)
        if stint.terms is None:
            if old and old.start < time:
                self._close(old, time, time, "removed")
        elif old is None:
            self._begin(stint, stint.terms)
        elif time <= old.start:
            self._replace_before_start(old, stint, stint.terms)
        elif _changes_hands(old.terms, stint.terms):
            self._hand_over(old, stint.terms, time)
        else:
            self._restate(old, stint.terms, time)
        self._note(stint)
        self._terms = stint.terms

    def let_pass(self, span: Span) -> None:
        """Move on through a span in which no edit comes, closing the runs that end in it."""
        run = self._open
        if run is None or run.term is None:
            return
        terms = run.terms
        if not terms.paused and span.overlap(run.term.within(terms.flight)):
            run.was_active = True
        if span.end < run.term.end:
            return
        self._open = None
        self._close(run, run.term.end, run.term.end)
        if terms.period is None:
            return
        last = terms.term_at(span.end)
        is_over = last.end <= span.end
        whole = Span(run.term.end, last.end if is_over else last.start)
        if whole.seconds > 0:
            periods = Run(terms, None, whole.start, whole.end, whole.start, run.order)
            self._close(periods, whole.end, whole.end)
        if not is_over:
            self._open = self._new_run(terms, last, last.start)
            self._open.was_active = not terms.paused and last.start < span.end

    def _begin(self, stint: Stint, terms: Terms) -> None:
        term = terms.term_at(stint.time)
        if term.end <= stint.time:
            return
        start = max(term.start, stint.since)
        # An earlier run has billed part of this term, so this one starts after it.
        if self._closed_until > term.start:
            # It starts at this edit, unless the stint has `since`. The deal may then have been booked
            # again earlier, by a plan that the store has not kept.
            start = max(start, self._closed_until if stint.since else stint.time)
        self._open = self._new_run(terms, term, start)

    def _replace_before_start(self, old: Run, stint: Stint, terms: Terms) -> None:
        """Replace a run that has not yet begun, keeping any order that an earlier edit gave it."""
        self._join(old.order, terms)
        self._begin(stint, terms)
        if self._open:
            self._inherit(self._open, old)

    def _hand_over(self, old: Run, terms: Terms, time: float) -> None:
        """Move the order to another customer. What the first was billed for counts against its bound."""
        self._close(old, time, time, "handed")
        self._join(old.order, terms)
        term = terms.term_at(time)
        if time < term.end:
            self._open = self._new_run(terms, term, max(time, term.start))
            self._inherit(self._open, old)

    def _restate(self, old: Run, terms: Terms, time: float) -> None:
        """Apply new terms to the part of the run that lies in the new term, and close the rest."""
        term = terms.term_at(time)
        if term == old.term:
            self._open = structs.replace(old, terms=terms, order=self._order_of(terms))
            return
        for left in Span(old.start, time).without(term):
            shown_start = old.shown_start if left.start == old.start else left.start
            part = structs.replace(old, start=left.start, shown_start=shown_start)
            self._close(part, left.end, time, "moved")
        start = max(old.start, term.start)
        if start < term.end:
            self._open = self._new_run(terms, term, start)
            self._inherit(self._open, old)
            if start < time:
                self._open.was_active = old.was_active
                self._open.happenings = old.happenings

    def _name_customer(self, terms: Terms) -> None:
        """A deal that had no customer and gets one is still the same order."""
        if self._had_no_customer and terms.customer is not None:
            self._join(self._orders.get(None, frozenset([None])), terms)
        self._had_no_customer = terms.customer is None

    def _join(self, order: Holders, terms: Terms) -> None:
        """Add the customer of `terms` to an order, merging it with any earlier order of theirs."""
        holders = order | self._order_of(terms)
        self._orders |= dict.fromkeys(holders, holders)

    def _order_of(self, terms: Terms) -> Holders:
        customer = customer_key(terms.customer)
        return self._orders.get(customer, frozenset([customer]))

    def _new_run(self, terms: Terms, term: Span, start: float) -> Run:
        follows_another = self._closed_until > term.start
        shown_start = start if follows_another else term.start
        order = self._order_of(terms)
        return Run(terms, term, start, term.end, term.start, order, shown_start=shown_start)

    @staticmethod
    def _inherit(new: Run, old: Run) -> None:
        """Let what was billed against the old run's bound count against the new run's too.

        That is not done if the new run is for a period, and the old one was not for the same kind.
        """
        if new.terms.period in (None, old.terms.period):
            new.counts_since = min(new.counts_since, old.counts_since)

    def _close(self, run: Run, end: float, time: float, why: Happening | None = None) -> None:
        happenings = (*run.happenings, (time, why)) if why else run.happenings
        self._closed.append(structs.replace(run, end=end, closed_at=time, happenings=happenings))
        self._closed_until = max(self._closed_until, end)

    def _note(self, stint: Stint) -> None:
        """Record in the open run that this edit booked, paused or resumed the deal."""
        run = self._open
        if run is None or run.term is None or not run.term.holds(stint.time):
            return
        if stint.booked:
            run.happenings += ((stint.time, "booked"),)
        was_paused = self._terms is not None and self._terms.paused
        is_news = self._terms is not None or stint.booked
        if is_news and run.terms.paused != was_paused:
            run.happenings += ((stint.time, "paused" if run.terms.paused else "resumed"),)


def _changes_hands(old: Terms, new: Terms) -> bool:
    return old.customer is not None and customer_key(old.customer) != customer_key(new.customer)
