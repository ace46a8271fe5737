"""What the manual says of receipts: which event each stands for, and when it counts nothing."""

from dataclasses import dataclass, field
from typing import NamedTuple

from tests.model.happenings import Item, Page, delivery_to
from tests.model.rules import (
    DAY,
    SLOT_SIGNALS,
    attributes_used,
    context_used,
    counts_largest,
    learned_signals,
)

LIFE = 2 * DAY  # of a receipt


class Report(NamedTuple):
    """An event as a reader sends it."""

    receipt: "Receipt"
    signal: str
    value: float
    view: str | None

    def as_sent(self):
        event = {"receipt": self.receipt.text, "signal": self.signal, "value": self.value}
        return event if self.view is None else event | {"view": self.view}


class _First(NamedTuple):
    """The first event for a receipt, a view and a signal. `worker` took it, under this `plan`."""

    worker: object
    plan: dict
    counted: bool


@dataclass(eq=False)
class Receipt:
    text: str
    page: Page
    slot: int
    learned: set  # the signals that were learned on its page
    takers: set  # the workers that took any report of its page; its receipts share this
    firsts: dict = field(default_factory=dict)  # by view and signal
    values: dict = field(default_factory=dict)  # those that counted, in order, by view and signal
    raisers: set = field(default_factory=set)  # the workers that took a larger value
    may_be_forgotten: bool = False

    @property
    def item(self):
        return self.page.items[self.slot - 1]

    @property
    def views(self):
        """Those that it has admitted."""
        return {view for view, _ in self.firsts}

    def has_expired(self, now):
        return now - self.page.time >= LIFE

    def turns_away(self, report):
        views = self.views
        return self._view_of(report) not in views and len(views) == self.page.max_views

    def has_had_another_value(self, report):
        """If so, it matters to learning which report is counted first."""
        counted = self.values.get((self._view_of(report), report.signal), [])
        return any(value != report.value for value in counted)

    def has_a_sure_effect(self, report, plan):
        """The manual leaves two things open.

        One is whether an event that bore on nothing takes a view, or makes a repeat of one under a later
        plan. The other is what follows events that only a wiped store and a stopped worker knew of.
        """
        view = self._view_of(report)
        if self.page.is_cached:
            takes_a_view = view not in self.views and not self.turns_away(report)
            if self.may_be_forgotten or (takes_a_view and not self._is_read(report.signal, plan)):
                return False
        for signal in _implied_by(report.signal):
            first = self.firsts.get((view, signal))
            if first and (self.may_be_forgotten or not (first.counted or first.plan is plan)):
                return False
        return True

    def note_a_wipe(self, workers):
        """A cached page's views are counted through all of its receipts."""
        knowers = self.takers if self.page.is_cached else {f.worker for f in self.firsts.values()}
        if not (knowers | self.raisers).issubset(workers):
            self.may_be_forgotten = True

    def teaches(self, signal, plan):
        return signal in self.learned & learned_signals(plan)

    def count(self, reference, worker, report):
        """Add its events to the reference, and return them. A repeat has none, nor has a view too many.

        If the plan of its page counts the signal's largest value, a larger one is an event of its rise.
        A receipt carries only the attributes and the context that the plan of its page used.
        """
        self.takers.add(worker)
        if self.turns_away(report):
            return []
        view = self._view_of(report)
        self.page.views.add(view)
        attributes = _only(self.item.attributes, attributes_used(self.page.plan))
        context = _only(self.page.context, context_used(self.page.plan))
        events = []
        for signal in _implied_by(report.signal):
            values = self.values.setdefault((view, signal), [])
            before = values[-1] if values else 0
            is_repeat = (view, signal) in self.firsts
            if is_repeat and not (counts_largest(self.page.plan, signal) and report.value > before):
                continue
            values.append(report.value)
            weight = self.item.yields["exposure"] if signal == "exposure" else 1
            item = Item(self.item.id, attributes, {signal: weight * (report.value - before)})
            event = reference.add_event(item, context, self.page, self.slot)
            event.arm = self.page.arm
            event.is_logged = True
            event.is_implied = signal != report.signal
            event.before = before
            events.append(event)
            if is_repeat:
                self.raisers.add(worker)
                continue
            counted = self._is_read(signal, reference.plan) or _bears_on_a_deal(event)
            self.firsts[view, signal] = _First(worker, reference.plan, counted)
        return events

    def _view_of(self, report):
        """All events with none are one view, as are all those of a page that is not cached."""
        return (report.view or "") if self.page.is_cached else ""

    def _is_read(self, signal, plan):
        """Whether the slots' table or learning wants it, whatever the deals are."""
        return signal in SLOT_SIGNALS or self.teaches(signal, plan)


def _implied_by(signal):
    """An item that was seen has had its slot's exposure too."""
    return [signal, "exposure"] if signal == "impression" else [signal]


def _only(values, names):
    return {name: value for name, value in values.items() if name in names}


def _bears_on_a_deal(event):
    deliveries = [delivery_to(c, event) for c in event.deals.values() if "each" not in c]
    return any(delivery and delivery.parts for delivery in deliveries)
