"""The compiled pass: rank every session under given meter weights and add up the meters.

It ranks as `pacerank.ranking.match` does, and a property test holds the two equal.
"""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numba.extending
import numpy as np

from pacerank.arrays import Floats, Ints
from pacerank.ranking import search
from pacerank.ranking.search import Draft, Problem

F = TypeVar("F", bound=Callable[..., Any])
FLAT = -1  # in place of a list: the same value in every slot
_FEW_SLOTS, _FEW_ITEMS = 32, 64
_SOURCES = zlib.crc32(b"".join(Path(each).read_bytes() for each in (__file__, search.__file__)))


def compiled(function: F) -> F:
    """Compile on first use, and keep the result on disk if any cache folder is writable."""
    # numba notices a change in the function's own file alone, and not in the files that it calls.
    function.__qualname__ += f"_{_SOURCES:08x}"
    try:
        return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:
        return cast(F, numba.njit(nogil=True, error_model="numpy")(function))


for step in search.STEPS:
    numba.extending.register_jitable(step)


class Arrays(NamedTuple):
    """Sessions as entries, each of which says that an item counts toward a meter.

    A *scaled* entry yields its value times the weight of the item's slot. An entry on the item one
    past the session's last counts sessions. A *listed* entry yields its value times
    `pool[offset + slot]`. `*_starts[s]` is where the run of session s begins.
    """

    sizes: Ints
    slots: Ints
    layouts: Ints
    weights: Floats
    scaled_starts: Ints
    scaled_items: Ints
    scaled_meters: Ints
    scaled_values: Floats
    listed_starts: Ints
    listed_items: Ints
    listed_meters: Ints
    listed_values: Floats
    listed_offsets: Ints
    pool: Floats
    # A session with pins or variety has a pin (0 for none) and a group (-1) for each item.
    rule_starts: Ints
    pins: Ints
    groups: Ints
    # Where variety needs a search, a tag says that an item counts under a group, in order of items.
    tag_starts: Ints
    tag_items: Ints
    tag_groups: Ints


class Layouts(NamedTuple):
    """By layout, which is a surface from some first slot: the weight of each slot, the slots from
    heaviest to lightest, and each variety rule's limit and gap. `keys` tell the layouts apart."""

    weights: Floats
    heaviest_first: Ints
    limits: Ints
    gaps: Ints
    keys: Ints
    greedy: bool


@compiled
def rank_blocks(
    pages: Arrays,
    layouts: Layouts,
    gains: Floats,
    edges: Ints,
    totals: Floats,
    shown: Ints,
) -> None:
    """Add to `totals[b]` the meters of sessions `edges[b]` up to `edges[b + 1]`.

    Unless `shown` is empty, it gets the item in each slot of each session in turn.
    """
    largest = 0
    for s in range(edges[0], edges[-1]):
        largest = max(largest, pages.sizes[s])
    scores = np.empty(largest + 1)
    worth = np.empty(largest + 1)
    slot_of = np.empty(largest + 1, np.int64)
    order = np.empty(largest + 1, np.int64)
    ranked = np.empty(largest + 1, np.int64)
    items, meters, values = pages.scaled_items, pages.scaled_meters, pages.scaled_values
    weights, heaviest_first = layouts.weights, layouts.heaviest_first
    written = 0
    for block in range(len(edges) - 1):
        for s in range(edges[block], edges[block + 1]):
            size, slots, layout = pages.sizes[s], pages.slots[s], pages.layouts[s]
            first, last = np.uint64(pages.scaled_starts[s]), np.uint64(pages.scaled_starts[s + 1])
            has_lists = pages.listed_starts[s] < pages.listed_starts[s + 1]
            for item in range(size + 1):
                scores[item] = 0.0
                worth[item] = 0.0
            for entry in range(first, last):
                scores[items[entry]] += gains[meters[entry]] * values[entry]

            if has_lists or pages.rule_starts[s] < pages.rule_starts[s + 1]:
                fill_page(pages, layouts, s, gains, scores, ranked, order)
            else:
                best_first(scores, size, slots, ranked)
                placed = place = 0
                while placed < slots:
                    slot = heaviest_first[layout, place]
                    place += 1
                    if slot < slots:
                        order[slot] = ranked[placed]
                        placed += 1

            weight = pages.weights[s]
            for slot in range(slots):
                worth[np.uint64(order[slot])] = weight * weights[layout, slot]
            worth[size] = weight
            # A meter's entries are adjacent, so its sum stays in a register.
            meter, total = np.uint16(0), 0.0
            for entry in range(first, last):
                if meters[entry] != meter:
                    totals[block, meter] += total
                    meter, total = meters[entry], 0.0
                total += values[entry] * worth[items[entry]]
            totals[block, meter] += total
            if has_lists:
                _count_lists(pages, s, order, slot_of, totals[block])
            if len(shown):
                for slot in range(slots):
                    shown[written + slot] = order[slot]
                written += slots


