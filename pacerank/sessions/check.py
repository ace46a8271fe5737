"""The one check of a session, whatever form it came in, and whether from a request or a file.

Under `bad_items: skip` it takes the bad candidates out, and says what was wrong with each.
"""

import json
from typing import Any

from msgspec import Struct

from pacerank.errors import InputError, did_you_mean, quoted
from pacerank.plan.plan import Plan
from pacerank.sessions.forms import read_session, with_items, without_nan
from pacerank.sessions.request import Id, Item, Limits, Session, check_size, decode


class Skipped(Struct):
    """`index` is the item's place in the request, from 0."""

    index: int
    detail: str


def checked(body: bytes, plan: Plan | None, limits: Limits) -> tuple[Session, list[Skipped]]:
    """A session in JSON that can be ranked, and the items left out of it. Else it raises InputError.

    Without a plan, it checks what needs none. Of two items with one id or one pin, the later is bad.
    """
    skips = plan is not None and plan.bad_items == "skip"
    try:
        session = read_session(body)
        given: list[Item | InputError] = list(session.items)
    except InputError:
        if not skips or (apart := _read_apart(body, limits)) is None:
            raise
        session, given = apart
    slots = plan.surface(session.surface).slots(len(given), session.slots) if plan else 0
    check_size(len(given), slots, limits)
    session.items, skipped, ids, pins = [], list[Skipped](), set[Id](), dict[int, int]()
    for index, item in enumerate(given):
        try:
            if isinstance(item, InputError):
                raise item
            if item.id in ids:
                raise InputError.at("id", f"the id {quoted(item.id)} is repeated", "duplicate")
            if plan:
                _check_signals(item, slots, plan)
            if plan and item.pin and item.pin >= (session.first_slot or 1):
                _check_pin(item.pin, index, pins)
        except InputError as error:
            placed = error.within(f"items[{index}]")
            if not skips:
                raise placed from None
            skipped.append(Skipped(index, str(placed)))
        else:
            ids.add(item.id)
            session.items.append(item)
    if plan and session.items and plan.needs_predictions:
        _check_objective(session.items, plan)
    return session, skipped


def _check_signals(item: Item, slots: int, plan: Plan) -> None:
    for name, value in item.signals.items():
        cause = None
        if type(value) is list and len(value) < slots:
            cause = f"a list of {len(value)} is shorter than the page's {slots} slots"
        elif name in plan.ranges and value is not None:
            numbers = value if isinstance(value, list) else [value]
            cause = next(filter(None, map(plan.ranges[name].complaint, numbers)), None)
        if cause:
            raise InputError.at(f"signals.{quoted(name)[1:-1]}", cause)


def _check_pin(pin: int, index: int, pins: dict[int, int]) -> None:
    if (other := pins.setdefault(pin, index)) != index:
        raise InputError.at("pin", f"items[{other}] is pinned to slot {pin} too", "duplicate")


def _check_objective(items: list[Item], plan: Plan) -> None:
    if all(item.signals.get(name) is None for item in items for name in plan.objective):
        names = " or ".join(map(quoted, plan.objective))
        hint = did_you_mean(next(iter(plan.objective)), list(items[0].signals)[:100])
        cause = f"no item has {names} among its signals, the objective{hint}"
        raise InputError.at("items", cause, "required")


def _read_apart(body: bytes, limits: Limits) -> tuple[Session, list[Item | InputError]] | None:
    """Each item or what is wrong with it, or None if the fault is not an item's."""
    try:
        request = with_items(json.loads(body))  # unlike msgspec, it reads NaN
        given, session = request["items"], _decoded(request | {"items": []})
    except (ValueError, TypeError, LookupError, RecursionError):
        return None
    if not isinstance(given, list):
        return None
    check_size(len(given), 0, limits)
    return session, [_item(raw) for raw in given]


def _item(given: Any) -> Item | InputError:
    try:
        return _decoded({"items": [without_nan(given)]}).items[0]
    except InputError as error:
        detail, path, code, cause = error.mistakes[0]
        if path and path.startswith("items[0]"):
            return InputError.at(path.removeprefix("items[0]").removeprefix("."), cause, code)
        return InputError(detail, code)


def _decoded(request: Any) -> Session:
    return decode(json.dumps(request).encode(), Session)
