"""Each item's events beside those expected of it, and what they say of the item and of its groups.

Counts fade at several rates, and are shrunk toward the expected by several amounts. A regression
then finds how much each of those estimates is worth, which is how fast items change and how much
they differ.

`spread` is how much items differ, as the variance of the logarithms of their rates.
"""

import numpy as np
from msgspec import Struct, field

from pacerank.arrays import Floats, Ints
from pacerank.learning.catalogue import Groups, rearranged
from pacerank.learning.memory import HALF_LIVES
from pacerank.learning.sums import Singles

# The strengths, in events, of a weak prior and a strong one.
_EVENTS_ASSUMED = np.array([2, 16], np.float32)
ITEM_FEATURES = len(HALF_LIVES) * len(_EVENTS_ASSUMED)
_GROUP_HALF_LIVES = [1, 3]  # indices into HALF_LIVES
GROUP_FEATURES = len(_GROUP_HALF_LIVES)  # for each attribute
_GROUP_ASSUMED = 5.0  # the strength, in events, of a group's prior
_ABOUT_A_DAY = 2  # the index of the half-life at which a count holds about a day's events
_LEAST_SPREAD = 0.01
_MOST_EXPECTED = 1e12
_EVENTS, _EXPECTED = range(2)


class Evidence(Struct):
    """Each item's events, and the events expected of it, faded at each of the half-lives.

    `counts[item, _EVENTS]` is Y of equation 6, and `counts[item, _EXPECTED]` is M.
    """

    counts: Singles = field(default_factory=lambda: np.zeros((0, 2, len(HALF_LIVES)), np.float32))

    def rearrange(self, sources: Ints) -> None:
        self.counts = rearranged(self.counts, sources)

    def add(self, fading: Floats, rows: Ints, events: Floats, expected: Floats) -> None:
        """Equation 6: fade all counts, and add one round's events and expected events to these
        rows.
        """
        self.counts *= fading.astype(np.float32)
        self.counts[rows, _EVENTS] += events[:, None]
        self.counts[rows, _EXPECTED] += np.minimum(expected, _MOST_EXPECTED)[:, None]

    def events_of_a_day(self) -> float:
        return float(self.counts[:, _EVENTS, _ABOUT_A_DAY].sum())

    def group_totals(self, groups: Groups, spread: float) -> Singles:
        """The sums of equation 7 over all the items of each value. Items with no value are no group."""
        shrunk_counts = self._group_evidence(slice(None), spread).reshape(-1, 2 * GROUP_FEATURES)
        size = len(groups.keys)
        sums = [np.bincount(groups.places, column, size) for column in shrunk_counts.T]
        totals = np.column_stack(sums).astype(np.float32).reshape(size, 2, GROUP_FEATURES)
        totals[groups.keys == 0] = 0
        return totals

    def group_features(self, rows: Ints | slice, totals: Singles, spread: float) -> Singles:
        """Equation 7. `totals` are those of each item's group, from which the item is left out."""
        return log_ratio(np.maximum(0, totals - self._group_evidence(rows, spread)))

    def item_features(self, rows: Ints | slice, of_groups: Singles) -> Singles:
        """Equation 8. `of_groups` is g, what each item's groups add to the logarithm of its rate."""
        counts = self._by_column(rows)
        events = counts[_EVENTS, :, None]
        expected = counts[_EXPECTED, :, None] * np.exp(of_groups)
        ratios = (events + _EVENTS_ASSUMED[:, None]) / (expected + _EVENTS_ASSUMED[:, None])
        return np.asarray(np.log(ratios).reshape(ITEM_FEATURES, -1).T)

    def doubt(self, rows: Ints | slice, weights: Floats, pending: Floats) -> Floats:
        """Equation 12: the variance of the logarithm of each item's rate, once `pending` events have come.

        For a normal belief, that equals how far one more event would move the logarithm, which
        follows from the `weights` of the item's features.
        """
        expected = self._by_column(rows)[_EXPECTED] + pending.astype(np.float32)
        gains = (1 / (expected[:, None] + _EVENTS_ASSUMED[:, None])).reshape(ITEM_FEATURES, -1)
        least = 1 / (1 / _LEAST_SPREAD + expected[_ABOUT_A_DAY])
        by_item = np.ascontiguousarray(gains.T)
        return np.asarray(np.maximum(by_item @ weights.astype(np.float32), least))

    def _group_evidence(self, rows: Ints | slice, spread: float) -> Singles:
        """Each item's counts as evidence for its group, shrunk so that no one item can dominate that."""
        counts = self._by_column(rows)[:, _GROUP_HALF_LIVES]
        shrunk_counts = counts / (1 + np.float32(spread) * counts[_EXPECTED])
        return np.asarray(shrunk_counts.transpose(2, 0, 1))

    def _by_column(self, rows: Ints | slice) -> Singles:
        """The counts with the item last, since numpy is several times slower along a short last axis."""
        return np.ascontiguousarray(self.counts[rows].transpose(1, 2, 0))


def spread_of(weights: Floats) -> float:
    """Equation 12 for an item that has never been shown, which is how much items differ."""
    return max(_LEAST_SPREAD, float((weights.reshape(len(HALF_LIVES), -1) / _EVENTS_ASSUMED).sum()))


def log_ratio(totals: Singles) -> Singles:
    """Equation 7, from its sums."""
    events = totals[:, _EVENTS] + _GROUP_ASSUMED
    return np.asarray(np.log(events / (totals[:, _EXPECTED] + _GROUP_ASSUMED)))