@compiled
def fill_page(
    pages: Arrays,
    layouts: Layouts,
    s: int,
    gains: Floats,
    scores: Floats,
    ranked: Ints,
    order: Ints,
) -> None:
    """Put in `order` the item in each slot of session s. `ranked` is room to work in."""
    size, slots = pages.sizes[s], pages.slots[s]
    if pages.tag_starts[s] < pages.tag_starts[s + 1] and slots:
        _fill_by_search(pages, layouts, s, gains, scores, order)
    elif _needs_matrix(pages, s, gains):
        _match_matrix(pages, layouts, s, _matrix(pages, layouts, s, gains, scores), order)
    elif pages.rule_starts[s] < pages.rule_starts[s + 1]:
        best_first(scores, size, size, ranked)
        _fill_by_rules(pages, layouts, s, ranked, order)
    else:
        best_first(scores, size, slots, ranked)
        placed = 0
        for slot in layouts.heaviest_first[pages.layouts[s]]:
            if slot < slots:
                order[slot] = ranked[placed]
                placed += 1


@compiled
def scatter(
    sessions: Ints, rows: Ints, starts: Ints, cursors: Ints, local: Ints, places: Ints
) -> None:
    """Give each of `rows` the next free place in its session's run, and its index in the session."""
    for k in range(len(rows)):
        session = sessions[rows[k]]
        places[k] = cursors[session]
        local[places[k]] = rows[k] - starts[session]
        cursors[session] += 1


@compiled
def moments(pages: Arrays, layouts: Layouts, sums: Floats) -> None:
    """Add up how large each meter's entries are in the heaviest slot, and how much they differ.

    The columns of `sums`: entries other than 0, their absolute values, sessions with an entry, the
    standard deviations within those sessions, and the sessions in which every item has an entry.
    """
    count = np.zeros(len(sums))
    total = np.zeros(len(sums))
    squares = np.zeros(len(sums))
    touched = np.empty(len(sums), np.int64)
    for s in range(len(pages.sizes)):
        if pages.slots[s] == 0:
            continue
        found = 0
        top = layouts.weights[pages.layouts[s], : pages.slots[s]].max()
        scaled = pages.scaled_starts[s + 1] - pages.scaled_starts[s]
        for k in range(scaled + pages.listed_starts[s + 1] - pages.listed_starts[s]):
            if k < scaled:
                entry = pages.scaled_starts[s] + k
                meter, value = pages.scaled_meters[entry], pages.scaled_values[entry] * top
            else:
                entry = pages.listed_starts[s] + k - scaled
                meter, value = pages.listed_meters[entry], pages.listed_values[entry]
                offset = pages.listed_offsets[entry]
                if offset != FLAT:
                    row = pages.pool[offset : offset + pages.slots[s]]
                    value *= row.max() if row.max() >= -row.min() else row.min()
            if count[meter] == 0:
                touched[found] = meter
                found += 1
            count[meter] += 1
            total[meter] += value
            squares[meter] += value * value
            sums[meter, 0] += value != 0
            sums[meter, 1] += abs(value)
        for meter in touched[:found]:
            mean = total[meter] / count[meter]
            sums[meter, 2] += 1
            sums[meter, 3] += np.sqrt(max(0.0, squares[meter] / count[meter] - mean * mean))
            sums[meter, 4] += count[meter] >= pages.sizes[s]
            count[meter] = total[meter] = squares[meter] = 0.0


