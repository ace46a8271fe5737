"""Order items by a key, the greatest first and the earlier first among equals."""

from collections.abc import MutableSequence, Sequence

import cython

if not cython.compiled:
    from math import inf

    from pacerank.core.page import Page

_FEW, _FEW_WANTED = 32, 32


def best_first(
    page: "Page", keys: Sequence[float], count: int, wanted: int, ranked: MutableSequence[int]
) -> None:
    """Put the best `wanted` of the first `count` items in `ranked`."""
    held = count
    if count <= _FEW:
        # An item's place is the number of those ahead of it. That is quadratic, but free of branches.
        # It is done on single floats, four at a time, and the insertion below mends their rounding.
        for item in range((count + 3) // 4 * 4):
            page.rounded[item], page.spare[item] = keys[item] if item < count else -inf, 0
        for item in range(count):
            place, key = 0, page.rounded[item]
            for other in range((count + 3) // 4 * 4):
                place += page.rounded[other] > key
            ranked[place + page.spare[place]] = item
            page.spare[place] += 1
    elif 0 < wanted <= _FEW_WANTED:
        # Each of `wanted` runs has an item as good as the least of their bests, so worse ones are out.
        run, bar, held = count // wanted, 0.0, 0
        for number in range(wanted):
            most = keys[number * run]
            for item in range(number * run + 1, (number + 1) * run):
                most = max(most, keys[item])
            bar = min(bar, most) if number else most
        for item in range(count):
            ranked[held] = item
            held += not keys[item] < bar
    else:
        merge_sort(keys, count, ranked, page.spare)
        return
    for turn in range(1, held):
        item, place = ranked[turn], min(turn, wanted)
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
            middle, end = min(start + width, count), min(start + 2 * width, count)
            left, right = start, middle
            for place in range(start, end):
                is_right = left == middle or (
                    right < end and keys[ranked[right]] > keys[ranked[left]]
                )
                spare[place] = ranked[right if is_right else left]
                right, left = right + is_right, left + (not is_right)
            start = end
        for place in range(count):
            ranked[place] = spare[place]
        width *= 2
