"""The items that have lately been candidates: since when, how often, and with which attributes."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct, field
from numpy.typing import NDArray

from pacerank.arrays import TINY, Floats, Ints
from pacerank.learning.memory import stretched
from pacerank.learning.regression import Prior
from pacerank.learning.sums import Keys, Newcomers, Singles, Sums
from pacerank.plan.periods import DAY, HOUR

# Each of these ages has a feature, which is 1 for an item that is at least so old.
_AGES = HOUR * 2.0 ** np.arange(-1, 8)
# Offers are counted three times over, fading at each of these half-lives.
_OFFER_HALF_LIVES = np.array([HOUR / 2, 3 * HOUR, 2 * DAY])
# This many offers are added both to an item's count and to the usual count that it is divided by,
# so that its first few pages say little.
_OFFERS_ASSUMED = 3.0
_BLOCK = 8_192  # rows whose features are worked out together
# In state that release 0.2 stored, the feature `RETURNED` meant that an item was at least this old.
_FORMER_STEP = HOUR / 4
_LARGEST_FEATURE = 4.0
# The priors' standard deviations for `Catalogue.features`: the level, having been offered again
# (`RETURNED`), each age, and each rate of offers. That of `RETURNED` is wide, since ids that are
# used only once may be quite unlike others.
_DEVIATIONS = np.array([1.0, 2.0, *[0.15] * len(_AGES), *[0.15] * len(_OFFER_HALF_LIVES)])
PRIOR = Prior(np.zeros(len(_DEVIATIONS)), _DEVIATIONS)
# Where each kind of feature is among the columns of `Catalogue.features`.
RETURNED = 1
_AGE_STEPS = slice(RETURNED + 1, RETURNED + 1 + len(_AGES))
_OFFERS = slice(_AGE_STEPS.stop, None)


class Groups(NamedTuple):
    """The distinct `keys` of an attribute's values, and each item's place among them."""

    keys: Keys
    places: Ints


class Catalogue(Struct, dict=True):
    """The known items. Arrays are by item, in order of `keys`, and an item's place in them is its *row*.

    `values[item, n]` is the key of its value of the attribute `by[n]`. `offers[item, 0]` counts its
    offers, and `offers[item, 1]` all pages since its first offer, each at several half-lives.
    `usual` is the share of pages that a typical candidate is on.

    Items first offered before `upgraded_at` keep the features that an earlier release gave them, so
    that the upgrade does not change what they are believed to yield.
    """

    time: float = 0.0
    keys: Keys = field(default_factory=lambda: np.zeros(0, np.uint64))
    ids: list[str] = []
    by: list[str] = []
    values: Keys = field(default_factory=lambda: np.zeros((0, 0), np.uint64))
    first_offered: Floats = field(default_factory=lambda: np.zeros(0))
    last_offered: Floats = field(default_factory=lambda: np.zeros(0))
    offers: Singles = field(default_factory=lambda: np.zeros((0, 2, 3), np.float32))
    usual: float = 1.0
    upgraded_at: float = math.inf

    def __len__(self) -> int:
        return len(self.keys)

    @cached_property
    def groups(self) -> dict[str, Groups]:
        """The items' groups under each attribute in `by`, cached until an item or a value changes."""
        return {
            attribute: Groups(*np.unique(values, return_inverse=True))
            for attribute, values in zip(self.by, self.values.T)
        }

    def rows_of(self, keys: Keys) -> Ints:
        """Each key's row, or -1."""
        if not len(self):
            return np.full(len(keys), -1)
        rows = np.searchsorted(self.keys, keys).clip(max=len(self) - 1)
        return np.where(self.keys[rows] == keys, rows, -1)

    def blocks(self, rows: Ints | slice) -> list[Ints | slice]:
        """The rows in blocks that are small enough for their features to stay in the processor's cache."""
        if not isinstance(rows, slice):
            return list(np.split(rows, range(_BLOCK, len(rows), _BLOCK)))
        start, stop, _ = rows.indices(len(self))
        firsts = range(start, max(stop, start + 1), _BLOCK)
        return [slice(first, min(first + _BLOCK, stop)) for first in firsts]

    def set_by(self, by: list[str]) -> None:
        if by != self.by:
            self.values = _aligned(self.values, self.by, by)
            self.by = by
            self._regroup()

    def admit(self, described: list[Newcomers], now: float) -> Ints | None:
        """Add new items, and update the attributes of known ones.

        If any item is new, it returns each row's former number, or -1 for a new row.
        """
        self.upgraded_at = min(self.upgraded_at, now)
        sources = self._insert(described, now)
        for newcomers in described:
            rows = self.rows_of(newcomers.keys)
            values = _aligned(newcomers.values, newcomers.by, self.by)
            if (self.values[rows] != values).any():
                self.values[rows] = values
                self._regroup()
        return sources

    def count_offers(self, batches: list[Sums], now: float, slowness: float) -> None:
        """Fade the counts of offers and pages in equation 5, and add those of these batches.

        `slowness` multiplies the longest half-life.
        """
        seconds = max(0.0, now - self.time)
        self.time = now
        fading = 0.5 ** (seconds / stretched(_OFFER_HALF_LIVES, slowness))
        self.offers *= fading.astype(np.float32)
        self.offers[:, 1] += sum(sums.pages for sums in batches)
        for sums in batches:
            rows = self.rows_of(sums.offered)
            is_known = rows >= 0
            np.add.at(self.offers[:, 0], rows[is_known], sums.offers[is_known, None])
            self.last_offered[rows[is_known]] = now
        offers, pages = self.offers[:, :, -1].astype(float).T
        if offers.any():
            self.usual = float(offers @ (offers / np.maximum(pages, 1e-9)) / offers.sum())

    def share_of_pages(self, row: int) -> float:
        """The share of pages on which this item is a candidate."""
        offers, pages = self.offers[row, :, -1].tolist()
        return float(offers / max(pages, 1.0))

    def live(self, in_the_long_run: bool = False) -> float:
        """The effective number of candidates: (Σ offers)² / Σ offers² (equations 13 and 21)."""
        offers = self.offers[:, 0, -1 if in_the_long_run else 1].astype(float)
        return max(1.0, float(offers.sum() ** 2 / (offers @ offers + TINY)))

    def kept(self, most: int, forgotten_after: float) -> Ints | None:
        """The rows to keep, or None if that is all of them.

        Items that were last offered over `forgotten_after` seconds ago are dropped. If more than
        `most` are left, so are the least offered.
        """
        rows = np.flatnonzero(self.last_offered > self.time - forgotten_after)
        if len(rows) > most:
            order = np.argsort(-self.offers[rows, 0, 1], kind="stable")
            rows = np.sort(rows[order[:most]])
        return rows if len(rows) < len(self) else None

    def rearrange(self, sources: Ints) -> None:
        self.ids = _rearranged_ids(self.ids, sources)
        for name in ("keys", "values", "first_offered", "last_offered", "offers"):
            setattr(self, name, rearranged(getattr(self, name), sources))
        self._regroup()

    def features(self, rows: Ints | slice) -> Singles:
        """The features of equation 5.

        The first is always 1, and the rest are 0 until an item's second offer. So all ids that
        never return have the same features, however late their events come, and what is learned of
        them holds for the next such id.
        """
        offers = self.offers[rows]
        ages = self.time - self.first_offered[rows]
        features = np.ones((len(ages), len(PRIOR.mean)), np.float32)
        features[:, _AGE_STEPS] = ages[:, None] >= _AGES
        rates = (offers[:, 0] + _OFFERS_ASSUMED) / (self.usual * offers[:, 1] + _OFFERS_ASSUMED)
        features[:, _OFFERS] = np.log(rates).clip(-_LARGEST_FEATURE, _LARGEST_FEATURE)
        is_inherited = self.first_offered[rows] < self.upgraded_at
        features[~(is_inherited | self.have_returned(rows)), RETURNED:] = 0
        features[is_inherited & (ages < _FORMER_STEP), RETURNED] = 0
        return features

    def have_returned(self, rows: Ints | slice) -> NDArray[np.bool_]:
        """Whether each item has been offered more than once."""
        is_offered_later = self.last_offered[rows] > self.first_offered[rows]
        return np.asarray(is_offered_later | (self.offers[rows, 0, -1] > 1))

    def _insert(self, described: list[Newcomers], now: float) -> Ints | None:
        """Add rows for unknown items. Returns what `admit` does."""
        keys = np.concatenate([newcomers.keys for newcomers in described])
        keys, places = np.unique(keys, return_index=True)
        is_new = self.rows_of(keys) < 0
        if not is_new.any():
            return None
        before = np.searchsorted(self.keys, keys[is_new])
        sources = np.insert(np.arange(len(self)), before, -1)
        self.rearrange(sources)
        added = before + np.arange(len(before))
        self.keys[added] = keys[is_new]
        self.first_offered[added] = now
        self.last_offered[added] = now
        ids = [name for newcomers in described for name in newcomers.ids]
        for row, place in zip(added.tolist(), places[is_new].tolist()):
            self.ids[row] = ids[place]
        return sources

    def _regroup(self) -> None:
        vars(self).pop("groups", None)