@compiled
def peaks(pages: Arrays, largest: Floats) -> None:
    """Fill `largest[session, meter]` with the largest absolute entry. Meters wrap around."""
    columns = largest.shape[1]
    for s in range(len(pages.sizes)):
        for entry in range(pages.scaled_starts[s], pages.scaled_starts[s + 1]):
            column = pages.scaled_meters[entry] % columns
            largest[s, column] = max(largest[s, column], abs(pages.scaled_values[entry]))
        for entry in range(pages.listed_starts[s], pages.listed_starts[s + 1]):
            column, offset = pages.listed_meters[entry] % columns, pages.listed_offsets[entry]
            for slot in range(0 if offset == FLAT else pages.slots[s]):
                value = abs(pages.listed_values[entry] * pages.pool[offset + slot])
                largest[s, column] = max(largest[s, column], value)


@compiled
def best_first(scores: Floats, size: int, wanted: int, ranked: Ints) -> None:
    """The best `wanted` items in order, the earlier first among equals."""
    if size <= (_FEW_ITEMS if wanted <= _FEW_SLOTS else 400):
        # Quadratic, but free of branches, so it runs on vector units.
        places = 0
        for item in range(size):
            score, place = scores[item], 0
            for other in range(size):
                place += scores[other] > score
            ranked[np.uint64(place)] = item
            places += place
        if 2 * places != size * (size - 1):  # equal scores took the same place
            for item in range(size):
                score, place = scores[item], 0
                for other in range(size):
                    place += (scores[other] > score) | ((scores[other] == score) & (other < item))
                ranked[np.uint64(place)] = item
    elif wanted <= _FEW_SLOTS:
        # Each of `wanted` runs has an item as good as the least of their bests, so worse ones are out.
        bar, run = np.inf, size // max(1, wanted)
        for start in range(0, run * wanted, run):
            most = scores[start]
            for item in range(start + 1, start + run):
                most = max(most, scores[np.uint64(item)])
            bar = min(bar, most)
        held = 0
        for item in range(size):
            ranked[np.uint64(held)] = item
            held += scores[item] >= bar
        for turn in range(1, held):
            item, place = ranked[turn], min(turn, wanted)
            while place > 0 and scores[ranked[place - 1]] < scores[item]:
                ranked[place] = ranked[place - 1]
                place -= 1
            ranked[place] = item
    else:
        _copy(np.argsort(-scores[:size], kind="mergesort"), ranked)


@compiled
def _copy(source: Ints, target: Ints) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@compiled
def _needs_matrix(pages: Arrays, s: int, gains: Floats) -> bool:
    all_shown = pages.slots[s] == pages.sizes[s]
    for entry in range(pages.listed_starts[s], pages.listed_starts[s + 1]):
        if gains[pages.listed_meters[entry]] != 0 and not (
            all_shown and pages.listed_offsets[entry] == FLAT
        ):
            return bool(pages.slots[s] > 0)
    return False


@compiled
def _count_lists(pages: Arrays, s: int, order: Ints, slot_of: Ints, totals: Floats) -> None:
    for item in range(pages.sizes[s]):
        slot_of[item] = -1
    for slot in range(pages.slots[s]):
        slot_of[order[slot]] = slot
    for entry in range(pages.listed_starts[s], pages.listed_starts[s + 1]):
        slot, offset = slot_of[pages.listed_items[entry]], pages.listed_offsets[entry]
        if slot >= 0:
            value = 1.0 if offset == FLAT else pages.pool[offset + slot]
            totals[pages.listed_meters[entry]] += (
                pages.weights[s] * pages.listed_values[entry] * value
            )


