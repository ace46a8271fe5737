"""Match a page under gates and caps: the best page of the items that may be shown."""

from collections.abc import Callable, Collection
from operator import attrgetter

import numpy as np
from msgspec import structs

from pacerank.arrays import Floats
from pacerank.errors import quoted
from pacerank.ranking.page import Page
from pacerank.ranking.room import Allowance, Room
from pacerank.ranking.variety import match_page
from pacerank.sessions.request import place_pins

_SIGNALS = [attrgetter(f"signals.s{n}") for n in range(256)]
_DEPTH = 1e6  # times the spread of the scores: how far a sunk item falls in a matrix


def match_within_limits(page: Page, scores: list[float] | Floats, room: Room, spend: bool) -> None:
    """Fill the page, and with `spend`, take what it shows from the allowances."""
    left_out: dict[int, str] = {}
    sunk: dict[int, str] = {}
    if page.restricted:
        left_out = {n: kind.left_out for n, kind in enumerate(page.kinds) if kind.left_out}
        sunk = {n: kind.sunk_by for n, kind in enumerate(page.kinds) if kind.sunk_by}
    while True:
        _match_without(page, _sink(scores, list(sunk), page.weights) if sunk else scores, left_out)
        taken = _take(page)
        if not taken or all(allowance.left > 0 for allowance, _ in taken):
            break
        passed = [allowance for allowance, _ in taken if allowance.left < 0]
        if any(allowance.hard for allowance in passed):
            _give_back(taken)
            left_out |= _overdrawing(page, left_out, spend)
            continue
        if any(allowance.sinks for allowance in passed):
            _give_back(taken)
            if more := _passing(page, sunk):
                sunk |= more
                continue
            taken = _take(page)
        for allowance, _ in taken if spend else ():
            if allowance.left <= 0 and allowance.last:
                room.set_used_up(allowance, True)
        break
    if not spend:
        _give_back(taken)
    page.left_out, page.sunk = left_out, sunk


def _sink(
    scores: list[float] | Floats, sunk: list[int], weights: tuple[float, ...]
) -> list[float] | Floats:
    if isinstance(scores, list):
        drop, lowered = 2 * (max(scores) - min(scores)) + abs(max(scores)) or 1.0, scores.copy()
        for index in sunk:
            lowered[index] -= drop
        return lowered
    matrix = scores.copy()
    matrix[sunk] -= (
        _DEPTH
        * (np.ptp(scores) or 1.0)
        * (1 + np.resize(weights, scores.shape[1]) / (max(weights, default=0) or 1.0))
    )
    return matrix


def _match_without(page: Page, scores: list[float] | Floats, left_out: dict[int, str]) -> None:
    if not left_out:
        page.order, page.method = match_page(page, scores)
        return
    kept = [index for index in range(len(page.items)) if index not in left_out]
    page.weights = weights = page.weights[: len(kept)]
    pins = (
        place_pins([page.items[n].pin for n in kept], len(weights), page.before)
        if page.pins
        else None
    )
    rest = structs.replace(page, kinds=[page.kinds[n] for n in kept], pins=pins)
    own = [scores[n] for n in kept] if isinstance(scores, list) else scores[kept, : len(weights)]
    order, page.method = match_page(rest, own) if weights else ([], page.method)
    page.order = [kept[n] for n in order]


def _take(page: Page) -> list[tuple[Allowance, float]]:
    """Spend what the page shows, even beyond what is left. Returns what each had before each step."""
    taken, kinds, items, signals = [], page.kinds, page.items, len(page.plan.signals)
    for slot, index in enumerate(page.order):
        for allowance, signal in kinds[index].caps:
            taken.append((allowance, allowance.left))
            if signal >= signals:  # exposure, and then impression
                allowance.left -= 1.0 if signal > signals else page.weights[slot]
            elif type(value := _SIGNALS[signal](items[index])) is list:
                allowance.left -= value[slot]
            else:
                allowance.left -= value * page.weights[slot]
    return taken


def _give_back(taken: list[tuple[Allowance, float]]) -> None:
    for allowance, before in reversed(taken):
        allowance.left = before


def _overdrawing(page: Page, left_out: dict[int, str], counted: bool) -> dict[int, str]:
    """The items for which a hard cap has no room, each with the reason."""
    over, shown = {}, set(page.order)
    for index, allowance, need in _without_room(page, left_out, attrgetter("hard")):
        over[index] = f"the hard cap {quoted(allowance.name)} has no room for it"
        if counted and index in shown:
            allowance.refused += need
            allowance.smallest = min(allowance.smallest, need)
    # Sums in another order can round the other way. Then the last of the capped items goes.
    last = next(index for index, _ in reversed(_by_rank(page)) if page.kinds[index].caps)
    return over if over.keys() & shown else over | {last: "a hard cap has no room for it"}


def _passing(page: Page, sunk: dict[int, str]) -> dict[int, str]:
    """The items, not yet sunk, that would pass a cap without `hard`, each with the cap's name."""
    found = _without_room(page, sunk, attrgetter("sinks"))
    return {index: allowance.name for index, allowance, _ in found if index not in sunk}


def _by_rank(page: Page) -> list[tuple[int, int]]:
    """Each shown item with its slot: the pins, and then the heavier slots first."""
    slots = sorted(range(len(page.order)), key=lambda slot: -page.weights[slot])
    return sorted(((page.order[s], s) for s in slots), key=lambda each: not page.items[each[0]].pin)


def _without_room(
    page: Page, dealt_with: Collection[int], applies: Callable[[Allowance], bool]
) -> list[tuple[int, Allowance, float]]:
    """Each item that needs more than is left of an allowance when its turn comes, and that need.

    Among them are those off the page that could not take even its lightest slot.
    """
    shown, lightest = _by_rank(page), page.weights.index(min(page.weights))
    waiting = sorted(set(range(len(page.items))).difference(page.order, dealt_with))
    found, taken = [], []
    for place, (index, slot) in enumerate([*shown, *((index, lightest) for index in waiting)]):
        if not (caps := page.kinds[index].caps):
            continue
        values = page.signals(index, slot)
        needs = [(allowance, values[signal]) for allowance, signal in caps if applies(allowance)]
        short = [(index, allowance, need) for allowance, need in needs if need > allowance.left]
        found += short
        for allowance, need in needs if place < len(shown) and not short else ():
            taken.append((allowance, allowance.left))
            allowance.left -= need
    _give_back(taken)
    return found