def rearranged(array: Any, sources: Ints) -> Any:
    """The rows at `sources`, with zeros for each that is -1."""
    rows = (
        array.take(sources, axis=0)
        if len(array)
        else np.zeros((len(sources), *array.shape[1:]), array.dtype)
    )
    rows[sources < 0] = 0
    return rows


def _rearranged_ids(ids: list[str], sources: Ints) -> list[str]:
    """`rearranged` for the list of ids. Few items come or go in a round, so it copies whole slices."""
    is_new = sources < 0
    starts_a_run = np.ones(len(sources), bool)
    starts_a_run[1:] = (np.diff(sources) != 1) | is_new[:-1]
    starts = np.flatnonzero(starts_a_run)
    lengths = np.diff(starts, append=len(sources))
    moved: list[str] = []
    for first, length in zip(sources[starts].tolist(), lengths.tolist()):
        moved += ids[first : first + length] if first >= 0 else [""]
    return moved


def _aligned(values: Keys, by: list[str], wanted: list[str]) -> Keys:
    """Reorder columns from the attributes `by` to those `wanted`. A missing one gets zeros."""
    aligned = np.zeros((len(values), len(wanted)), np.uint64)
    for number, name in enumerate(wanted):
        if name in by:
            aligned[:, number] = values[:, by.index(name)]
    return aligned
