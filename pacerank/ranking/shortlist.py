"""Give a page of columns its items: just those that could be shown, where that is easy to tell."""

from collections.abc import Iterator

import numpy as np

from pacerank.arrays import Ints
from pacerank.ranking.columns import Columns
from pacerank.ranking.kinds import Kind, KindCache
from pacerank.ranking.page import Page

_FEWEST = 40  # items; for fewer, numpy's calls cost more than they save
_LARGEST_SCORE = 1e200


def shortlist(page: Page, columns: Columns, cache: KindCache, whole: bool) -> None:
    """An ordinary item cannot be shown if more ordinary ones than there are slots score higher.

    Items that are pinned, capped, gated or paid by the impression are not ordinary, and all stay.
    """
    size, slots = len(columns.ids), len(page.weights)
    attributes = [columns.attribute(name) for name in cache.attributes]
    if whole or page.surface.variety or not 0 < 2 * slots < size >= _FEWEST:
        numbers = cache.numbers_of(attributes, size)
        page.items, page.kinds = columns.items(), list(map(cache.kinds.__getitem__, numbers))
        page.offered = page.kinds
        return
    places = cache.number_array(attributes, size)
    rows = cache.table().take(places, axis=1)
    scores, special = rows[-2], rows[-1]
    for number, column in enumerate(columns.signals):
        values = np.fromiter(column, float, size) if isinstance(column, list) else column
        scores += np.multiply(rows[number], values, rows[number])
    if page.pins:
        special[list(page.pins.values())] = 1.0
    if not abs(np.add.reduce(scores)) < _LARGEST_SCORE:  # the whole page is needed to name the item
        scores, special = np.zeros(size), np.ones(size)
    ordinary = np.where(special, -np.inf, scores) if page.pins or cache.special else scores.copy()
    ordinary.partition(size - slots)
    running = scores >= ordinary[size - slots]
    chosen = (np.logical_or(running, special) if page.pins or cache.special else running).nonzero()[
        0
    ]
    page.items, kinds = columns.items(chosen), cache.kinds
    page.kinds = list(map(kinds.__getitem__, places[chosen].tolist()))
    page.offered = _kinds_among(kinds, places)
    if page.pins:
        page.pins = {slot: int(chosen.searchsorted(item)) for slot, item in page.pins.items()}


def _kinds_among(kinds: list[Kind], places: Ints) -> Iterator[Kind]:
    yield from map(kinds.__getitem__, set(places.tolist()))
