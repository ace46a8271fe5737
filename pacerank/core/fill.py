"""Fill a scored page, by the cheapest method that is exact for it."""

import cython

if not cython.compiled:
    from pacerank.core.arrange import arrange
    from pacerank.core.match import by_matrix, by_sort, excess_of, keep_contenders
    from pacerank.core.page import GREEDY, HUNGARIAN, RANKED, SEARCH, SORT, Page
    from pacerank.core.rules import HARD, begin, lift, may_be_kept, read_marks
    from pacerank.core.score import score_cells, sink
    from pacerank.core.search import search
    from pacerank.core.sort import best_first, order_by_scores


def fill(page: "Page") -> int:
    """Set `order`, `shown` and `method`. Slots stay empty only under a hard rule or if items are
    left out.
    """
    page.method = SORT
    page.shown = page.slots
    page.groups = 0
    if page.ordered_by != RANKED:
        arrange(page)
        return 0
    if page.first_mark < page.last_mark or page.restricted or page.needs_matrix:
        return _fill_under_rules(page)
    order_by_scores(page)
    moves = 0  # it stays 0 if the slots are already in order of weight
    for slot in range(page.slots):
        moves |= page.heaviest_first[slot] ^ slot
    if moves:
        _move_to_heaviest(page)
    return 0


def _move_to_heaviest(page: "Page") -> None:
    """`order` has the best item first. Give that the heaviest slot, and so on."""
    for place in range(page.slots):
        page.ranked[place] = page.order[place]
    place = filled = 0
    while filled < page.slots:
        slot = page.heaviest_first[place]
        place += 1
        if slot < page.slots:
            page.order[slot] = page.ranked[filled]
            filled += 1


def _fill_under_rules(page: "Page") -> int:
    read_marks(page)
    begin(page, page.slots)
    # Shorten the page until it can be filled within its one hard limit.
    while page.has_hard and not page.searches and excess_of(page, True):
        begin(page, page.shown - excess_of(page, True))
    if not page.shown:
        return 0
    # If every item will be shown, the bonuses are the same in any order.
    page.has_bonus &= page.open_slots < page.open_items or page.has_hard
    page.needs_matrix |= page.has_hard and page.has_flats  # a hard rule may keep items off
    only_scaled = not page.needs_matrix
    page.needs_matrix |= page.has_bonus
    if page.needs_matrix:
        page.method = GREEDY if page.greedy else HUNGARIAN
        score_cells(page)
    elif page.restricted:
        sink(page)
    if page.has_bonus and _pay_leaders(page) and only_scaled:
        return by_matrix(page, False)
    if not (page.searches or page.has_bonus):
        if page.priced_seen and not page.groups:
            keep_contenders(page)
        if page.needs_matrix:
            return by_matrix(page, True)
        by_sort(page)
        return 0
    # Bisect for the longest page that breaks no hard rule. An empty page breaks none.
    fits = 0
    too_long = page.shown + 1
    slots = page.shown
    while True:
        begin(page, slots)
        is_kept = (not page.has_hard or may_be_kept(page, True)) and _fill_by_search(page) < HARD
        fits = slots if is_kept else fits
        too_long = too_long if is_kept else min(slots, too_long)
        if is_kept and too_long == fits + 1:
            return 0
        fits = min(fits, too_long - 1)
        slots = (fits + too_long) // 2


def _fill_by_search(page: "Page") -> int:
    """Search from the best page that ignores variety. Returns how often the result breaks a rule."""
    first = 0
    for item in range(page.size):
        page.keys[item] = page.scores[item]
    if page.needs_matrix:
        if page.has_bonus:
            score_cells(page)
            _pay_leaders(page)
        by_matrix(page, False)
        first = page.open_slots
        for item in range(page.size):
            page.keys[item] = 0.0
            for slot in range(page.shown):
                page.keys[item] += page.matrix[item * page.slots + slot]
        if page.has_bonus:
            score_cells(page)
    best_first(page, page.keys, page.size, page.size, page.before)
    rank = first
    for place in range(page.size):
        item = page.ranked[rank] = page.before[place]
        rank += page.slot_of[item] < 0 and not page.out[item]
    for place in range(first):
        page.ranked[place] = page.order[page.free_slots[place]]
        lift(page, page.free_slots[place])
    broken, is_best = search(page)
    page.method = page.method if is_best else SEARCH
    return broken


def _pay_leaders(page: "Page") -> bool:
    """Add each distinct value's bonus to its best item alone. Returns whether that is exact.

    Where worth scales with the slot, a value's best item is the one to show first. So this is exact
    for one meter with a gain above 0, on a page with no rule of variety.
    """
    # Here `group_room` holds each group's *leader*, which is its best open item, or -1.
    meter = 0
    is_exact = True
    for group in range(page.groups):
        page.group_room[group] = -1
        rule = page.group_rule[group]
        if rule >= 0 or page.group_bonus[group] != 0:
            is_exact &= page.group_bonus[group] > 0 and (meter == 0 or meter == rule)
            meter = rule
    heaviest = page.free_slots[0] if page.open_slots else 0
    for place in range(page.open_items):
        item = page.items[place]
        for tag in range(page.tag_starts[item], page.tag_starts[item + 1]):
            leader = page.group_room[page.tags[tag]]
            item_cell = item * page.slots + heaviest
            leader_cell = max(0, leader) * page.slots + heaviest
            if leader < 0 or page.matrix[item_cell] > page.matrix[leader_cell]:
                page.group_room[page.tags[tag]] = item
    for group in range(page.groups):
        leader = page.group_room[group]
        for slot in range(page.slots if leader >= 0 and not page.group_count[group] else 0):
            page.matrix[leader * page.slots + slot] += page.group_bonus[group]
    return is_exact
