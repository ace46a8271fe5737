"""Score a page: each item's objective, plus the gain of each meter that it counts toward."""

import cython

if not cython.compiled:
    from pacerank.core import vectors
    from pacerank.core.page import SUNK, Page, counts_all

_DEPTH = 1e6  # in a matrix, a sunk item falls by this many times the spread of the scores
_LARGEST = 1e300  # the largest score, which leaves the matching room to add scores up


def score(page: "Page") -> None:
    """Set each item's `scores`, which are multiplied by its slot's weight, and its `flats`, which
    are not.
    """
    count = page.signal_count
    rows = page.rows
    stride = page.size + 1
    gains = cython.address(page.by_signal[0])
    vectors.spread(page.gains[0], cython.address(page.ranked_by[0]), count + 2, stride, gains)
    for item in range((count + 2) * stride, (count + 4) * stride if page.has_seen else 0):
        page.by_signal[item] = 0.0
    _add_gains(page)
    if rows and count:  # otherwise `signals` may be empty, and have no address
        values = cython.address(page.signals[page.first_row * count])
        vectors.weigh(gains, stride, values, count, rows, cython.address(page.scores[0]))
    else:
        for item in range(rows):
            page.scores[item] = page.by_signal[item]
    for item in range(rows):
        page.flats[item] = page.by_signal[(count + 1) * stride + item]
    if page.has_seen:
        _score_seen(page)
    flats = vectors.has_any(cython.address(page.flats[0]), rows)
    for item in range(rows, page.size):
        page.scores[item] = page.flats[item] = 0.0
    page.has_flats = flats
    page.priced_lists = False
    for signal in range(count if page.has_lists else 0):
        for item in range(rows):
            if page.by_signal[signal * stride + item] != 0 and list_of(page, item, signal) >= 0:
                page.priced_lists = True
    page.needs_matrix = page.slots > 0 and (
        page.priced_lists or page.priced_seen or (flats and page.slots < page.size)
    )


def _add_gains(page: "Page") -> None:
    """Add each entry's gain to `by_signal`, at its meter's signal and its item."""
    rows = page.rows
    stride = page.size + 1
    entry = page.first_entry
    while entry < page.last_entry:
        meter = page.entry_meters[entry]
        gain = page.gains[meter]
        row = page.signal_of[meter] * stride
        if counts_all(page, entry):
            for item in range(rows):
                page.by_signal[row + item] += gain
            entry += rows
        else:
            page.by_signal[row + page.entry_items[entry]] += gain
            entry += 1


def _score_seen(page: "Page") -> None:
    """Score the gains on what is seen, or set `priced_seen` if those need a matrix.

    They need none if every slot is seen, since they are then ordinary exposure and impressions.
    """
    page.priced_seen = False
    for item in range(page.rows):
        exposure = seen_gain(page, item, 0)
        impression = seen_gain(page, item, 1)
        if page.sees_all:
            page.scores[item] += exposure
            page.flats[item] += impression
        elif exposure != 0 or impression != 0:
            page.priced_seen = True


def seen_gain(page: "Page", item: int, built_in: int) -> float:
    """What an item adds to the score for a unit of seen exposure (0), or for a seen impression (1)."""
    return page.by_signal[(page.signal_count + 2 + built_in) * (page.size + 1) + item]


def overflowing(page: "Page") -> int:
    """An item of a scored page whose score is too large to rank by, or -1."""
    heaviest = heaviest_weight(page)
    stride = page.size + 1
    for item in range(page.rows if page.slots else 0):
        size = abs(page.scores[item]) * max(1.0, heaviest) + abs(page.flats[item])
        if page.priced_seen:
            gain = abs(seen_gain(page, item, 0)) * heaviest + abs(seen_gain(page, item, 1))
            size += gain * page.most_seen
        for signal in range(page.signal_count if page.priced_lists else 0):
            for slot in range(page.slots if list_of(page, item, signal) >= 0 else 0):
                size += abs(
                    page.by_signal[signal * stride + item] * yield_of(page, item, signal, slot)
                )
        if not size < _LARGEST:
            return item
    return -1


def sink(page: "Page") -> None:
    """Lower the scores of the sunk items below all others."""
    least = most = page.scores[0]
    for item in range(page.size):
        least = min(least, page.scores[item])
        most = max(most, page.scores[item])
    drop = 2 * (most - least) + abs(most)
    for item in range(page.size):
        if page.standing[item] == SUNK:
            page.scores[item] -= drop if drop else 1.0


def score_cells(page: "Page") -> int:
    """Set `matrix[item, slot]` of a scored page."""
    slots = page.slots
    stride = page.size + 1
    cells = cython.cast(cython.Py_ssize_t, page.size)
    cells *= slots
    if cells > len(page.matrix) or len(page.numbers) < 10 * len(page.scores):
        page.reserve_cells(cells, 0)
    for item in range(page.size):
        row = item * slots
        for slot in range(slots):
            page.matrix[row + slot] = page.scores[item] * page.weights[slot] + page.flats[item]
        if page.priced_seen and item < page.rows:
            exposure = seen_gain(page, item, 0)
            impression = seen_gain(page, item, 1)
            for slot in range(slots if exposure != 0 or impression != 0 else 0):
                if_seen = exposure * page.weights[slot] + impression
                page.matrix[row + slot] += if_seen * page.seen[slot]
        for signal in range(page.signal_count if page.priced_lists and item < page.rows else 0):
            gain = page.by_signal[signal * stride + item]
            start = list_of(page, item, signal)
            for slot in range(slots if start >= 0 else 0):
                page.matrix[row + slot] += gain * page.pool[start + slot]
    if page.restricted:
        least = most = page.matrix[0]
        for cell in range(cells):
            least = min(least, page.matrix[cell])
            most = max(most, page.matrix[cell])
        for group in range(page.groups if page.has_bonus else 0):
            most += abs(page.group_bonus[group])
        drop = _DEPTH * (most - least if most > least else 1.0)
        heaviest = heaviest_weight(page)
        for item in range(page.size):
            for slot in range(slots if page.standing[item] == SUNK else 0):
                # It falls further in a heavier slot, so that it takes the lightest.
                part = page.weights[slot] / heaviest if heaviest else 0.0
                page.matrix[item * slots + slot] -= drop * (1 + part)
    return 0


def list_of(page: "Page", item: int, signal: int) -> int:
    """Where in the pool an item's per-slot list for a signal begins, or -1 if it has a number."""
    if not page.has_lists:
        return -1
    return page.list_starts[(page.first_row + item) * page.signal_count + signal]


def yield_of(page: "Page", item: int, signal: int, slot: int) -> float:
    """What an item yields of a signal in a slot."""
    built_in = signal - page.signal_count
    if built_in >= 0:
        amount = page.weights[slot] if built_in % 2 == 0 else 1.0
        return amount if built_in < 2 else amount * page.seen[slot]
    start = list_of(page, item, signal)
    if start >= 0:
        return page.pool[start + slot]
    return page.signals[(page.first_row + item) * page.signal_count + signal] * page.weights[slot]


def heaviest_weight(page: "Page") -> float:
    heaviest = 0.0
    for slot in range(page.slots):
        heaviest = max(heaviest, page.weights[slot])
    return heaviest
