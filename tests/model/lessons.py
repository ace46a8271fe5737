"""What the learner must be told, summed naively, and what it was told.

Its estimates have tests of their own. Here it must get every showing, impression and event once, and claim
no more.
"""

from collections import Counter
from contextlib import contextmanager
from unittest.mock import patch

from pytest import approx

from pacerank.core.lookup import key_of
from pacerank.learning.learner import Learner
from pacerank.learning.sums import EVENTS, SHOWINGS, VALUE, WEIGHT
from tests.model.rules import learned_signals


class Lessons:
    """Sums are by their kind, the signal, and the item's key."""

    def __init__(self):
        self._ever = Counter()
        self._due = Counter()  # since the last round of learning
        self._taken = Counter()

    def add_page(self, page):
        """The showings bound the events that are believed, so a cached page has one for each view."""
        for signal in learned_signals(page.plan):
            for item in page.items:
                self._add("showings", signal, item, page.max_views)
                self._add("exposure", signal, item, item.yields["exposure"])

    def add_event(self, event):
        (item,) = event.items
        for signal, value in item.yields.items():
            self._add("events", signal, item, 1)
            self._add("value", signal, item, value)

    def add_impression(self, item):
        """It stands for all the signals that are learned."""
        self._add("impressions", None, item, 1)

    @contextmanager
    def listening(self):
        """Note what the job hands to the learner."""
        take = Learner.take

        def note_and_take(learner, plan, batches, *more):
            for batch in batches:
                self._note(batch.shown, {"showings": SHOWINGS, "exposure": WEIGHT})
                self._note(batch.events, {"events": EVENTS, "value": VALUE})
                for surface in batch.surfaces.values():
                    self._note_impressions(surface.impressions)
            return take(learner, plan, batches, *more)

        with patch.object(Learner, "take", note_and_take):
            yield

    def check_round(self):
        """Returns how much of each kind the learner got."""
        missing = self._due - self._taken
        extra = self._taken - self._due
        assert self._taken == approx(self._due), f"learning lacks {missing}, and has {extra} more"
        totals = Counter()
        for (kind, _, _), amount in self._taken.items():
            totals[kind] += amount
        self.drop()
        return totals

    def drop(self):
        self._due.clear()
        self._taken.clear()

    def check_items(self, items):
        """Those of `/admin/learning/items`. The learner may doubt an event, and never invents one."""
        for item in items:
            key = item["signal"], key_of(item["id"])
            assert item["exposure"] <= 1.001 * self._ever["exposure", *key], item
            assert item["events"] <= 1.001 * self._ever["value", *key], item
            assert item["value"] > 0, item

    def _add(self, kind, signal, item, amount):
        key = kind, signal, key_of(item.id)
        self._due[key] += amount
        self._ever[key] += amount

    def _note(self, rows_by_signal, columns):
        for signal, rows in rows_by_signal.items():
            for key, row in zip(rows.keys.tolist(), rows.columns.tolist()):
                for kind, column in columns.items():
                    self._taken[kind, signal, key] += row[column]

    def _note_impressions(self, impressions):
        for key, count in zip(impressions.keys.tolist(), impressions.counts.tolist()):
            self._taken["impressions", None, key] += count
