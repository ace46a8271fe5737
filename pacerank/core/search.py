"""Search for the best page under rules for which no sort or matching is exact.

The problem is NP-hard, so only a small page is searched in full. A page is better if it breaks fewer
rules, and then if it is worth more. `ranked` has the open items, best first, and `before` a copy of
the items in the open slots.
"""

import cython

if not cython.compiled:
    from pacerank.core.page import Page
    from pacerank.core.rules import HARD, bonus, breaks, lift, may_be_kept, put

_MOST_PAGES = 1_000  # with no more pages than this, all are tried
_MOST_HARD_PAGES = 7_000  # the same limit for a page with a hard rule or a bonus
_PLENTY = 4  # with this many items for each slot, the first page found is good enough
_EFFORT = 200  # how many slots may be refilled while looking for a better page
_MATRIX_EFFORT = 5  # a page that is scored by a matrix gets this many times the effort
_NEAR = 2  # an item is tried in the slots within this distance of its rank
_MENDING_STEPS = 1_500  # swaps tried for each slot, while looking for a page that keeps the rules
_RISE_ONE_IN = 40  # one in this many swaps that break one more rule is kept, to escape a dead end
# The linear congruential generator that picks those swaps.
_MULTIPLIER = 6364136223846793005
_INCREMENT = 1442695040888963407
_ROUNDING = 1e-12  # a relative improvement below this is taken for an error of rounding


def search(page: "Page") -> tuple[int, bool]:
    """Fill a page that holds just the pins. Returns how often it breaks a rule, and if it is the best."""
    broken, _ = _fill(page, -1)
    untouched = broken == 0 and not page.has_bonus
    pages = 1.0
    for place in range(page.open_slots):
        untouched &= page.order[page.free_slots[place]] == page.ranked[place]
        pages *= page.open_items - place
    if untouched or not page.open_slots:
        return 0, True
    if pages <= (_MOST_HARD_PAGES if page.has_hard or page.has_bonus else _MOST_PAGES):
        return _try_all(page), True
    if broken or page.needs_matrix or page.open_items < _PLENTY * page.open_slots:
        broken += _improve(page, broken)
    if broken and may_be_kept(page, False):
        broken = _mend(page, broken, 0)
    if broken >= HARD and may_be_kept(page, True):
        broken = _mend(page, broken, HARD - 1)
    return broken, False


def _worth(page: "Page", item: int, slot: int) -> float:
    if page.needs_matrix:
        return page.matrix[item * page.slots + slot]
    return page.scores[item] * page.weights[slot]


def _fill(page: "Page", barred: int) -> tuple[int, float]:
    """Give each empty slot the best item that fits, other than `barred`. Returns their breaks and worth."""
    start = 0
    broken = 0
    worth = 0.0
    for turn in range(page.open_slots):
        slot = page.free_slots[turn]
        chosen = -1
        fewest_breaks = 0
        if page.order[slot] >= 0:
            continue
        for place in range(start, page.open_items):
            item = page.ranked[place]
            if page.slot_of[item] < 0 and item != barred and not breaks(page, item, slot):
                chosen = item
                start = start + (place == start)
                break
            if place == start and (page.slot_of[item] >= 0 or breaks(page, item, -1)):
                start += 1
        for place in range(page.open_items if chosen < 0 else 0):
            item = page.ranked[place]
            if page.slot_of[item] < 0:
                item_breaks = breaks(page, item, slot)
                if chosen < 0 or item_breaks < fewest_breaks:
                    chosen = item
                    fewest_breaks = item_breaks
        broken = broken + fewest_breaks
        worth = worth + (_worth(page, chosen, slot) + bonus(page, chosen))
        put(page, chosen, slot)
    return broken, worth


def _empty(page: "Page") -> tuple[int, float]:
    """Empty the open slots into `before`. Returns what their items broke and were worth."""
    broken = 0
    worth = 0.0
    for place in range(page.open_slots):
        slot = page.free_slots[place]
        item = page.before[place] = page.order[slot]
        broken += lift(page, slot)
        worth += _worth(page, item, slot) + bonus(page, item)
    return broken, worth


def _restore(page: "Page") -> None:
    for place in range(page.open_slots):
        if page.order[page.free_slots[place]] >= 0:
            lift(page, page.free_slots[place])
    for place in range(page.open_slots):
        put(page, page.before[place], page.free_slots[place])


