"""Hold a filled page to its caps: spend what it shows, or say that it must be filled again.

An item's verdict is None if no gate or cap applies. Its `caps` pair each allowance that the item
spends with the number of the capped signal. For a cap on distinct values, that number is minus the
cap's meter. An item with no room under an allowance is left out if that is `hard`, and sunk if
that `sinks`. An allowance is the `last` if this worker will be granted no more of the cap.
"""

from collections.abc import Callable, Collection, Iterable
from operator import attrgetter

from pacerank.core.codes import LEFT_OUT, SUNK
from pacerank.errors import quoted
from pacerank.ranking.page import Page
from pacerank.ranking.room import Allowance, Room


def settle(page: Page, room: Room, spend: bool) -> bool:
    """Whether the filled page keeps within its caps.

    If so, and with `spend`, what it shows is taken from the allowances. If not, some items have now
    been left out or sunk to the bottom, and the page must be filled again.
    """
    order = page.order()
    taken = _take(page, order)
    emptied = [allowance for allowance, _ in taken if allowance.left <= allowance.rounding]
    overdrawn = [allowance for allowance in emptied if allowance.left < -allowance.rounding]
    if overdrawn and any(allowance.hard for allowance in overdrawn):
        _give_back(taken)
        return _mark(page, page.left_out, _overdrawing(page, order, spend), LEFT_OUT)
    if overdrawn and any(allowance.sinks for allowance in overdrawn):
        _give_back(taken)
        sunk = {
            *page.sunk,
            *(item for item, verdict in enumerate(page.verdicts) if verdict and verdict.sunk_by),
        }
        found = _without_room(page, order, sunk, attrgetter("sinks"))
        if more := {index: allowance.name for index, allowance, _ in found if index not in sunk}:
            return _mark(page, page.sunk, more, SUNK)
        taken = _take(page, order)
    if not spend:
        _give_back(taken)
    for allowance in emptied if spend else ():
        if allowance.last:
            room.set_used_up(allowance, True)
    return True


def is_left_out(page: Page, index: int) -> str | None:
    """Why a gate or a hard cap keeps an item off the page, if one does."""
    verdict = page.verdicts[index]
    return page.left_out.get(index) or (verdict.left_out if verdict else None)


def _mark(page: Page, reasons: dict[int, str], more: dict[int, str], standing: int) -> bool:
    """Leave out or sink `more` items, and note why. Returns False: the page must be filled again."""
    for index in more:
        page.set_standing(index, LEFT_OUT if is_left_out(page, index) else standing)
    reasons |= more
    return False


def _take(page: Page, order: list[int]) -> list[tuple[Allowance, float]]:
    """Spend what the page shows, even beyond what is left. Returns what `_give_back` needs to undo it."""
    taken = []
    verdicts = page.verdicts
    yield_of = page.yield_of
    for slot, index in enumerate(order):
        if verdict := verdicts[index]:
            for allowance, signal in verdict.caps:
                taken.append((allowance, allowance.left))
                if signal >= 0:
                    allowance.left -= yield_of(index, signal, slot)
                else:
                    allowance.left -= _adds_a_value(page, index, -signal, order[:slot])
    return taken


def _adds_a_value(page: Page, index: int, meter: int, beside: Iterable[int]) -> float:
    """1 if the item adds a value to a meter of distinct values that the items `beside` it lack, or
    else 0.
    """
    kinds = page.kinds
    for pair in kinds[index].distinct:
        if pair[0] == meter:
            return 0.0 if any(pair in kinds[other].distinct for other in beside) else 1.0
    return 0.0


def _give_back(taken: list[tuple[Allowance, float]]) -> None:
    for allowance, before in reversed(taken):
        allowance.left = before


def _overdrawing(page: Page, order: list[int], counted: bool) -> dict[int, str]:
    """The items for which a hard cap has no room, each with the reason.

    If `counted`, what the shown ones needed is noted as refused, so that the worker asks the
    store for a larger allowance.
    """
    over = {}
    shown = set(order)
    gone = {index for index in range(page.size) if is_left_out(page, index)}
    for index, allowance, need in _without_room(page, order, gone, attrgetter("hard")):
        over[index] = f"the hard cap {quoted(allowance.name)} has no room for it"
        if counted and index in shown:
            allowance.refused += need
            allowance.smallest = min(allowance.smallest, need)
    # Sums in another order can round the other way, so that no shown item seems to be over. The
    # lowest-ranked capped item is then left out.
    worst_first = (index for index, _ in reversed(_by_rank(page, order)))
    last = next(
        index for index in worst_first if (verdict := page.verdicts[index]) and verdict.caps
    )
    return over if over.keys() & shown else over | {last: "a hard cap has no room for it"}


def _by_rank(page: Page, order: list[int]) -> list[tuple[int, int]]:
    """Each shown item with its slot: the pins, and then the heavier slots first."""
    slots = sorted(range(len(order)), key=lambda slot: -page.weights[slot])
    pins = page.pins
    return sorted(
        ((order[position], position) for position in slots),
        key=lambda pair: not (pins and pins[pair[0]]),
    )


def _without_room(
    page: Page, order: list[int], dealt_with: Collection[int], applies: Callable[[Allowance], bool]
) -> list[tuple[int, Allowance, float]]:
    """Each item that needs more than is left of an allowance, with the allowance and the need.

    Items take their turns in the order of `_by_rank`. Items that are off the page are included if
    they could not take even its lightest slot.
    """
    shown = _by_rank(page, order)
    lightest = min(range(len(order)), key=page.weights.__getitem__)
    waiting = sorted(set(range(page.size)).difference(order, dealt_with))
    found = []
    taken = []
    staying: list[int] = []

    def need_of(index: int, signal: int, slot: int) -> float:
        if signal >= 0:
            return page.yield_of(index, signal, slot)
        return _adds_a_value(page, index, -signal, staying)

    for place, (index, slot) in enumerate([*shown, *((index, lightest) for index in waiting)]):
        caps = verdict.caps if (verdict := page.verdicts[index]) else ()
        needs = [
            (allowance, need_of(index, signal, slot))
            for allowance, signal in caps
            if applies(allowance)
        ]
        short = [
            (index, allowance, need)
            for allowance, need in needs
            if need > allowance.left + allowance.rounding
        ]
        found += short
        if short or place >= len(shown):
            continue
        staying.append(index)
        for allowance, need in needs:
            taken.append((allowance, allowance.left))
            allowance.left -= need
    _give_back(taken)
    return found
