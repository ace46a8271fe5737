"""Search for the best page under several rules of variety, where no sort or matching is exact.

The problem is NP-hard, so only a small page is searched in full. A page is better if it breaks fewer
rules, and then if it is worth more. The solver compiles these same functions with numba, so they
keep to what it can compile.
"""

from typing import Any, NamedTuple

_MOST_PAGES = 1_000  # with no more pages than this, all are tried
_PLENTY = 4  # items for each slot, from which the first page found is good enough
_EFFORT = 200  # slots filled anew in the hunt for a better page; a matrix gets more
_MATRIX = 5
_NEAR = 2  # an item is tried in the slots so near its rank
_ROUNDING = 1e-12


class Problem(NamedTuple):
    """An item in a slot is worth `matrix[item][slot]`, or with no matrix its score times the weight.

    `groups[item]` are the values that it counts under, padded with -1. Group g is one of the rule
    `g % len(limits)`, which allows `limits[rule]` items, `gaps[rule]` slots apart. `ranked` are the
    items that are not pinned, best first, and `slots` the open slots, heaviest first.
    """

    scores: Any
    weights: Any
    matrix: Any
    groups: Any
    limits: Any
    gaps: Any
    ranked: Any
    slots: Any


class Draft(NamedTuple):
    """The item in each slot and the slot of each item, or -1; and the items shown of each group."""

    order: Any
    slot_of: Any
    count: Any


def search(problem: Problem, draft: Draft) -> tuple[int, bool]:
    """Fill a draft that holds just the pins. Returns how often it breaks a rule, and if it is the best."""
    slots, ranked = problem.slots, problem.ranked
    broken, _ = _fill(problem, draft, -1)
    untouched = broken == 0
    for place in range(len(slots)):
        untouched = untouched and draft.order[slots[place]] == ranked[place]
    if untouched:
        return 0, True
    pages = 1.0
    for place in range(len(slots)):
        pages *= len(ranked) - place
    if pages <= _MOST_PAGES:
        return _try_all(problem, draft), True
    if broken or len(problem.matrix) or len(ranked) < _PLENTY * len(slots):
        broken += _improve(problem, draft, broken)
    return broken, False


def put(problem: Problem, draft: Draft, item: int, slot: int) -> None:
    draft.order[slot], draft.slot_of[item] = item, slot
    for group in problem.groups[item]:
        if group >= 0:
            draft.count[group] += 1


def _lift(problem: Problem, draft: Draft, slot: int) -> int:
    """Empty a slot. Returns how often its item broke a rule."""
    item = draft.order[slot]
    draft.order[slot] = draft.slot_of[item] = -1
    for group in problem.groups[item]:
        if group >= 0:
            draft.count[group] -= 1
    return _breaks(problem, draft, item, slot)


def _breaks(problem: Problem, draft: Draft, item: int, slot: int) -> int:
    """How often an item would break a rule in an empty slot. With a slot of -1, only limits count."""
    broken, limits = 0, problem.limits
    for group in problem.groups[item]:
        shown = draft.count[group] if group >= 0 else 0
        if shown:
            rule = group % len(limits)
            broken += shown >= limits[rule]
            gap = problem.gaps[rule]
            if gap > 1 and slot >= 0:
                for other in draft.order[max(0, slot - gap + 1) : slot + gap]:
                    broken += other >= 0 and group in problem.groups[other]
    return broken


def _worth(problem: Problem, item: int, slot: int) -> float:
    if len(problem.matrix):
        return float(problem.matrix[item][slot])
    return float(problem.scores[item] * problem.weights[slot])


def _fill(problem: Problem, draft: Draft, barred: int) -> tuple[int, float]:
    """Give each empty slot the best item that fits, but for `barred`. Returns the breaks and worth."""
    ranked, slot_of, start, broken, worth = problem.ranked, draft.slot_of, 0, 0, 0.0
    for slot in problem.slots:
        if draft.order[slot] >= 0:
            continue
        chosen = -1
        for place in range(start, len(ranked)):
            item = ranked[place]
            if slot_of[item] < 0 and item != barred and not _breaks(problem, draft, item, slot):
                chosen = item
                start += place == start
                break
            if place == start and (slot_of[item] >= 0 or _breaks(problem, draft, item, -1)):
                start += 1
        if chosen < 0:
            least = 0
            for item in ranked:
                if slot_of[item] < 0:
                    own = _breaks(problem, draft, item, slot)
                    if chosen < 0 or own < least:
                        chosen, least = item, own
            broken += least
        put(problem, draft, chosen, slot)
        worth += _worth(problem, chosen, slot)
    return broken, worth


