"""Put items in slots for the highest total score.

Each function returns the item in each slot, both counted from 0. There are at least as many items
as slots, and every slot is filled. Equal scores go to the earlier item.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from scipy.optimize import linear_sum_assignment

from pacerank.arrays import Floats, Ints

_WARM_START_FROM = 44  # slots; on smaller pages the start costs more than it saves
_SELECT_FROM = 150  # items; from here it is quicker to pick the best before sorting them
_EDGES_AT_A_TIME = 512


@dataclass(frozen=True)
class Rules:
    """What a page must respect: the item pinned to a slot, and at most so many of a group."""

    pins: Mapping[int, int] = field(default_factory=dict)
    groups: Sequence[int | None] | None = None
    at_most: int = 0


class _Room:
    """The items and slots that pins leave open, and the room left in each group.

    `excess` is how many items a full page must show beyond the limits. The sets of items that fit
    are a matroid, which is why taking the best that fits is exact on a sorted page.
    """

    def __init__(self, rules: Rules, items: int, slots: int) -> None:
        pinned = set(rules.pins.values())
        self.order = [rules.pins.get(slot, -1) for slot in range(slots)]
        self.items = [item for item in range(items) if item not in pinned]
        self.slots = [slot for slot in range(slots) if slot not in rules.pins]
        self.groups = rules.groups or [None] * items
        self.sizes = Counter(self.groups[item] for item in self.items)
        self.left = {g: items if g is None else rules.at_most for g in set(self.groups)}
        for item in pinned:
            self.left[self.groups[item]] = max(0, self.left[self.groups[item]] - 1)
        fit = sum(min(size, self.left[group]) for group, size in self.sizes.items())
        self.excess = max(0, len(self.slots) - fit)

    def admit(self, item: int) -> bool:
        group = self.groups[item]
        if self.left[group]:
            self.left[group] -= 1
        elif self.excess:
            self.excess -= 1
        else:
            return False
        return True


def match(
    scores: list[float] | Floats, weights: tuple[float, ...], rules: Rules | None, method: str
) -> tuple[list[int], str]:
    """The best page by the cheapest way that these scores allow, and the name of that way."""
    if isinstance(scores, list):
        return by_sort(scores, weights, rules), "sort"
    if method == "greedy":
        return by_greedy(scores, rules), "greedy"
    return by_assignment(scores, rules), "hungarian"


def by_sort(
    scores: Sequence[float], weights: tuple[float, ...], rules: Rules | None = None
) -> list[int]:
    """Maximise the sum of score × weight: the best score takes the heaviest slot, and so on.

    >>> by_sort([1.0, 5.0, 3.0, 4.0], (1.0, 0.3, 0.6))
    [1, 2, 3]
    """
    running: Sequence[int] = range(len(scores))
    if rules is None and len(scores) >= _SELECT_FROM and 0 < 4 * len(weights) < len(scores):
        values = np.fromiter(scores, float, len(scores))
        running = (
            (values >= np.partition(values, -len(weights))[-len(weights)]).nonzero()[0].tolist()
        )
    best_first = sorted(running, key=scores.__getitem__, reverse=True)
    heaviest_first, standing = slot_order(weights)
    if rules is None:
        return best_first[: len(weights)] if standing is None else [best_first[n] for n in standing]
    room = _Room(rules, len(scores), len(weights))
    pinned = set(rules.pins.values())
    admitted = (item for item in best_first if item not in pinned and room.admit(item))
    for slot in heaviest_first:
        if slot not in rules.pins:
            room.order[slot] = next(admitted)
    return room.order


def by_assignment(scores: Floats, rules: Rules | None = None) -> list[int]:
    """Maximise the sum of `scores[item, slot]` exactly.

    >>> by_assignment(np.array([[9.0, 8.0], [8.0, 1.0]]))
    [1, 0]
    """
    if rules is None:
        order: list[int] = _assign(scores).tolist()
        return order
    room = _Room(rules, *scores.shape)
    open_scores = scores[np.ix_(room.items, room.slots)]
    chosen = _assign(open_scores)
    trial = _Room(rules, *scores.shape)
    if not all(trial.admit(room.items[row]) for row in chosen):
        chosen = _assign_with_variety(open_scores, room)
    for slot, row in zip(room.slots, chosen):
        room.order[slot] = room.items[row]
    return room.order


def by_greedy(scores: Floats, rules: Rules | None = None) -> list[int]:
    """Take the best open pair of item and slot, again and again.

    On scores that are not negative this is worth at least half of the best matching.
    """
    room = _Room(rules or Rules(), *scores.shape)
    item_open = np.zeros(len(scores), dtype=bool)
    item_open[room.items] = True
    slot_open = np.array(room.order) < 0
    edges = np.argsort(-scores, axis=None, kind="stable")
    for start in range(0, len(edges), _EDGES_AT_A_TIME):
        items, slots = np.divmod(edges[start : start + _EDGES_AT_A_TIME], scores.shape[1])
        usable = item_open[items] & slot_open[slots]
        for item, slot in zip(items[usable].tolist(), slots[usable].tolist()):
            if item_open[item] and slot_open[slot]:
                item_open[item] = False
                if room.admit(item):
                    room.order[slot], slot_open[slot] = item, False
        if not slot_open.any():
            break
    return room.order


@lru_cache(maxsize=256)
def slot_order(weights: tuple[float, ...]) -> tuple[list[int], list[int] | None]:
    """The slots from heaviest to lightest, and each slot's place among them if not its own."""
    slots = list(range(len(weights)))
    heaviest_first = sorted(slots, key=weights.__getitem__, reverse=True)
    standing = sorted(slots, key=heaviest_first.__getitem__)
    return heaviest_first, None if standing == slots else standing


