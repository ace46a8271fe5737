"""Each item's propensity on a shuffled page: the chance of its getting the slot that it got, or none.

Pinned items and those that were left out beforehand have the propensity 1. The other n items are
put in a uniformly random order, and the first k fill the free slots. So each has the chance 1 / n
of any one of those slots, and (n - k) / n of not being shown. That does not hold if some order
would break a hard rule, and the propensities are then unknown.
"""

from collections import Counter, defaultdict
from heapq import nlargest

from pacerank.plan.surface import Surface
from pacerank.ranking.page import Page


def propensities(page: Page, order: list[int], surface: Surface) -> list[float | None]:
    """Each item's propensity, or None where a cap or a rule of variety makes it unknown.

    `order` has the index of the item in each slot. Call it right after the page has been charged to
    the worker's *allowances*, which are what it may still show under each cap.
    """
    items = range(page.size)
    # A verdict is what gates and caps say of an item.
    verdicts = page.verdicts if page.situation.verdicts else [None] * len(items)
    allowed = [item for item, verdict in enumerate(verdicts) if not (verdict and verdict.left_out)]
    chances: list[float | None] = [1.0] * len(items)
    if _variety_may_bind(page, allowed, surface) or _a_cap_may_bind(page, allowed, order):
        for item in allowed:
            chances[item] = None
        return chances
    pins = page.pins or [None] * len(items)
    # A pin to a slot of an earlier page of a feed no longer holds the item.
    shuffled = [item for item in allowed if (pins[item] or 0) <= page.before]
    shown = set(order).intersection(shuffled)
    for item in shuffled:
        ways = 1 if item in shown else len(shuffled) - len(shown)
        chances[item] = ways / len(shuffled)
    return chances


def _variety_may_bind(page: Page, allowed: list[int], surface: Surface) -> bool:
    """Whether some order of these items could break a hard rule of variety."""
    for rule in surface.variety:
        if not rule.hard:
            continue
        sizes: Counter[str] = Counter()
        for item in allowed:
            values = page.kinds[item].groups[rule.attribute]
            sizes.update(values if rule.every_value else values[:1])
        # The most items with one value that cannot break the rule, whatever their order.
        harmless = 1 if (rule.apart or 1) > 1 else rule.at_most or len(allowed)
        if max(sizes.values(), default=0) > harmless:
            return True
    return False


def _a_cap_may_bind(page: Page, allowed: list[int], order: list[int]) -> bool:
    """Whether any order of these items could have run into a cap.

    That would change all chances, even if this order did not.
    """
    if not page.situation.verdicts:
        return False
    if page.left_out:  # these items were taken off while the page was filled, for lack of room
        return True
    if not order:
        return False
    slot_of = {item: slot for slot, item in enumerate(order)}
    heaviest = max(range(len(order)), key=page.weights.__getitem__)
    most: dict[str, list[float]] = defaultdict(list)  # by cap, what each item could have needed
    room: dict[str, float] = {}  # by cap, what was left before this page
    for item in allowed:
        verdict = page.verdicts[item]
        # `caps` has the allowance of each cap that the item counts toward, and its signal's number.
        for allowance, signal in verdict.caps if verdict else ():
            if not allowance.hard:
                continue
            room.setdefault(allowance.name, allowance.left + allowance.rounding)
            if signal < 0:  # a cap on different values, to which an item adds at most one
                most[allowance.name].append(1.0)
                continue
            spent = page.yield_of(item, signal, slot_of[item]) if item in slot_of else 0.0
            room[allowance.name] += spent
            most[allowance.name].append(max(spent, page.yield_of(item, signal, heaviest)))
    return any(sum(nlargest(len(order), needs)) > room[cap] for cap, needs in most.items())
