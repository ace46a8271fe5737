"""Notice an attribute whose value differs from page to page for one item.

The attributes that a plan lists in `learn`, under `by`, are meant to describe the item itself.
Workers check one known candidate in 16, so the learner sees a sample of the changes. A value that
someone edited stays as it is afterwards. A value that really belongs to the page changes again at
once, or goes back after a few offers.
"""

import numpy as np
from msgspec import Struct

from pacerank.learning.catalogue import Catalogue
from pacerank.learning.sums import Newcomers, Sums

_AT_ONCE = 150.0  # a value that changes again within this many seconds was short-lived
_FEW_OFFERS = 50.0  # so was one that goes back within this many offers, which is about three checks
_ENOUGH = 10.0  # a warning needs this many short-lived values
_LEAST_SHARE = 0.2  # and they must be this share of all changes
# The count of changes is scaled down to this, so that a warning ends soon after its cause.
_MOST_COUNTED = 200.0
_HALF_LIFE = 600.0  # seconds in which the counts of changes fade by half
# On a quiet site, where this many pages take longer than `_HALF_LIFE`, they are the half-life.
_HALF_LIFE_IN_PAGES = 1_000.0
_MOST_IN_A_BATCH = 100  # changes that are looked at
_MOST_ITEMS = 1_000  # items whose last change is remembered


class _Change(Struct, array_like=True):
    """When an item's value changed, by the clock and by the count of all pages."""

    time: float
    pages: float
    former: int  # the key of the value before the change


class Unsteadiness(Struct):
    """How often one attribute changes. `brief` counts the recent `changes` that ended a short-lived value.

    `last` has the last change of some items, by their keys, and `pages` counts all pages.
    """

    changes: float = 0.0
    brief: float = 0.0
    last: dict[int, _Change] = {}
    time: float = 0.0
    pages: float = 0.0

    @property
    def is_unsteady(self) -> bool:
        return self.brief >= max(_ENOUGH, _LEAST_SHARE * self.changes)

    def note(self, catalogue: Catalogue, attribute: str, batches: list[Sums], now: float) -> None:
        """Note the changes in one round's batches. Call it before the catalogue takes the new values."""
        self._fade(sum(batch.pages for batch in batches), now)
        changed: dict[int, int] = {}
        for batch in batches:
            changed |= _changed(catalogue, attribute, batch.newcomers)
        column = catalogue.by.index(attribute)
        for row, value in changed.items():
            key = int(catalogue.keys[row])
            if last := self.last.pop(key, None):
                offers = catalogue.share_of_pages(row) * (self.pages - last.pages)
                goes_back = value == last.former and offers <= _FEW_OFFERS
                self.brief += goes_back or now - last.time <= _AT_ONCE
            self.changes += 1
            self.last[key] = _Change(now, self.pages, int(catalogue.values[row, column]))
        if len(self.last) > _MOST_ITEMS:
            self.last = dict(list(self.last.items())[-_MOST_ITEMS:])

    def _fade(self, pages: float, now: float) -> None:
        halvings = min(max(0.0, now - self.time) / _HALF_LIFE, pages / _HALF_LIFE_IN_PAGES)
        kept = 0.5**halvings * _MOST_COUNTED / max(_MOST_COUNTED, self.changes)
        self.changes *= kept
        self.brief *= kept
        self.time = now
        self.pages += pages


def _changed(catalogue: Catalogue, attribute: str, described: Newcomers) -> dict[int, int]:
    """By row, the new values of known items.

    If there are many it takes the lowest rows, so that the same items are followed each time.
    """
    if attribute not in described.by:
        return {}
    rows = catalogue.rows_of(described.keys)
    values = described.values[rows >= 0, described.by.index(attribute)]
    rows = rows[rows >= 0]
    differing = np.flatnonzero(values != catalogue.values[rows, catalogue.by.index(attribute)])
    taken = differing[np.argsort(rows[differing])[:_MOST_IN_A_BATCH]]
    return dict(zip(rows[taken].tolist(), values[taken].tolist()))
