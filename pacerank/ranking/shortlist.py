"""Give a page of columns its items: just those that could be shown, where that is easy to tell."""

import numpy as np

from pacerank.ranking.columns import Columns
from pacerank.ranking.kinds import KindCache
from pacerank.ranking.page import Page

_FEWEST = 40  # items; for fewer, numpy's calls cost more than they save
_LARGEST_SCORE = 1e200


def shortlist(page: Page, columns: Columns, cache: KindCache, whole: bool) -> None:
    """An ordinary item cannot be shown if more ordinary ones than there are slots score higher.

    Items that are pinned, capped, gated or paid by the impression are not ordinary, and all stay.
    """
    size, slots = len(columns.ids), len(page.weights)
    numbers = cache.numbers_of([columns.attribute(name) for name in cache.attributes], size)
    kinds, chosen = cache.kinds, None
    if not (whole or page.surface.variety) and 0 < 2 * slots < size >= _FEWEST:
        *gains, exposure, special = cache.table().take(np.fromiter(numbers, np.intp, size), axis=1)
        scores = exposure
        for gain, column in zip(gains, columns.signals):
            scores += gain * (
                np.fromiter(column, float, size) if isinstance(column, list) else column
            )
        if page.pins:
            special[list(page.pins.values())] = 1.0
        if np.abs(scores).max() < _LARGEST_SCORE:  # else the whole page is needed to name the item
            ordinary = np.where(special, -np.inf, scores) if page.pins or cache.special else scores
            bar = np.partition(ordinary, size - slots)[size - slots]
            chosen = np.logical_or(scores >= bar, special).nonzero()[0].tolist()
    page.items = columns.items(chosen)
    if chosen is None:
        page.kinds = page.offered = [kinds[number] for number in numbers]
        return
    page.kinds = [kinds[numbers[index]] for index in chosen]
    page.offered = map(kinds.__getitem__, numbers)
    if page.pins:
        page.pins = {slot: chosen.index(item) for slot, item in page.pins.items()}
