"""The rules of a page: pins, variety, and the bonus for each distinct value.

An item's *tags* are the groups that it is in. A group under a rule of variety limits how many of
its items are shown and how near each other. A group of a `distinct` meter pays a bonus once, if any
of its items is shown.
"""

import cython

if not cython.compiled:
    from pacerank.core.page import DISTINCT, FEED_PIN, LEFT_OUT, PIN, Page
    from pacerank.core.sort import best_first

HARD = 2**32  # one break of a hard rule counts as this many, more than all others together


def read_marks(page: "Page") -> None:
    """Find each item's tags, and the pins in the order of their slots. Marks are in order of items."""
    page.groups = page.pins = 0
    page.has_bonus = page.has_hard = False
    mark = page.first_mark
    tags = 0
    for item in range(page.size):
        page.tag_starts[item] = tags
        page.group_of[item] = -1
        while mark < page.last_mark and page.marks[3 * mark] == item:
            rule = page.marks[3 * mark + 1]
            group = page.marks[3 * mark + 2]
            if rule in (PIN, FEED_PIN):
                page.before[page.pins] = mark - page.first_mark
                page.keys[page.pins] = -group
                page.pins += 1
            else:
                page.tags[tags] = group
                page.group_rule[group] = rule
                page.group_bonus[group] = page.gains[DISTINCT - rule] if rule < 0 else 0.0
                page.group_of[item] = group if rule >= 0 else page.group_of[item]
                page.has_bonus |= page.group_bonus[group] != 0
                page.has_hard |= rule >= 0 and page.rules[3 * rule + 2] != 0
                tags = tags + 1
                page.groups = max(page.groups, group + 1)
            mark += 1
    page.tag_starts[page.size] = tags
    best_first(page, page.keys, page.pins, page.pins, page.ranked)
    for pin in range(page.pins):
        page.pin_marks[pin] = page.before[page.ranked[pin]]


def begin(page: "Page", slots: int) -> None:
    """Start a page of at most so many slots with just its pins, and list what is still open.

    The open `items` are in their own order, and the open `free_slots` heaviest first.
    """
    kept = 0
    pins = page.pins
    for item in range(page.size):
        page.out[item] = page.restricted and page.standing[item] == LEFT_OUT
        page.slot_of[item] = -1
        kept = kept + (not page.out[item])
    # Set aside the pins whose slots are beyond the page. In a feed, their items wait for a later
    # one.
    while pins and _pin_slot(page, pins - 1) >= min(slots, kept):
        pins -= 1
        mark = 3 * (page.first_mark + page.pin_marks[pins])
        if page.marks[mark + 1] == FEED_PIN and not page.out[page.marks[mark]]:
            page.out[page.marks[mark]] = True
            kept = kept - 1
    page.shown = free = min(slots, kept)
    for slot in range(page.shown):
        page.order[slot] = -1
    for group in range(page.groups):
        page.group_count[group] = 0
    for pin in range(pins):
        _pin(page, pin, _pin_slot(page, pin))
    for slot in range(page.shown):
        free -= page.order[slot] >= 0
    for pin in range(pins, page.pins):  # pins beyond the page take its last free slots, in order
        free -= not page.out[page.marks[3 * (page.first_mark + page.pin_marks[pin])]]
    for slot in range(page.shown):
        free -= page.order[slot] < 0
        while free < 0 and page.order[slot] < 0 and pins < page.pins:
            _pin(page, pins, slot)
            pins += 1
    page.open_items = page.open_slots = 0
    for item in range(page.size):
        page.items[page.open_items] = item
        page.open_items += page.slot_of[item] < 0 and not page.out[item]
    for place in range(len(page.heaviest_first)):
        slot = page.heaviest_first[place]
        if slot < page.shown and page.order[slot] < 0:
            page.free_slots[page.open_slots] = slot
            page.open_slots += 1


def _pin_slot(page: "Page", pin: int) -> int:
    return page.marks[3 * (page.first_mark + page.pin_marks[pin]) + 2]


def _pin(page: "Page", pin: int, slot: int) -> None:
    """Put a pinned item in a slot, unless it is left out or would break a hard rule there."""
    item = page.marks[3 * (page.first_mark + page.pin_marks[pin])]
    if not page.out[item] and page.order[slot] < 0 and breaks(page, item, slot) < HARD:
        put(page, item, slot)


def put(page: "Page", item: int, slot: int) -> None:
    page.order[slot] = item
    page.slot_of[item] = slot
    for tag in range(page.tag_starts[item], page.tag_starts[item + 1]):
        page.group_count[page.tags[tag]] += 1


def lift(page: "Page", slot: int) -> int:
    """Empty a slot. Returns how often its item broke a rule."""
    item = page.order[slot]
    page.order[slot] = page.slot_of[item] = -1
    for tag in range(page.tag_starts[item], page.tag_starts[item + 1]):
        page.group_count[page.tags[tag]] -= 1
    return breaks(page, item, slot)


def breaks(page: "Page", item: int, slot: int) -> int:
    """How often an item would break a rule in an empty slot. With a slot of -1, only limits count."""
    broken = 0
    for tag in range(page.tag_starts[item], page.tag_starts[item + 1]):
        group = page.tags[tag]
        rule = page.group_rule[group]
        if rule < 0 or not page.group_count[group]:
            continue
        weight = HARD if page.rules[3 * rule + 2] else 1
        apart = page.rules[3 * rule + 1]
        broken += weight * (page.group_count[group] >= page.rules[3 * rule])
        if apart > 1 and slot >= 0:
            for near in range(max(0, slot - apart + 1), min(page.shown, slot + apart)):
                broken += weight * (
                    page.order[near] >= 0 and _has_tag(page, page.order[near], group)
                )
    return broken


def bonus(page: "Page", item: int) -> float:
    """What an item that is off the page would earn for values that the page lacks."""
    earned = 0.0
    for tag in range(page.tag_starts[item], page.tag_starts[item + 1] if page.has_bonus else 0):
        earned += 0.0 if page.group_count[page.tags[tag]] else page.group_bonus[page.tags[tag]]
    return earned


def _has_tag(page: "Page", item: int, group: int) -> bool:
    has = False
    for tag in range(page.tag_starts[item], page.tag_starts[item + 1]):
        has |= page.tags[tag] == group
    return has


def may_be_kept(page: "Page", only_hard: bool) -> bool:
    """False if some rule alone leaves too few items for the page.

    A group can have one item in each run of `apart` slots, and the page has `rounds` whole runs.
    `fit` counts the items that those can take. `once_more` counts the groups that have another item
    for the slots that are left over.
    """
    for rule in range(len(page.rules) // 3):
        if only_hard and not page.rules[3 * rule + 2]:
            continue
        limit = page.rules[3 * rule]
        apart = page.rules[3 * rule + 1]
        rounds = page.shown // apart
        fit = 0
        once_more = 0
        for group in range(page.groups):
            page.group_room[group] = 0
        for item in range(page.size):
            group = -1
            for tag in range(page.tag_starts[item], page.tag_starts[item + 1]):
                if group < 0 and page.group_rule[page.tags[tag]] == rule:
                    group = page.tags[tag]
            if not page.out[item] and (group < 0 or page.group_room[group] < limit):
                place = page.group_room[group] if group >= 0 else -1
                fit = fit + (place < rounds)
                once_more = once_more + (place == rounds)
                page.group_room[max(0, group)] += group >= 0
        if fit + min(page.shown % apart, once_more) < page.shown:
            return False
    return True
