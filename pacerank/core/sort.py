"""Order items by a key, the greatest first and the earlier first among equals."""

from collections.abc import MutableSequence, Sequence

import cython

_FEW, _FEW_WANTED = 32, 32


def best_first(
    keys: Sequence[float],
    count: int,
    wanted: int,
    ranked: MutableSequence[int],
    spare: MutableSequence[int],
    places: MutableSequence[float],
) -> None:
    """Put the best `wanted` of the first `count` items in `ranked`. The last two are room to work in."""
    if count <= _FEW:
        # An item's place is the number of those ahead of it. That is quadratic, but free of branches.
        for item in range(count):
            places[item], spare[item] = 0.0, 0
        for other in range(count):
            key = keys[other]
            for item in range(count):
                places[item] += 1.0 if key > keys[item] else 0.0
        for item in range(count):
            place = cython.cast(cython.int, places[item])
            ranked[place + spare[place]] = item
            spare[place] += 1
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
        for turn in range(1, held):
            item, place = ranked[turn], min(turn, wanted)
            while place > 0 and keys[ranked[place - 1]] < keys[item]:
                ranked[place] = ranked[place - 1]
                place -= 1
            ranked[place] = item
    else:
        merge_sort(keys, count, ranked, spare)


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