def _improve(page: "Page", broken: int) -> int:
    """Try forcing items onto the page and off it, keeping what helps. Returns the change in breaks."""
    effort = _MATRIX_EFFORT if page.needs_matrix else 1
    change = 0
    tries = effort * _EFFORT // page.open_slots
    near = _NEAR + effort // 2
    # First try without each shown item, since one good item can keep two others out.
    for place in range(min(page.open_slots, tries // 2)):
        more_broken, better = _force(page, page.order[page.free_slots[place]], -1)
        change += more_broken
    for _ in range(3):
        change += _exchange(page, broken + change > 0)
        moved = False
        for place in range(page.open_slots):
            for rank in range(max(0, place - near), min(page.open_items, place + near + 1)):
                if tries > 0 and page.order[page.free_slots[place]] != page.ranked[rank]:
                    more_broken, better = _force(page, page.ranked[rank], page.free_slots[place])
                    tries = tries - 1
                    change = change + more_broken
                    moved = moved or better
        if not moved:
            break
    return change


def _force(page: "Page", item: int, slot: int) -> tuple[int, bool]:
    """Put an item in a slot, or with -1 off the page, and fill the rest anew. Undo it unless better."""
    broken, worth = _empty(page)
    now_broken = 0
    now_worth = 0.0
    if slot >= 0:
        now_broken = breaks(page, item, slot)
        now_worth = _worth(page, item, slot) + bonus(page, item)
        put(page, item, slot)
    # With a matrix, the other items had slots that suit them, so those that still fit go back
    # there.
    for place in range(page.open_slots if page.needs_matrix else 0):
        old = page.before[place]
        old_slot = page.free_slots[place]
        if old_slot != slot and old != item and not breaks(page, old, old_slot):
            now_worth += _worth(page, old, old_slot) + bonus(page, old)
            put(page, old, old_slot)
    more_broken, more_worth = _fill(page, item)
    now_broken = now_broken + more_broken
    now_worth = now_worth + more_worth
    if now_broken < broken or (now_broken == broken and now_worth > worth + _ROUNDING * abs(worth)):
        return now_broken - broken, True
    _restore(page)
    return 0, False


def _exchange(page: "Page", mending: bool) -> int:
    """Swap two items, shown or not, while that makes the page better. Returns the change in breaks."""
    change = 0
    for _ in range(3):
        moved = False
        for place in range(page.open_slots):
            slot = page.free_slots[place]
            for rank in range(min(page.open_items, _PLENTY * page.open_slots)):
                item = page.ranked[rank]
                old = page.order[slot]
                other = page.slot_of[item]
                gain = _worth(page, item, slot) - _worth(page, old, slot)
                if other >= 0:
                    gain += _worth(page, old, other) - _worth(page, item, other)
                gain -= _ROUNDING * abs(_worth(page, old, slot))
                if item == old or not (mending or gain > 0 or (page.has_bonus and other < 0)):
                    continue
                more_broken, earned = _swap(page, item, slot)
                if more_broken < 0 or (more_broken == 0 and gain + earned > 0):
                    change = change + more_broken
                    moved = True
                else:
                    _swap(page, old, slot)
        if not moved:
            break
    return change


def _swap(page: "Page", item: int, slot: int) -> tuple[int, float]:
    """Exchange an item with the one in a slot. Returns the change in breaks and in bonus."""
    old = page.order[slot]
    other = page.slot_of[item]
    change = -lift(page, slot)
    earned = 0.0 if other >= 0 else bonus(page, item) - bonus(page, old)
    if other >= 0:
        change -= lift(page, other)
        change += breaks(page, old, other)
        put(page, old, other)
    change += breaks(page, item, slot)
    put(page, item, slot)
    return change, earned


def _mend(page: "Page", broken: int, enough: int) -> int:
    """Make random swaps until the page breaks no more than `enough`, or else leave it as it was.

    The swaps are always the same for the same page. Returns how often the page breaks a rule.
    """
    # Emptying and restoring the page leaves a copy of it in `before`.
    _empty(page)
    _restore(page)
    state = cython.cast(cython.ulonglong, 1)
    now = broken
    rise = HARD if enough else 1
    for step in range(_MENDING_STEPS * page.open_slots):
        state = state * _MULTIPLIER + _INCREMENT
        slot = page.free_slots[(state >> 16) % page.open_slots]
        # Good items are tried first, so that the page loses little.
        item = page.ranked[(state >> 40) % min(page.open_items, page.open_slots + 1 + step // 8)]
        old = page.order[slot]
        at_fault = lift(page, slot) > 0
        put(page, old, slot)
        # An item that breaks no rule is moved only on every fourth step.
        if item == old or not (at_fault or step % 4 == 0):
            continue
        change, _ = _swap(page, item, slot)
        if change <= enough or (change <= enough + rise and (state >> 32) % _RISE_ONE_IN == 0):
            now += change
        else:
            _swap(page, old, slot)
        if now <= enough:
            return now + _improve(page, now)
    _restore(page)
    return broken


def _try_all(page: "Page") -> int:
    """Branch and bound, from the page as it is. Returns how often the best breaks a rule."""
    depth = page.open_slots
    items = page.open_items
    fewest, most = _empty(page)
    # `keys[place]` is the most that the slots from that place on could be worth
    page.keys[depth] = 0.0
    for place in range(depth - 1, -1, -1):
        best = 0.0
        for rank in range(items):
            item = page.ranked[rank]
            at_most = _worth(page, item, page.free_slots[place])
            for tag in range(page.tag_starts[item], page.tag_starts[item + 1]):
                at_most += max(0.0, page.group_bonus[page.tags[tag]])
            best = max(best, at_most) if rank else at_most
        page.keys[place] = page.keys[place + 1] + best
    # By place, `spare` has how many items have been tried there, and `places` the worth of the
    # items before it.
    place = 0
    broken = 0
    page.spare[0] = 0
    page.places[0] = 0.0
    while place >= 0:
        if place == depth:
            fewest = broken
            most = page.places[depth]
            for turn in range(depth):
                page.before[turn] = page.order[page.free_slots[turn]]
        if place == depth or page.spare[place] == items:
            place -= 1
            broken -= lift(page, page.free_slots[place]) if place >= 0 else 0
            continue
        item = page.ranked[page.spare[place]]
        slot = page.free_slots[place]
        page.spare[place] += 1
        if page.slot_of[item] < 0:
            then_broken = broken + breaks(page, item, slot)
            worth = page.places[place] + (_worth(page, item, slot) + bonus(page, item))
            promising = worth + page.keys[place + 1] > most + _ROUNDING * abs(most)
            if then_broken < fewest or (then_broken == fewest and promising):
                put(page, item, slot)
                place = place + 1
                broken = then_broken
                page.spare[place] = 0
                page.places[place] = worth
    _restore(page)
    return fewest