def _assign(scores: Floats) -> Ints:
    items, slots = scores.shape
    chosen: Ints
    if slots < _WARM_START_FROM or items > slots:
        _, chosen = linear_sum_assignment(scores.T, maximize=True)
    else:
        _, slot_of_item = linear_sum_assignment(_slot_potentials(scores) - scores)
        chosen = slot_of_item.argsort()
    return chosen


def _slot_potentials(scores: Floats) -> Floats:
    """The slots' dual variables for the rank-one matrix with the same row and column sums.

    Taking a constant from each column of a square matrix leaves the best matching as it is. On a
    page every item wants the same slots, which makes the augmenting paths long; less these
    potentials, each item wants a slot near its own.
    """
    strength = scores.sum(axis=1)
    weight = scores.sum(axis=0)
    total = weight.sum()
    potentials = np.zeros(len(weight))
    strength.sort()
    if not max(-strength[0], strength[-1]) < 4 * total:  # signs cancel: there is no such matrix
        return potentials
    lightest_first = weight.argsort()
    weight = weight[lightest_first]
    steps = (weight[1:] - weight[:-1]) * ((strength[1:] + strength[:-1]) / (2 * total))
    potentials[lightest_first[1:]] = steps.cumsum()
    return potentials


def _assign_with_variety(scores: Floats, room: _Room) -> Ints:
    """The min-cost flow of a page with group limits, posed as an assignment.

    A group that is too large by k gets k benches that only its items can take. All benches must be
    taken, which keeps those items off the page. `excess` stand-ins may take a bench in their place.
    """
    items, slots = scores.shape
    number = {group: index for index, group in enumerate(room.sizes)}
    group_of_item = np.array([number[room.groups[item]] for item in room.items])
    benches = [number[g] for g, size in room.sizes.items() for _ in range(size - room.left[g])]
    costs = np.full((slots + len(benches), items + room.excess), np.inf)
    costs[:slots, :items] = -scores.T
    costs[slots:, :items][np.equal.outer(benches, group_of_item)] = 0.0
    costs[slots:, items:] = 0.0
    chosen: Ints = linear_sum_assignment(costs)[1][:slots]
    return chosen
