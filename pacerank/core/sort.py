"""Order items by a key, the greatest first and the earlier first among equals."""

from collections.abc import MutableSequence, Sequence

import cython

if not cython.compiled:
    from pacerank.core import vectors
    from pacerank.core.page import Page

_FEW = 64  # up to this many items are all ordered at once by vector instructions
_FEW_WANTED = 32  # up to this many of the best are picked out without sorting the rest


def order_by_scores(page: "Page") -> None:
    """Put the best items in `order`.

    A small page skips `best_first`, since passing it the array views would be much of the cost.
    """
    if not 0 < page.size <= _FEW:
        best_first(page, page.scores, page.size, page.slots, page.order)
    elif vectors.order_roughly(
        cython.address(page.scores[0]), page.size, cython.address(page.order[0])
    ):
        _insert(page.scores, page.size, page.slots, page.order)


def best_first(
    page: "Page", keys: Sequence[float], count: int, wanted: int, ranked: MutableSequence[int]
) -> None:
    """Put the best `wanted` of the first `count` items in `ranked`."""
    if count == 0 or wanted == 0:
        return
    if count <= (_FEW if wanted <= _FEW_WANTED else vectors.MOST_ORDERED):
        if vectors.order_roughly(cython.address(keys[0]), count, cython.address(ranked[0])):
            _insert(keys, count, wanted, ranked)
    elif wanted <= _FEW_WANTED:
        # Split the items into `wanted` runs. Each run has an item at least as good as `bar`, the
        # worst of the runs' best keys, so no item below `bar` can be wanted.
        run = count // wanted
        bar = 0.0
        held = 0
        for number in range(wanted):
            most = keys[number * run]
            for item in range(number * run + 1, (number + 1) * run):
                most = max(most, keys[item])
            bar = min(bar, most) if number else most
        for item in range(count):
            ranked[held] = item
            held += not keys[item] < bar
        _insert(keys, held, wanted, ranked)
    else:
        merge_sort(keys, count, ranked, page.spare)


def _insert(keys: Sequence[float], held: int, wanted: int, ranked: MutableSequence[int]) -> None:
    """Bring the best `wanted` of `ranked[:held]` to its front. It is quick if they are nearly there."""
    for turn in range(1, held):
        item = ranked[turn]
        place = min(turn, wanted)
        while place > 0 and keys[ranked[place - 1]] < keys[item]:
            ranked[place] = ranked[place - 1]
            place -= 1
        ranked[place] = item


def merge_sort(
    keys: Sequence[float], count: int, ranked: MutableSequence[int], spare: MutableSequence[int]
) -> None:
    for item in range(count):
        ranked[item] = item
    width = 1
    while width < count:
        start = 0
        while start < count:
            middle = min(start + width, count)
            end = min(start + 2 * width, count)
            left = start
            right = middle
            for place in range(start, end):
                is_right = left == middle or (
                    right < end and keys[ranked[right]] > keys[ranked[left]]
                )
                spare[place] = ranked[right if is_right else left]
                right = right + is_right
                left = left + (not is_right)
            start = end
        for place in range(count):
            ranked[place] = spare[place]
        width *= 2
