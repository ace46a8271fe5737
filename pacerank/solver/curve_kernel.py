"""The compiled pass for curves: what each row would get at each of several prices of its own.

A session is sorted once. A row moves only its own items, so each of its prices costs a merge with
the best of the other items, and not a new ranking.
"""

import numpy as np

from pacerank.arrays import Floats, Ints
from pacerank.solver.kernel import FLAT, Arrays, Layouts, best_first, compiled, fill_page


@compiled
def curve_blocks(
    pages: Arrays,
    layouts: Layouts,
    gains: Floats,
    first_row: Ints,
    next_row: Ints,
    levels: Floats,
    edges: Ints,
    amounts: Floats,
    squares: Floats,
) -> None:
    """Add to `amounts[block, row, n]` what the row's meter gets when its gain is `levels[row, n]`.

    A row's levels run one way. `first_row[meter]` and `next_row[row]` chain the rows of each meter,
    and end in -1. `squares[row, n]` adds up the square of each session's amount.
    """
    room = 1 + (pages.sizes[edges[0] : edges[-1]].max() if edges[-1] > edges[0] else 0)
    widest, last = layouts.weights.shape[1] + 1, levels.shape[1] - 1
    scores, flats, moved, moved_flats = (
        np.empty(room),
        np.empty(room),
        np.empty(room),
        np.empty(room),
    )
    value, weights, best = np.zeros(room), np.empty(widest), np.empty(widest)
    order, own, rest = np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room, np.int64)
    merged, owned = np.empty(room, np.int64), np.zeros(room, np.bool_)
    on_page = np.zeros(room, np.bool_)
    taken = np.empty((room, widest) if len(pages.listed_items) else (0, 0), np.bool_)
    for block in range(len(edges) - 1):
        for s in range(edges[block], edges[block + 1]):
            size, slots, weight = pages.sizes[s], pages.slots[s], pages.weights[s]
            if slots == 0:
                continue
            start, stop = pages.scaled_starts[s], pages.scaled_starts[s + 1]
            flat_start, flat_stop = pages.listed_starts[s], pages.listed_starts[s + 1]
            for item in range(size + 1):
                scores[item] = flats[item] = 0.0
            for entry in range(start, stop):
                gain = gains[pages.scaled_meters[entry]]
                scores[pages.scaled_items[entry]] += gain * pages.scaled_values[entry]
            plain, has_flats = pages.rule_starts[s] == pages.rule_starts[s + 1], False
            for entry in range(flat_start, flat_stop):
                gain = gains[pages.listed_meters[entry]]
                flats[pages.listed_items[entry]] += gain * pages.listed_values[entry]
                plain &= pages.listed_offsets[entry] == FLAT and not layouts.greedy
                has_flats |= gain != 0
            if not plain:
                _by_ranking(
                    pages,
                    layouts,
                    s,
                    gains,
                    scores,
                    first_row,
                    next_row,
                    levels,
                    amounts[block],
                    squares,
                )
                continue
            filled = 0
            for slot in layouts.heaviest_first[pages.layouts[s]]:
                if slot < slots:
                    weights[filled] = layouts.weights[pages.layouts[s], slot]
                    filled += 1
            best_first(scores, size, size, order)
            for item in range(size):
                moved[item], moved_flats[item] = scores[item], flats[item]
                merged[item], on_page[item] = order[item], False
            if has_flats:
                _choose(merged, size, slots, scores, flats, weights, best, taken)
            page = merged[:slots].copy()
            for item in page:
                on_page[item] = True
            entry, entries = 0, stop - start + flat_stop - flat_start
            while entry < entries:
                flat = entry >= stop - start
                items = pages.listed_items if flat else pages.scaled_items
                meters = pages.listed_meters if flat else pages.scaled_meters
                values = pages.listed_values if flat else pages.scaled_values
                begin = flat_start + entry - (stop - start) if flat else start + entry
                meter, end = meters[begin], begin + 1
                while end < (flat_stop if flat else stop) and meters[end] == meter:
                    end += 1
                entry += end - begin
                row = first_row[meter]
                if row < 0:
                    continue
                count, shown = end - begin, False
                for k in range(count):
                    item = own[k] = items[begin + k]
                    value[item], owned[item] = values[begin + k], True
                    shown |= on_page[item]
                # No price brings in another item than those that are best without the row's own.
                others = 0
                for k in range(size if shown else slots):
                    item = order[k] if shown else page[k]
                    if not owned[item] and (has_flats or others < slots):
                        rest[others] = item
                        others += 1
                if others > slots:
                    _choose(rest, others, slots, scores, flats, weights, best, taken)
                    others = slots
                choosing = flat or has_flats
                while row >= 0:
                    amount, utmost = 0.0, np.nan
                    for turn in range(-1, last + 1):
                        level = last if turn < 0 else turn
                        if turn < 0 or amount != utmost or turn == 0:
                            step = levels[row, level] - gains[meter]
                            for k in range(count):
                                item = own[k]
                                if flat:
                                    moved_flats[item] = flats[item] + step * value[item]
                                else:
                                    moved[item] = scores[item] + step * value[item]
                            sure = count if choosing else min(count, slots)
                            _insert(own, count, sure, moved)
                            wanted = count + others if choosing else slots
                            _merge(own, sure, rest, others, wanted, moved, merged)
                            if choosing:
                                _choose(
                                    merged, wanted, slots, moved, moved_flats, weights, best, taken
                                )
                            amount = 0.0
                            for k in range(slots):
                                amount += value[merged[k]] * (1.0 if flat else weights[k])
                        if turn < 0:
                            utmost = amount
                        else:
                            amounts[block, row, level] += weight * amount
                            squares[row, level] += weight * amount * amount
                    row = next_row[row]
                for k in range(count):
                    item = own[k]
                    value[item], owned[item] = 0.0, False
                    moved[item], moved_flats[item] = scores[item], flats[item]


