"""Add up served pages by meter, which is quick, until they are posted to the ledger by account."""

import math
from collections.abc import Mapping

from app.parts.arm_counts import ArmCounts
from pacerank.delivery.experiment_sums import CACHED
from pacerank.delivery.holdout import bucket_key, cached_key
from pacerank.delivery.progress import sums_of
from pacerank.delivery.slots import SlotTally
from pacerank.delivery.stretches import Book, add, quarter_at
from pacerank.plan.commitment import CLICK
from pacerank.plan.meters import Meters
from pacerank.plan.periods import Span
from pacerank.ranking.served import ServedPage
from pacerank.store.ledger_writer import LedgerWriter


class PageCounts:
    """The sums of the pages that were ranked under one set of `meters`, from `start` to `end`.

    That span lies within one stretch of the ledger. `newest` is the page that was added last.

    `first` is the time of the first page. `signal_limits` has the most of each signal that is
    plausible for one session.
    """

    def __init__(self, meters: Meters, first: float, signal_limits: Mapping[str, float]) -> None:
        span = meters.steady_span(first).within(quarter_at(first))
        self.meters = meters
        self.start = span.start
        self.end = span.end
        self.newest: ServedPage | None = None
        self._first = first
        self._last = first
        self._totals = [0.0] * len(meters)
        experiment = meters.plan.experiment
        self._arms = ArmCounts(experiment, meters) if experiment else None
        self._limits = None
        if signal_limits:
            self._limits = [signal_limits.get(name, math.inf) for name in meters.signals]
        # Pages and predicted clicks by slot: of all pages, and of the shuffled ones alone.
        self._slots = SlotTally() if meters.plan.counts_slots else None
        self._shuffled = SlotTally(shuffled=True)
        self._cached: Book = {}  # the cached pages on each side of a holdout
        self._click = meters.signals.index(CLICK) if CLICK in meters.signals else None

    def add(self, served: ServedPage) -> bool:
        """Count a page. Returns whether all of its values were plausible."""
        arms = self._arms
        if arms and served.place:
            _, arm, bucket = served.place
            is_plausible = served.count(arms.totals[arm], self._limits)
            arms.pages[arm][bucket] += 1
            if served.page.request.reader is None:
                arms.without_reader += 1
        else:
            is_plausible = served.count(self._totals, self._limits)
        self.newest = served
        if served.time > self._last:  # a heavy page may be added after pages that came later
            self._last = served.time
        if self._slots:
            page = served.page
            if is_plausible and self._click is not None:
                clicks = page.yields(self._click)
            else:
                clicks = [0.0] * len(served.order)
            plan = self.meters.plan
            is_cached = plan.receipts and (page.request.max_views or 1) > 1
            self._slots.add(page.request.surface, page.before + 1, clicks, is_cached)
            if served.place and served.place.arm.order == "random":
                self._add_shuffled(served, clicks, is_cached)
            if is_cached:
                self._add_cached(served)
        return is_plausible

    def _add_shuffled(self, served: ServedPage, clicks: list[float], is_cached: bool) -> None:
        """Count a page of a random arm in the tally that only those pages go in."""
        page = served.page
        # `before` is the number of slots that come before those that this request fills.
        first_slot = page.before + 1
        self._shuffled.add(page.request.surface, first_slot, clicks, is_cached)
        if pins := page.pins:
            slots = (slot for slot, item in enumerate(served.order, first_slot) if pins[item])
            self._shuffled.add_pins(page.request.surface, slots)

    def _add_cached(self, served: ServedPage) -> None:
        """Count a page that will be cached, so that its views can replace it as sessions."""
        if self._arms and served.place:
            self._arms.cached[served.place.number][served.place.bucket] += 1
        if (bucket := served.page.holdout_bucket) is not None:
            add(self._cached, cached_key(served.held_out), 1)
            add(self._cached, bucket_key(served.held_out, bucket, CACHED), 1)

    def post_to(self, sheets: LedgerWriter) -> None:
        sums = self._arms.sums() if self._arms else sums_of(self.meters, self._totals)
        if self._slots:
            sums |= self._slots.drain() | self._shuffled.drain() | self._cached
        sheets.add(Span(self.start, self.end), self._first, self._last, sums)
