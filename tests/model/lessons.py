"""What the learner must be told, summed naively, and what it was told.

Its estimates have tests of their own. Here it must get every showing, impression and event once, and claim
no more.
"""

from collections import Counter
from contextlib import contextmanager
from unittest.mock import patch

from pytest import approx

from pacerank.core.lookup import key_of
from pacerank.learning.circumstances import audience_key, varying_key
from pacerank.learning.learner import Learner
from pacerank.learning.sums import EVENTS, SHOWINGS, VALUE, WEIGHT
from tests.model.rules import learned_names, learned_signals


class Lessons:
    """Sums are by their kind, the signal, and the item's key."""

    def __init__(self):
        self._ever = Counter()
        self._due = Counter()  # since the last round of learning
        self._taken = Counter()
        self._has_had_effects = False

    def add_page(self, page):
        """The showings bound the events that are believed, so a cached page has one for each view."""
        for signal in learned_signals(page.plan):
            for item in page.items:
                self._add("showings", signal, item, page.max_views)
                self._add("exposure", signal, item, item.yields["exposure"])
                self._add_cell("ranked", signal, item, page, page.plan, item.yields["exposure"])

    def add_event(self, event, plan):
        (item,) = event.items
        for signal, value in item.yields.items():
            count = value / (value + 2 * event.before)  # a rise is a part of an event
            self._add("events", signal, item, count)
            self._add("value", signal, item, value)
            self._add_cell("events", signal, item, event, plan, count)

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
                if batch.circumstances:
                    self._note_cells("ranked", batch.circumstances.ranked)
                    self._note_cells("events", batch.circumstances.events)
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
            if not self._has_had_effects:  # those scale an item's exposure
                assert item["exposure"] <= 1.001 * self._ever["exposure", *key], item
            assert item["events"] <= 1.001 * self._ever["value", *key], item
            assert item["value"] > 0, item

    def _add(self, kind, signal, item, amount):
        key = kind, signal, key_of(item.id)
        self._due[key] += amount
        self._ever[key] += amount

    def _add_cell(self, kind, signal, item, happening, plan, amount):
        """The one plan that learns effects goes by `rating` and `country`.

        If an event with no receipt lacks one of those, it is unknown, which has the key 0.
        """
        if learned_names(plan, "when"):
            self._has_had_effects = True
            rating = item.attributes.get("rating")
            country = happening.context.get("country")
            is_whole = kind == "ranked" or happening.slot is not None
            circumstances = (
                varying_key("rating", rating and f"{rating:g}") if is_whole or rating else 0,
                audience_key("country", country) if is_whole or country else 0,
            )
            self._due[f"cells {kind}", signal, (key_of(item.id), *circumstances)] += amount

    def _note_cells(self, kind, cells_by_signal):
        for signal, cells in cells_by_signal.items():
            rows = zip(cells.items.tolist(), cells.circumstances.tolist(), cells.weights.tolist())
            for item, circumstances, weight in rows:
                self._taken[f"cells {kind}", signal, (item, *circumstances)] += weight

    def _note(self, rows_by_signal, columns):
        for signal, rows in rows_by_signal.items():
            for key, row in zip(rows.keys.tolist(), rows.columns.tolist()):
                for kind, column in columns.items():
                    self._taken[kind, signal, key] += row[column]

    def _note_impressions(self, impressions):
        for key, count in zip(impressions.keys.tolist(), impressions.counts.tolist()):
            self._taken["impressions", None, key] += count
