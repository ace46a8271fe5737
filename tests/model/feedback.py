"""What the manual says of receipts: which event each stands for, and when it is a repeat."""

from dataclasses import dataclass, field
from typing import NamedTuple

from tests.model.happenings import Item, Page, delivery_to
from tests.model.rules import DAY, attributes_used, context_used, learned_signals

LIFE = 2 * DAY  # of a receipt


class _Report(NamedTuple):
    """The first event for a receipt and a signal. `worker` took it, under this `plan`."""

    worker: object
    plan: dict
    counted: bool


@dataclass(eq=False)
class Receipt:
    text: str
    page: Page
    item: Item
    learned: set  # the signals that were learned on its page
    reports: dict = field(default_factory=dict)  # by signal
    may_be_forgotten: bool = False

    def has_expired(self, now):
        return now - self.page.time >= LIFE

    def has_a_sure_effect(self, signal, plan):
        """The manual leaves two kinds of repeat open.

        One is of an event that bore on nothing under an earlier plan. The other is of an event that
        only a wiped store and a stopped worker knew of.
        """
        for each in _implied_by(signal):
            report = self.reports.get(each)
            if report and (self.may_be_forgotten or not (report.counted or report.plan is plan)):
                return False
        return True

    def note_a_wipe(self, workers):
        if any(report.worker not in workers for report in self.reports.values()):
            self.may_be_forgotten = True

    def teaches(self, signal, plan):
        return signal in self.learned & learned_signals(plan)

    def report(self, reference, worker, signal, value):
        """Add its events to the reference, and return them. A repeat has none.

        A receipt carries only the attributes and the context that the plan of its page used.
        """
        attributes = _only(self.item.attributes, attributes_used(self.page.plan))
        context = _only(self.page.context, context_used(self.page.plan))
        events = []
        for each in _implied_by(signal):
            if each in self.reports:
                continue
            amount = value * self.item.yields["exposure"] if each == "exposure" else value
            item = Item(self.item.id, attributes, {each: amount})
            events.append(reference.add_event(item, context, self.page))
            counted = self.teaches(each, reference.plan) or _bears_on_a_deal(events[-1])
            self.reports[each] = _Report(worker, reference.plan, counted)
        return events


def _implied_by(signal):
    """An item that was seen has had its slot's exposure too."""
    return [signal, "exposure"] if signal == "impression" else [signal]


def _only(values, names):
    return {name: value for name, value in values.items() if name in names}


def _bears_on_a_deal(event):
    deliveries = [delivery_to(c, event) for c in event.deals.values() if "each" not in c]
    return any(delivery and delivery.parts for delivery in deliveries)
