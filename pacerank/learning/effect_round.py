"""One round of a signal's effects, between the workers' sums and the learner of its items."""

from dataclasses import dataclass

import numpy as np
from msgspec import structs

from pacerank.arrays import Floats
from pacerank.learning.beliefs import FACTORS, Beliefs
from pacerank.learning.catalogue import Catalogue
from pacerank.learning.circumstances import Cells, CircumstanceSums
from pacerank.learning.effect_learner import EffectLearner, Items
from pacerank.learning.exposure import Exposure
from pacerank.learning.signal_learner import SignalLearner
from pacerank.learning.sums import WEIGHT, Keys, Rows, Sums
from pacerank.plan.learn import Learn


@dataclass
class EffectRound:
    """Connects the effects of the signal `name` to the learner of its items, for one round."""

    name: str
    effects: EffectLearner
    signal: SignalLearner
    catalogue: Catalogue
    exposure: Exposure | None

    def run(self, plan: Learn, batches: list[Sums], now: float) -> list[Sums]:
        """Learn the effects. Returns the batches with each item's exposure scaled by its mean factor."""
        all_sums = [batch.circumstances for batch in batches if batch.circumstances]
        # Just after an edit, some workers may still sum by the old `varying` and `when`.
        all_sums = [
            sums
            for sums in all_sums
            if (sums.varying, sums.when) == (all_sums[-1].varying, all_sums[-1].when)
        ]
        factors = Rows.none(1)
        if all_sums and self.signal.has_begun and len(self.catalogue):
            factors = self._learn(plan, all_sums, now)
        return [self._scaled(batch, factors) for batch in batches]

    def _learn(self, plan: Learn, all_sums: list[CircumstanceSums], now: float) -> Rows:
        varying = all_sums[-1].varying
        when = all_sums[-1].when
        nothing = Cells.none(len(varying) + len(when))
        shown = Cells.joined(
            [nothing, *(part for sums in all_sums for part in self._exposed(sums))]
        )
        shown = shown.take(np.flatnonzero(shown.weights > 0))
        events = Cells.joined([sums.events.get(self.name, nothing) for sums in all_sums])
        # Learn nothing in a silence. Its showings may never get their events, and the delayed
        # events that end it would come without their showings.
        if self.signal.silent:
            shown = events = nothing
        delay = self.signal.arrivals.delay(0.5)
        amounts = self.signal.amounts
        items = Items(self._rates, amounts.counted, self._values, delay, amounts.unit)
        factors = self.effects.learn(plan, varying, when, shown, events, items, now)
        self.effects.note_labels(
            {key: text for sums in all_sums for key, text in sums.labels.items()}
        )
        return factors

    def _exposed(self, sums: CircumstanceSums) -> list[Cells]:
        """The cells of exposure: impressions where the items' learner uses those, and else slots.

        `Exposure.counting` gives each cell's weight a factor, which is 0 for the kind not in use.
        """
        ranked = sums.ranked.get(self.name)
        seen = sums.seen.get(self.name)
        if not (self.exposure and self.exposure.coverage.has_begun):
            return [ranked] if ranked else []
        parts = []
        for cells, are_seen in ((ranked, False), (seen, True)):
            for number, surface in enumerate(sums.surfaces if cells else ()):
                assert cells
                places = np.flatnonzero(cells.surfaces == number)
                rows = self.catalogue.rows_of(cells.items[places])
                parts.append(cells.take(places, self.exposure.counting(surface, rows, are_seen)))
        return parts

    def _rates(self, items: Keys, predictions: Floats) -> Floats:
        values = self.signal.values(self.catalogue, self.catalogue.rows_of(items), predictions)
        return values / self.signal.amounts.unit

    def _values(self, items: Keys, attribute: str) -> Keys:
        """The key of each item's value of this attribute, or 0 for an item that is not known."""
        rows = self.catalogue.rows_of(items)
        values = self.catalogue.values[rows, self.catalogue.by.index(attribute)]
        return np.where(rows >= 0, values, np.uint64(0))

    def _scaled(self, batch: Sums, factors: Rows) -> Sums:
        """The batch with its exposure scaled. An item in no cell gets the mean of all factors."""
        shown = batch.shown.get(self.name)
        if shown is None:
            return batch
        scales = np.full(len(shown.keys), self.effects.usual)
        has_factor = np.isin(shown.keys, factors.keys)
        scales[has_factor] = factors.columns[
            np.searchsorted(factors.keys, shown.keys[has_factor]), 0
        ]
        columns = shown.columns.copy()
        columns[:, WEIGHT:] *= scales[:, None]
        return structs.replace(batch, shown=batch.shown | {self.name: Rows(shown.keys, columns)})


def with_effects(beliefs: Beliefs, published: dict[str, Rows]) -> Beliefs:
    """The beliefs with one more row for each effect.

    A row has four numbers for each signal. The first is set to the effect's factor, and the third
    to its *hope*, by which exploring multiplies an item's bonus (equation E6).
    """
    if not published:
        return beliefs
    keys = np.unique(np.concatenate([rows.keys for rows in published.values()]))
    factors = np.zeros((len(keys), len(beliefs.signals), FACTORS), np.float32)
    factors[:, :, ::2] = 1.0
    for name, rows in published.items():
        factors[np.searchsorted(keys, rows.keys), beliefs.signals.index(name), ::2] = rows.columns
    return structs.replace(
        beliefs,
        keys=np.append(beliefs.keys, keys),
        likeness=np.append(beliefs.likeness, np.zeros(len(keys), np.uint32)),
        factors=np.concatenate([beliefs.factors, factors]),
    )
