"""The cheapest assignment of rows to columns, by shortest augmenting paths (the Hungarian method)."""

import cython

if not cython.compiled:
    from math import inf as INFINITY

    from pacerank.core.page import Page
    from pacerank.core.sort import merge_sort


def assign(page: "Page", rows: int, columns: int) -> int:
    """Set `indices[row]` to its column, given `costs[row, column]`. It needs `columns >= rows`.

    Rows join one at a time. Potentials on rows and columns keep every reduced cost at 0 or more, so
    the cheapest way to make room for a new row is a shortest path. A tie goes to a free column.
    """
    # Several arrays share `page.indices` and `page.numbers`. These are the offsets at which they
    # begin.
    row_of = rows
    reached_from = rows + columns
    queue = rows + 2 * columns
    potential = rows  # the columns' potentials, which follow the rows' in `numbers`
    distance = rows + columns
    for place in range(rows + columns):
        page.indices[place] = -1
        page.numbers[place] = 0.0
    for root in range(rows):
        for place in range(columns):
            page.numbers[distance + place] = INFINITY
            page.indices[queue + place] = columns - 1 - place
        row = root
        unseen = columns
        length = 0.0
        column = 0
        while row >= 0:
            nearest = -1
            least = INFINITY
            row_potential = page.numbers[row]
            row_start = row * columns
            for place in range(unseen):
                other = page.indices[queue + place]
                cost = page.costs[row_start + other]
                through = length + cost - row_potential - page.numbers[potential + other]
                known = page.numbers[distance + other]
                if through < known:
                    page.numbers[distance + other] = known = through
                    page.indices[reached_from + other] = row
                if known <= least and (known < least or page.indices[row_of + other] < 0):
                    nearest = place
                    least = known
            if not least < INFINITY:
                raise OverflowError("a score overflows once priced")
            column = page.indices[queue + nearest]
            length = least
            unseen = unseen - 1
            page.indices[queue + nearest] = page.indices[queue + unseen]
            page.indices[queue + unseen] = column
            row = page.indices[row_of + column]
        # A free column was reached. Update the potentials, and then shift each row on the path.
        page.numbers[root] += length
        for place in range(unseen + 1, columns):
            other = page.indices[queue + place]
            page.numbers[page.indices[row_of + other]] += length - page.numbers[distance + other]
            page.numbers[potential + other] -= length - page.numbers[distance + other]
        while row != root:
            row = page.indices[row_of + column] = page.indices[reached_from + column]
            page.indices[row], column = column, page.indices[row]
    return 0


def warm_start(page: "Page", size: int) -> None:
    """Make a square matrix of costs by [item, slot] quicker to assign, with the same best matching.

    Adding a constant to a column does not change which matching is best. On a page every item wants
    the same slots, which makes the augmenting paths long. The constants here are the slots' dual
    variables for the rank-one matrix with the same sums. With them, each item wants a slot near the
    one that it ends in.
    """
    total = 0.0
    for place in range(size):
        page.keys[place] = page.places[place] = 0.0
    # Sum the costs by item and by slot, so that the weakest item and the lightest slot sort first.
    for item in range(size):
        for slot in range(size):
            page.keys[item] += page.costs[item * size + slot]
            page.places[slot] += page.costs[item * size + slot]
        total -= page.keys[item]
    merge_sort(page.keys, size, page.before, page.spare)
    merge_sort(page.places, size, page.indices, page.spare)
    # Below, each item's sum is divided by `total`. The factor 4 bounds that ratio.
    if not max(page.keys[page.before[0]], -page.keys[page.before[size - 1]]) < 4 * total:
        return  # costs of both signs cancel out, so no rank-one matrix is close to this one
    potential = 0.0
    for place in range(1, size):
        slot = page.indices[place]
        lighter = page.indices[place - 1]
        strength = page.keys[page.before[place]] + page.keys[page.before[place - 1]]
        potential += (page.places[slot] - page.places[lighter]) * (strength / (2 * total))
        for item in range(size):
            page.costs[item * size + slot] += potential