@compiled
def _place_pins(
    pages: Arrays, layouts: Layouts, s: int, order: Ints
) -> tuple[Ints, Ints, Ints, int]:
    """Put the pins in `order`, and -1 in the other slots.

    Returns each item's group (-1 if pinned; free items share the last), each group's size and room
    less its pins, and how many items a full page must show beyond the limits.
    """
    size, slots, start = pages.sizes[s], pages.slots[s], pages.rule_starts[s]
    ruled = start < pages.rule_starts[s + 1]
    groups = np.empty(size, np.int64)
    members = np.zeros(size + 1, np.int64)
    room = np.full(size + 1, layouts.limits[pages.layouts[s], 0], np.int64)
    room[size] = 2 * size
    excess = int(slots)
    for slot in range(slots):
        order[slot] = -1
    for item in range(size):
        group = pages.groups[start + item] if ruled else -1
        group = size if group < 0 else group
        if ruled and pages.pins[start + item]:
            order[pages.pins[start + item] - 1] = item
            room[group] = max(0, room[group] - 1)
            groups[item] = -1
            excess -= 1
        else:
            members[group] += 1
            groups[item] = group
    for group in range(size + 1):
        excess -= min(members[group], room[group])
    return groups, members, room, max(0, excess)


@compiled
def _fill_by_rules(pages: Arrays, layouts: Layouts, s: int, ranked: Ints, order: Ints) -> None:
    groups, _, room, excess = _place_pins(pages, layouts, s, order)
    place = 0
    for slot in layouts.heaviest_first[pages.layouts[s]]:
        while slot < pages.slots[s] and order[slot] < 0:
            item = ranked[place]
            place += 1
            if groups[item] >= 0 and (room[groups[item]] > 0 or excess > 0):
                excess -= room[groups[item]] <= 0
                room[groups[item]] -= 1
                order[slot] = item


@compiled
def _fill_by_search(
    pages: Arrays, layouts: Layouts, s: int, gains: Floats, scores: Floats, order: Ints
) -> None:
    """As `ranking.variety` does, but with no integer program to fall back on."""
    size, slots, layout = pages.sizes[s], pages.slots[s], pages.layouts[s]
    first, last = pages.tag_starts[s], pages.tag_starts[s + 1]
    held = np.zeros(size, np.int64)
    for tag in range(first, last):
        held[pages.tag_items[tag]] += 1
    groups = np.full((size, held.max()), -1)
    for tag in range(first, last):
        held[pages.tag_items[tag]] -= 1
        groups[pages.tag_items[tag], held[pages.tag_items[tag]]] = pages.tag_groups[tag]
    placed = _place_pins(pages, layouts, s, order)[0] < 0
    pins = order[:slots].copy()
    open_slots = np.array(
        [np.int64(n) for n in layouts.heaviest_first[layout] if n < slots and pins[n] < 0]
    )
    matrix, own, ranked = np.empty((0, 0)), scores[:size].copy(), np.empty(size, np.int64)
    filled = 0
    if _needs_matrix(pages, s, gains):
        matrix = _matrix(pages, layouts, s, gains, scores)
        _match_matrix(pages, layouts, s, matrix, order)
        for item in range(size):
            own[item] = matrix[item].sum()
        for slot in open_slots:
            ranked[filled], placed[order[slot]] = order[slot], True
            filled += 1
    best_first(own, size, size, held)
    for item in held:
        if not placed[item]:
            ranked[filled] = item
            filled += 1
    rules = (layouts.limits[layout], layouts.gaps[layout])
    problem = Problem(
        own,
        layouts.weights[layout],
        matrix,
        groups,
        rules[0],
        rules[1],
        ranked[:filled],
        open_slots,
    )
    draft = Draft(pins, np.full(size, -1), np.zeros(groups.max() + 1, np.int64))
    for slot in range(slots):
        if pins[slot] >= 0:
            search.put(problem, draft, pins[slot], slot)
    search.search(problem, draft)
    _copy(pins, order)


