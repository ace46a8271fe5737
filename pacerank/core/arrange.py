"""Fill a page in the order that its items were sent in, or at random. Only pins and hard rules apply."""

import cython

if not cython.compiled:
    from pacerank.core.page import RANDOM, Page
    from pacerank.core.rules import HARD, begin, breaks, put, read_marks

# The constants of SplitMix64, the generator of random numbers in `_shuffle`.
_STEP = 0x9E3779B97F4A7C15
_FIRST_MIXER = 0xBF58476D1CE4E5B9
_SECOND_MIXER = 0x94D049BB133111EB


def arrange(page: "Page") -> None:
    """Fill the slots in turn.

    If no item may take some slot, start again with only as many slots as were filled.
    """
    read_marks(page)
    for item in range(page.size):
        page.ranked[item] = item
    if page.ordered_by == RANDOM:
        _shuffle(page)
    slots = page.slots
    while True:
        begin(page, slots)
        slots = _fill_in_turn(page)
        if slots == page.shown:
            return


def _fill_in_turn(page: "Page") -> int:
    """Give each slot the first item of `ranked` that may take it. Returns how many slots are filled."""
    first = 0  # every item before this place in `ranked` is already placed or left out
    for slot in range(page.shown):
        place = first
        while page.order[slot] < 0:
            if place == page.size:
                return _filled(page)
            item = page.ranked[place]
            is_open = page.slot_of[item] < 0 and not page.out[item]
            if is_open and breaks(page, item, slot) < HARD:
                put(page, item, slot)
            if place == first and not is_open:
                first += 1
            place += 1
    return page.shown


def _filled(page: "Page") -> int:
    """How many slots hold an item. Pins after an empty slot count, since a shorter page moves them up."""
    filled = 0
    for slot in range(page.shown):
        filled += page.order[slot] >= 0
    return filled


def _shuffle(page: "Page") -> None:
    """The Fisher-Yates shuffle, with random numbers from SplitMix64. Blanks stay at the end."""
    state = page.luck
    for last in range(page.rows - 1, 0, -1):
        state += _STEP
        mixed = (state ^ (state >> 30)) * _FIRST_MIXER
        mixed = (mixed ^ (mixed >> 27)) * _SECOND_MIXER
        other = (mixed ^ (mixed >> 31)) % (last + 1)
        page.ranked[last], page.ranked[other] = page.ranked[other], page.ranked[last]