def _improve(problem: Problem, draft: Draft, broken: int) -> int:
    """Force one item after another into a slot, and mend the page around it. Returns the change in breaks."""
    slots, ranked, change = problem.slots, problem.ranked, 0
    more = _MATRIX if len(problem.matrix) else 1
    tries, near = more * _EFFORT // len(slots), _NEAR + more // 2
    for slot in slots[: tries // 2]:  # one good item can keep two others out
        change += _force(problem, draft, draft.order[slot], -1)[0]
    for _ in range(3):
        change += _exchange(problem, draft, broken + change > 0)
        moved = False
        for place in range(len(slots)):
            for item in ranked[max(0, place - near) : place + near + 1]:
                if tries > 0 and draft.order[slots[place]] != item:
                    tries -= 1
                    own, better = _force(problem, draft, item, slots[place])
                    change, moved = change + own, moved or better
        if not moved:
            break
    return change


def _force(problem: Problem, draft: Draft, item: int, slot: int) -> tuple[int, bool]:
    """Put an item in a slot, or with -1 off the page, and fill the rest anew. Undo it unless better."""
    slots = problem.slots
    before, broken, worth = [draft.order[each] for each in slots], 0, 0.0
    for each in slots:
        worth += _worth(problem, draft.order[each], each)
        broken += _lift(problem, draft, each)
    now_broken, now_worth = 0, 0.0
    if slot >= 0:
        now_broken, now_worth = _breaks(problem, draft, item, slot), _worth(problem, item, slot)
        put(problem, draft, item, slot)
    # In a matrix the others have slots that suit them, so those that still fit go back there.
    for place in range(len(slots) if len(problem.matrix) else 0):
        old, its = before[place], slots[place]
        if its != slot and old != item and not _breaks(problem, draft, old, its):
            put(problem, draft, old, its)
            now_worth += _worth(problem, old, its)
    added = _fill(problem, draft, item)
    now_broken, now_worth = now_broken + added[0], now_worth + added[1]
    if now_broken < broken or (now_broken == broken and now_worth > worth + _ROUNDING * abs(worth)):
        return now_broken - broken, True
    for each in slots:
        _lift(problem, draft, each)
    for place in range(len(slots)):
        put(problem, draft, before[place], slots[place])
    return 0, False


def _exchange(problem: Problem, draft: Draft, mending: bool) -> int:
    """Swap two items, shown or not, while that makes the page better. Returns the change in breaks."""
    change, order = 0, draft.order
    for _ in range(3):
        moved = False
        for slot in problem.slots:
            for item in problem.ranked[: _PLENTY * len(problem.slots)]:
                old, other = order[slot], draft.slot_of[item]
                gain = _worth(problem, item, slot) - _worth(problem, old, slot)
                if other >= 0:
                    gain += _worth(problem, old, other) - _worth(problem, item, other)
                gain -= _ROUNDING * abs(_worth(problem, old, slot))
                if item == old or not (mending or gain > 0):
                    continue
                breaks = _swap(problem, draft, item, slot)
                if breaks < 0 or (breaks == 0 and gain > 0):
                    change, moved = change + breaks, True
                else:
                    _swap(problem, draft, old, slot)
        if not moved:
            break
    return change


def _swap(problem: Problem, draft: Draft, item: int, slot: int) -> int:
    """Put an item in a slot, and the one that was there in the item's. Returns the change in breaks."""
    old, other = draft.order[slot], draft.slot_of[item]
    change = -_lift(problem, draft, slot)
    if other >= 0:
        change -= _lift(problem, draft, other)
        change += _breaks(problem, draft, old, other)
        put(problem, draft, old, other)
    change += _breaks(problem, draft, item, slot)
    put(problem, draft, item, slot)
    return change


def _try_all(problem: Problem, draft: Draft) -> int:
    """Branch and bound, from the page in the draft. Returns how often the best breaks a rule."""
    slots, ranked, depth = problem.slots, problem.ranked, len(problem.slots)
    best, fewest, most = [draft.order[slot] for slot in slots], 0, 0.0
    hope = [0.0] * (depth + 1)
    for place in range(depth - 1, -1, -1):
        slot = slots[place]
        most += _worth(problem, draft.order[slot], slot)
        fewest += _lift(problem, draft, slot)
        hope[place] = hope[place + 1] + max([_worth(problem, item, slot) for item in ranked])
    tried, broken, worth = [0] * (depth + 1), [0] * (depth + 1), [0.0] * (depth + 1)
    place = 0
    while place >= 0:
        if place == depth:
            best, fewest, most = [draft.order[slot] for slot in slots], broken[depth], worth[depth]
        if place == depth or tried[place] == len(ranked):
            place -= 1
            if place >= 0:
                _lift(problem, draft, slots[place])
            continue
        item, slot, after = ranked[tried[place]], slots[place], place + 1
        tried[place] += 1
        if draft.slot_of[item] < 0:
            broken[after] = broken[place] + _breaks(problem, draft, item, slot)
            worth[after] = worth[place] + _worth(problem, item, slot)
            promising = worth[after] + hope[after] > most + _ROUNDING * abs(most)
            if broken[after] < fewest or (broken[after] == fewest and promising):
                put(problem, draft, item, slot)
                place, tried[after] = after, 0
    for place in range(depth):
        put(problem, draft, best[place], slots[place])
    return fewest


STEPS = (search, put, _lift, _breaks, _worth, _fill, _improve, _force, _exchange, _swap, _try_all)