@compiled
def _insert(items: Ints, count: int, wanted: int, scores: Floats) -> None:
    """Bring the best `wanted` to the front, in order. It is quick if they nearly are."""
    for k in range(1, count):
        item, place = items[k], min(k, wanted)
        score = scores[item]
        if k >= wanted:
            if not _ahead(score, item, scores[items[wanted - 1]], items[wanted - 1]):
                continue
            place = wanted - 1
            items[k] = items[place]
        while place > 0 and _ahead(score, item, scores[items[place - 1]], items[place - 1]):
            items[place] = items[place - 1]
            place -= 1
        items[place] = item


@compiled
def _ahead(score: float, item: int, other_score: float, other: int) -> bool:
    return score > other_score or (score == other_score and item < other)


@compiled
def _merge(
    one: Ints, ones: int, other: Ints, others: int, wanted: int, scores: Floats, merged: Ints
) -> None:
    a = b = 0
    for k in range(wanted):
        if b == others or (a < ones and _ahead(scores[one[a]], one[a], scores[other[b]], other[b])):
            merged[k] = one[a]
            a += 1
        else:
            merged[k] = other[b]
            b += 1


@compiled
def _choose(
    items: Ints,
    count: int,
    slots: int,
    scores: Floats,
    flats: Floats,
    weights: Floats,
    best: Floats,
    taken: Ints,
) -> None:
    """Of items in order of score, bring to the front those that make the best page.

    An item adds its flat gain in any slot. Whichever are shown take the slots in order of score, so
    `best[n]` need only hold the most that n slots can earn from the items so far.
    """
    best[0] = 0.0
    for k in range(count):
        score, flat = scores[items[k]], flats[items[k]]
        for slot in range(min(k, slots - 1), max(0, slots - count + k) - 1, -1):
            earned = best[slot] + score * weights[slot] + flat
            taken[k, slot] = better = slot == k or earned > best[slot + 1]
            if better:
                best[slot + 1] = earned
    slot = slots - 1
    for k in range(count - 1, -1, -1):
        if slot >= 0 and taken[k, slot]:
            slot -= 1
        else:
            items[k] = -1
    slot = 0
    for k in range(count):
        if items[k] >= 0:
            items[slot] = items[k]
            slot += 1


@compiled
def _by_ranking(
    pages: Arrays,
    layouts: Layouts,
    s: int,
    gains: Floats,
    scores: Floats,
    first_row: Ints,
    next_row: Ints,
    levels: Floats,
    amounts: Floats,
    squares: Floats,
) -> None:
    """The same for a session with rules or per-slot lists, which is ranked anew at each price."""
    size, slots, last = pages.sizes[s], pages.slots[s], levels.shape[1] - 1
    start, stop = pages.scaled_starts[s], pages.scaled_starts[s + 1]
    list_start, list_stop = pages.listed_starts[s], pages.listed_starts[s + 1]
    done = np.zeros(len(gains), np.bool_)
    order, spare = np.empty(size + 1, np.int64), np.empty(size + 1, np.int64)
    value, moved, slot_of = np.empty(size + 1), np.empty(size + 1), np.empty(size + 1, np.int64)
    for k in range(stop - start + list_stop - list_start):
        listed = k - (stop - start)
        meter = (
            pages.scaled_meters[start + k]
            if listed < 0
            else pages.listed_meters[list_start + listed]
        )
        row = first_row[meter]
        if row < 0 or done[meter]:
            continue
        done[meter] = True
        value[:] = 0.0
        for entry in range(start, stop):
            if pages.scaled_meters[entry] == meter:
                value[pages.scaled_items[entry]] = pages.scaled_values[entry]
        gain = gains[meter]
        while row >= 0:
            amount, utmost = 0.0, np.nan
            for turn in range(-1, last + 1):
                level = last if turn < 0 else turn
                if turn <= 0 or amount != utmost:
                    gains[meter] = levels[row, level]
                    for item in range(size):
                        moved[item] = scores[item] + (gains[meter] - gain) * value[item]
                    fill_page(pages, layouts, s, gains, moved, spare, order)
                    amount = 0.0
                    slot_of[:] = -1
                    for slot in range(slots):
                        slot_of[order[slot]] = slot
                        amount += value[order[slot]] * layouts.weights[pages.layouts[s], slot]
                    for entry in range(list_start, list_stop):
                        slot, offset = (
                            slot_of[pages.listed_items[entry]],
                            pages.listed_offsets[entry],
                        )
                        if pages.listed_meters[entry] == meter and slot >= 0:
                            each = 1.0 if offset == FLAT else pages.pool[offset + slot]
                            amount += pages.listed_values[entry] * each
                if turn < 0:
                    utmost = amount
                else:
                    amounts[row, level] += pages.weights[s] * amount
                    squares[row, level] += pages.weights[s] * amount * amount
            row = next_row[row]
        gains[meter] = gain
