"""Put what has been learned in place of a page's predictions."""

import numpy as np

from pacerank.core import lookup
from pacerank.learning.beliefs import FACTORS, Beliefs
from pacerank.plan.learn import EXPLORATION
from pacerank.plan.meters import Meters
from pacerank.plan.signal_range import Range
from pacerank.ranking.notes import Notes
from pacerank.ranking.page import Page
from pacerank.sessions.request import LARGEST_SIGNAL


class Corrector:
    """Until it has beliefs of a signal, that signal stays as it was sent."""

    def __init__(self, meters: Meters) -> None:
        self._plan, self._columns = meters.plan, meters.signals
        self.notes = Notes(meters.plan)
        self._lookup = self.lookup_of(None)

    def lookup_of(self, beliefs: Beliefs | None) -> lookup.Lookup:
        """Any thread may call this. What it returns is for `adopt`."""
        plan, known = self._plan, beliefs.signals if beliefs else []
        size = len(beliefs.keys) if beliefs else 0
        factors = np.zeros((size + 1, len(plan.learn), FACTORS), np.float32)
        settings = np.zeros((len(plan.learn), 6))
        for number, (name, learn) in enumerate(plan.learn.items()):
            settings[number, 0], allowed = self._columns.index(name), plan.ranges.get(name, Range())
            if beliefs and name in known and not learn.watch:
                place = known.index(name)
                factors[:-1, number], factors[-1, number] = (
                    beliefs.factors[:, place],
                    beliefs.fresh[place],
                )
                weight = abs(plan.objective.get(name, 0.0)) * (learn.explore > 0)
                bounds = allowed.low, min(allowed.high, LARGEST_SIGNAL)
                settings[number, 1:] = 1, beliefs.trust[place], weight, *bounds
        keys = beliefs.keys if beliefs else np.zeros(0, np.uint64)
        likeness = beliefs.likeness if beliefs else np.zeros(0, np.uint32)
        exploration = self._columns.index(EXPLORATION) if plan.explores else -1
        flat = factors.reshape(size + 1, -1)
        return lookup.Lookup(keys, likeness, flat[:-1], flat[-1].copy(), settings, exploration)

    def adopt(self, table: lookup.Lookup) -> None:
        self._take_offers()
        self._lookup = table

    def correct(self, page: Page) -> bytes:
        """Put learned values in a page that has been laid out, and return them."""
        return page.corrected_by(self._lookup)

    def take_notes(self) -> Notes:
        self._take_offers()
        notes, self.notes = self.notes, Notes(self._plan)
        return notes

    def _take_offers(self) -> None:
        if self.notes.pages:
            self.notes.offers.append(self._lookup.take_offers())
