"""Put what has been learned in place of a page's predictions."""

from typing import NamedTuple

import numpy as np
from msgspec import structs

from pacerank.core import lookup
from pacerank.learning.beliefs import FACTORS, Beliefs
from pacerank.learning.changes import Changes
from pacerank.learning.sums import Singles
from pacerank.plan.learn import EXPLORATION
from pacerank.plan.meters import Meters
from pacerank.plan.signal_range import Range
from pacerank.ranking.notes import Notes
from pacerank.ranking.page import Page
from pacerank.sessions.request import LARGEST_SIGNAL

_SPARE = 0.125  # extra room in a resized table, so that one that grows is seldom copied


class Table(NamedTuple):
    """Beliefs in the form that the core reads.

    `rows` has a row for each known item or value of an attribute, with its learned factors for the
    plan's signals. `common` is the rest of the beliefs, which holds for all items.
    """

    rows: lookup.Lookup
    common: Beliefs | None


class Corrector:
    """Holds a worker's beliefs, applies them to pages, and notes what there is to learn from.

    A signal of which it has no beliefs yet stays as it was sent.
    """

    def __init__(self, meters: Meters) -> None:
        self._plan = meters.plan
        self._columns = meters.signals
        self.signals = list(meters.plan.learn)
        self.notes = Notes(meters.plan)
        self._lookup = lookup.Lookup(0, len(self.signals))
        self._common: Beliefs | None = None
        self._configure()

    @property
    def size(self) -> int:
        return self._lookup.size

    def lookup_of(self, beliefs: Beliefs) -> Table:
        """Build a table for `adopt`. This is the slow part, and any thread may do it."""
        rows = lookup.Lookup(len(beliefs.keys), len(self.signals))
        rows.put(beliefs.keys, beliefs.likeness, self._by_plan(beliefs.factors, beliefs.signals))
        return Table(rows, beliefs.only(slice(0)))

    def adopt(self, table: Table) -> None:
        self._take_offers()
        self._lookup = table.rows
        self._common = table.common
        self._configure()

    def take_over_from(self, other: "Corrector") -> None:
        """Go on with the beliefs of the last plan's corrector."""
        if other.signals == self.signals:
            self.adopt(Table(other._lookup.twin(), other._common))
        elif other._common:
            self.adopt(self.lookup_of(other._beliefs(other._common)))

    def table_for(self, changes: Changes) -> Table | None:
        """A resized table to adopt before these changes, or None if the present one suits them.

        Any thread may call this.
        """
        size = self.size + self._lookup.count_absent(changes.beliefs.keys)
        if self._lookup.suits(size):
            return None
        return Table(self._lookup.resized(size + int(_SPARE * size)), self._common)

    def apply(self, changes: Changes) -> None:
        """Apply changes to the table in place. It must not be called while a page is being ranked."""
        beliefs = changes.beliefs
        self._lookup.remove(changes.removed)
        factors = self._by_plan(beliefs.factors, beliefs.signals)
        self._lookup.put(beliefs.keys, beliefs.likeness, factors)
        self._common = beliefs.only(slice(0))
        self._configure()

    def correct(self, page: Page) -> bytes:
        """Put learned values in a page that has been read and given its slots, and return them."""
        return page.corrected_by(self._lookup)

    def take_notes(self) -> Notes:
        self._take_offers()
        notes = self.notes
        self.notes = Notes(self._plan)
        return notes

    def _take_offers(self) -> None:
        """Move into the notes the table's counts of how often each item was a candidate."""
        if self.notes.pages:
            self.notes.offers.append(self._lookup.take_offers())

    def _by_plan(self, factors: Singles, signals: list[str]) -> Singles:
        """Each row's factors side by side, in the order of the plan's signals.

        A signal of the plan that is not in `signals` gets zeros.
        """
        if signals == self.signals:
            return np.ascontiguousarray(factors).reshape(len(factors), FACTORS * len(signals))
        arranged = np.zeros((len(factors), len(self.signals), FACTORS), np.float32)
        for number, name in enumerate(self.signals):
            if name in signals:
                arranged[:, number] = factors[:, signals.index(name)]
        return self._by_plan(arranged, self.signals)

    def _configure(self) -> None:
        """Tell the table how to apply its factors.

        Each signal has six settings: its column in a page, whether it is corrected, the power to
        which a prediction is raised (`trust`), the weight of its bonus for exploring, and its least
        and greatest value. `fresh` are the factors of an item that has no row.
        """
        plan = self._plan
        common = self._common
        settings = np.zeros((len(self.signals), 6))
        for number, (name, learn) in enumerate(plan.learn.items()):
            settings[number, 0] = self._columns.index(name)
            if common and name in common.signals and not learn.watch:
                trust = common.trust[common.signals.index(name)]
                weight = abs(plan.objective.get(name, 0.0)) * (learn.explore > 0)
                allowed = plan.ranges.get(name, Range())
                highest = min(allowed.high, LARGEST_SIGNAL)
                settings[number, 1:] = 1, trust, weight, allowed.low, highest
        fresh = np.zeros(FACTORS * len(self.signals), np.float32)
        if common:
            fresh = self._by_plan(common.fresh[None], common.signals)[0]
        exploration = self._columns.index(EXPLORATION) if plan.explores else -1
        self._lookup.configure(fresh, settings, exploration)

    def _beliefs(self, common: Beliefs) -> Beliefs:
        """The beliefs that the table holds, read back out of it.

        `likeness` is a checksum of each item's attributes, by which a change in them is noticed.
        """
        keys, likeness, factors = self._lookup.contents()
        signals = [name for name in self.signals if name in common.signals]
        in_common = [common.signals.index(name) for name in signals]
        in_table = [self.signals.index(name) for name in signals]
        return structs.replace(
            common,
            signals=signals,
            trust=[common.trust[place] for place in in_common],
            fresh=common.fresh[in_common],
            keys=keys,
            likeness=likeness,
            factors=factors.reshape(len(keys), len(self.signals), FACTORS)[:, in_table],
        )