@compiled
def _matrix(pages: Arrays, layouts: Layouts, s: int, gains: Floats, scores: Floats) -> Floats:
    size, slots = pages.sizes[s], pages.slots[s]
    matrix = np.empty((size, slots))
    for item in range(size):
        for slot in range(slots):
            matrix[item, slot] = scores[item] * layouts.weights[pages.layouts[s], slot]
    for entry in range(pages.listed_starts[s], pages.listed_starts[s + 1]):
        gain = gains[pages.listed_meters[entry]] * pages.listed_values[entry]
        item, offset = pages.listed_items[entry], pages.listed_offsets[entry]
        for slot in range(slots):
            matrix[item, slot] += gain if offset == FLAT else gain * pages.pool[offset + slot]
    return matrix


@compiled
def _match_matrix(pages: Arrays, layouts: Layouts, s: int, matrix: Floats, order: Ints) -> None:
    size, slots = matrix.shape
    groups, members, room, excess = _place_pins(pages, layouts, s, order)

    if layouts.greedy:
        for edge in np.argsort(-matrix.ravel(), kind="mergesort"):
            item, slot = edge // slots, edge % slots
            group = groups[item]
            if group >= 0 and order[slot] < 0 and (room[group] > 0 or excess > 0):
                excess -= room[group] <= 0
                room[group] -= 1
                order[slot], groups[item] = item, -1
        return

    # Rows are the open slots and then the benches, as in `match._assign_with_variety`.
    targets = np.empty(slots + size, np.int64)
    rows = 0
    for slot in range(slots):
        if order[slot] < 0:
            targets[rows] = slot
            rows += 1
    open_slots = rows
    for group in range(size):
        for _ in range(members[group] - room[group]):
            targets[rows] = group
            rows += 1
    costs = np.full((rows, size + excess), np.inf)
    for row in range(rows):
        for item in range(size + excess):
            if row < open_slots:
                if item < size and groups[item] >= 0:
                    costs[row, item] = -matrix[item, targets[row]]
            elif item >= size or groups[item] == targets[row]:
                costs[row, item] = 0.0
    chosen = _assign(costs)
    for row in range(open_slots):
        order[targets[row]] = chosen[row]


@compiled
def _assign(costs: Floats) -> Ints:
    """The column of each row in the cheapest assignment, by shortest augmenting paths."""
    rows, columns = costs.shape
    row_potential, column_potential = np.zeros(rows), np.zeros(columns)
    column_of, row_of = np.full(rows, -1), np.full(columns, -1)
    distance, reached_from = np.empty(columns), np.empty(columns, np.int64)
    queue = np.empty(columns, np.int64)
    for root in range(rows):
        for column in range(columns):
            distance[column], queue[column] = np.inf, column
        row, unseen, length, column = root, columns, 0.0, 0
        while row >= 0:
            nearest, least, base = -1, np.inf, length - row_potential[row]
            for place in range(unseen):
                other = np.uint64(queue[place])
                through = base + costs[row, other] - column_potential[other]
                if through < distance[other]:
                    distance[other], reached_from[other] = through, row
                if distance[other] < least:
                    nearest, least = place, distance[other]
            if nearest < 0:
                raise OverflowError("a score overflows once priced")
            column, length = queue[nearest], least
            unseen -= 1
            queue[nearest], queue[unseen] = queue[unseen], column
            row = row_of[column]
        row_potential[root] += length
        for seen in queue[unseen + 1 :]:
            row_potential[row_of[seen]] += length - distance[seen]
            column_potential[seen] -= length - distance[seen]
        while row != root:
            row = reached_from[column]
            row_of[column] = row
            column_of[row], column = column, column_of[row]
    return column_of
