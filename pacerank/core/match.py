"""Fill the open slots of a page for the highest total score, under at most one limit on groups.

Equal scores go to the earlier item. The sets of items that fit a limit are a matroid, which is why
taking the best that fits is exact on a sorted page.
"""

import cython

if not cython.compiled:
    from math import inf as INFINITY

    from pacerank.core.assign import assign, warm_start
    from pacerank.core.page import Page
    from pacerank.core.rules import put
    from pacerank.core.sort import best_first, merge_sort

_WARM_START_FROM = 44  # slots; on smaller pages `warm_start` costs more than it saves


def excess_of(page: "Page", limited: bool) -> int:
    """How many items a full page must show beyond the limit on groups. It also sets each group's room.

    Unless `limited`, every group has room for all.
    """
    for group in range(page.groups):
        limit = page.rules[0] if limited and page.group_rule[group] >= 0 else page.size
        page.group_room[group] = max(0, limit - page.group_count[group])
    fit = 0
    for place in range(page.open_items):
        fit += _admit(page, page.items[place])
    # Give back the room that the count took.
    for place in range(page.open_items):
        group = page.group_of[page.items[place]]
        page.group_room[max(0, group)] += group >= 0
    return max(0, page.open_slots - fit)


def _admit(page: "Page", item: int) -> bool:
    """Take room for an item in its group, and say whether there was any."""
    group: int = page.group_of[item]
    if group < 0:
        return True
    page.group_room[group] -= 1
    return page.group_room[group] >= 0


def by_sort(page: "Page") -> None:
    """Fill by a sort: the best item that fits takes the heaviest slot, and so on."""
    excess = excess_of(page, True)
    filled = 0
    wanted = page.size if page.groups else page.size - page.open_items + page.open_slots
    best_first(page, page.scores, page.size, wanted, page.ranked)
    for place in range(wanted):
        item = page.ranked[place]
        if filled < page.open_slots and page.slot_of[item] < 0 and not page.out[item]:
            fits = _admit(page, item)
            if fits or excess > 0:
                put(page, item, page.free_slots[filled])
                excess = excess - (not fits)
                filled = filled + 1


def by_matrix(page: "Page", limited: bool) -> int:
    """Fill by `matrix`. The limit is kept only if `limited`."""
    if page.greedy:
        _by_greedy(page, limited)
        return 0
    excess = excess_of(page, limited)
    beyond = 0
    benches = 0
    _by_assignment(page, 0, 0)
    for row in range(page.open_slots):
        beyond += not _admit(page, page.ranked[row])
    if beyond > excess:
        # Keep the limit by adding *benches*: extra slots that are off the page. A group that has k
        # items too many gets k benches that only its items can take. This poses the min-cost flow
        # of a page with limits as an assignment.
        excess_of(page, limited)
        for place in range(page.open_items):
            _admit(page, page.items[place])
        for place in range(page.open_items):
            group = page.group_of[page.items[place]]
            while group >= 0 and page.group_room[group] < 0:
                page.before[benches] = group
                benches = benches + 1
                page.group_room[group] += 1
        _by_assignment(page, benches, excess)
    row = 0
    for slot in range(page.shown):
        if page.order[slot] < 0:
            put(page, page.ranked[row], slot)
            row += 1
    return 0


def keep_contenders(page: "Page") -> None:
    """Take off the list of open items those that no best page needs. The page must have no groups.

    The *leaders* are the best by `scores`, one for each open slot. A page that shows another item leaves
    a leader off. So that item is needed only in a slot where it beats some leader.
    """
    slots = page.open_slots
    wanted = page.size - page.open_items + slots
    best_first(page, page.scores, page.size, wanted, page.ranked)
    for item in range(page.size):
        page.spare[item] = False  # whether it is a leader
    for slot in range(page.shown):
        page.places[slot] = INFINITY  # the worst score that a leader has in it
    leaders = 0
    for place in range(wanted):
        item = page.ranked[place]
        if leaders < slots and page.slot_of[item] < 0 and not page.out[item]:
            page.spare[item] = True
            leaders += 1
            for slot in range(page.shown):
                page.places[slot] = min(page.places[slot], page.matrix[item * page.slots + slot])
    kept = 0
    for place in range(page.open_items):
        item = page.items[place]
        is_needed = page.spare[item]
        for slot in range(page.shown):
            is_needed |= page.matrix[item * page.slots + slot] > page.places[slot]
        page.items[kept] = item
        kept += is_needed
    page.open_items = kept


def _by_greedy(page: "Page", limited: bool) -> None:
    """Take the best open pair of item and slot, again and again.

    On scores that are not negative this is worth at least half of the best matching.
    """
    excess = excess_of(page, limited)
    cells = page.size * page.slots
    merge_sort(page.matrix, cells, page.edges, page.indices)
    for place in range(cells):
        item = page.edges[place] // page.slots
        slot = page.edges[place] % page.slots
        if (
            slot < page.shown
            and page.order[slot] < 0
            and page.slot_of[item] < 0
            and not page.out[item]
        ):
            group = page.group_of[item]
            if group < 0 or page.group_room[group] > 0 or excess > 0:
                excess -= not _admit(page, item)
                put(page, item, slot)


def _by_assignment(page: "Page", benches: int, excess: int) -> int:
    """Solve the assignment, and put in `ranked` the item for each open slot, in the slots' order.

    `before` has the group of each bench. If the page cannot be filled within the limit, `excess`
    dummy items may each take a bench, which lets a real item stay on the page.
    """
    items = page.open_items
    slots = page.open_slots
    rows = slots + benches
    columns = items + excess
    row = 0
    if cython.cast(cython.Py_ssize_t, rows) * columns > len(page.costs):
        page.reserve_cells(0, cython.cast(cython.Py_ssize_t, rows) * columns)
    # A large square problem is laid out with a row for each item, as `warm_start` needs.
    by_item = not benches and items == slots and slots >= _WARM_START_FROM
    for slot in range(page.shown):
        if page.order[slot] < 0:
            for column in range(columns):
                cost = INFINITY  # a dummy item may take only a bench
                if column < items:
                    cost = -page.matrix[page.items[column] * page.slots + slot]
                page.costs[column * slots + row if by_item else row * columns + column] = cost
            row += 1
    for bench in range(benches):
        for column in range(columns):
            may_sit = column >= items or page.group_of[page.items[column]] == page.before[bench]
            page.costs[(slots + bench) * columns + column] = 0.0 if may_sit else INFINITY
    if by_item:
        warm_start(page, slots)
    assign(page, rows, columns)
    for row in range(slots):
        if by_item:
            page.ranked[page.indices[row]] = page.items[row]
        else:
            page.ranked[row] = page.items[page.indices[row]]
    return 0
