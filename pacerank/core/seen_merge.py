"""The curve of a meter that counts what is seen, on a page where nothing else needs a matrix.

In a given slot, the meter adds the same to the score whichever of its items is there. So among
themselves its items go in order of score, heaviest slot first, and so do the other items. All that
is left to choose is how the two lists interleave.
"""

from collections.abc import MutableSequence
from typing import Any

import cython
import numpy as np

if not cython.compiled:
    from math import inf as INFINITY

    from pacerank.core.page import Page
    from pacerank.core.score import yield_of
    from pacerank.core.sort import best_first


class SeenMerge:
    def __init__(self, page: "Page") -> None:
        self.page = page
        doubles: Any = np.zeros((6, len(self.page.scores)))
        self.counted_scores, self.other_scores = doubles[:2]
        self.weights, self.yields = doubles[2:4]  # by slot, the heaviest first
        self.best = doubles[4]
        self.amounts: MutableSequence[float] = doubles[5]
        integers: Any = np.zeros((2, len(self.page.scores)), np.intc)
        self.is_counted, self.ranked = integers
        self.counted = self.others = 0

    def set_apart(self, first: int, last: int, signal: int) -> None:
        """Split the scored page's items into those of one meter and the others.

        The meter's entries run from `first` up to `last`.
        """
        for item in range(self.page.size):
            self.is_counted[item] = False
        for entry in range(first, last):
            self.is_counted[self.page.entry_items[entry]] = True
        best_first(self.page, self.page.scores, self.page.size, self.page.size, self.ranked)
        self.counted = self.others = 0
        for place in range(self.page.size):
            item = self.ranked[place]
            if self.is_counted[item]:
                self.counted_scores[self.counted] = self.page.scores[item]
                self.counted += 1
            else:
                self.other_scores[self.others] = self.page.scores[item]
                self.others += 1
        filled = 0
        for place in range(len(self.page.heaviest_first)):
            slot = self.page.heaviest_first[place]
            if slot < self.page.slots:
                self.weights[filled] = self.page.weights[slot]
                self.yields[filled] = yield_of(self.page, 0, signal, slot)
                filled += 1

    def amount_at(self, gain: float) -> float:
        """What the meter gets at this gain, by a dynamic program over the slots.

        `best[n]` is the most that the slots so far can earn if n of them go to the meter's items.
        """
        self.best[0] = self.amounts[0] = 0.0
        fewest = most = 0
        for slot in range(self.page.slots):
            weight = self.weights[slot]
            if most < self.counted:
                most += 1
            fewest = max(0, slot + 1 - self.others)
            for taken in range(most, fewest - 1, -1):
                earned = -INFINITY
                if taken <= slot:
                    earned = self.best[taken] + self.other_scores[slot - taken] * weight
                if taken > 0:
                    added = self.counted_scores[taken - 1] * weight + gain * self.yields[slot]
                    if self.best[taken - 1] + added > earned:
                        earned = self.best[taken - 1] + added
                        self.amounts[taken] = self.amounts[taken - 1] + self.yields[slot]
                self.best[taken] = earned
        chosen = fewest
        for taken in range(fewest + 1, most + 1):
            if self.best[taken] > self.best[chosen]:
                chosen = taken
        return self.amounts[chosen]
