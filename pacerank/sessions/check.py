"""The careful reader: the one check of a session in any form, whether from a request or a file.

Under `bad_items: skip` it takes the bad candidates out, and says what was wrong with each.
"""

import json
from collections.abc import Iterable
from typing import Any

import msgspec
from msgspec import Raw, Struct

from pacerank.errors import InputError, did_you_mean, quoted
from pacerank.plan.plan import Plan
from pacerank.sessions.forms import (
    as_json,
    count_items,
    may_have_columns,
    read_session,
    with_items,
    without_nan,
)
from pacerank.sessions.request import Id, Item, Limits, Session, check_size, decode

# A body of more bytes than this has its items counted before it is decoded.
_LARGEST_UNCOUNTED = 256 << 10


class Skipped(Struct):
    """A bad item that was left out. `index` is its place in the request, from 0."""

    index: int
    detail: str


class _Apart(Session):
    """A session whose items are yet to be decoded."""

    items: list[Raw]  # type: ignore[assignment]


_DECODE_APART = msgspec.json.Decoder(_Apart).decode
# The codes of mistakes in a field, which leave the JSON well formed.
_OF_FIELDS = ("invalid", "required")


def checked(body: bytes, plan: Plan | None, limits: Limits) -> tuple[Session, list[Skipped]]:
    """Check a session in JSON. Returns it and the items left out of it, or raises InputError.

    Without a plan, only the checks that need none are made. Of two items with one id or one pin,
    the later is the bad one.
    """
    skips = plan is not None and plan.bad_items == "skip"
    session, given = _read(body, skips, limits)
    slots = plan.surface(session.surface).slots(len(given), session.slots) if plan else 0
    check_size(len(given), slots, limits)
    session.items, skipped = _sifted(enumerate(given), session.first_slot, slots, plan)
    if plan and session.items and plan.needs_predictions:
        _check_objective(session.items, plan)
    return session, skipped


def checked_body(
    body: bytes, packed: bool, plan: Plan, limits: Limits
) -> tuple[Session, list[Skipped]]:
    """Like `checked`, for a request's body: JSON in any encoding, or MessagePack if `packed`."""
    if len(body) > _LARGEST_UNCOUNTED:
        check_size(count_items(body, packed, limits.items), 0, limits)
    return checked(as_json(body, packed), plan, limits)


def judged(
    body: bytes, packed: bool, indexes: list[int], unread: list[int], slots: int, plan: Plan
) -> list[Skipped] | None:
    """Find the bad ones among some suspect items of a request.

    `body` holds only the suspects, and `indexes` has their places in the whole request. `unread`
    are the places of those that the quick reader could not read. Returns None if the whole request
    must be checked instead: when the fault is not in an item, or when an unread item turns out to
    be readable, since its id or pin might clash with any other.
    """
    try:
        session, given = _read(as_json(body, packed), True, Limits())
    except InputError:
        return None
    by_index = dict(zip(indexes, given))
    if len(given) != len(indexes) or any(isinstance(by_index[index], Item) for index in unread):
        return None
    return _sifted(by_index.items(), session.first_slot, slots, plan)[1]


def _read(body: bytes, skips: bool, limits: Limits) -> tuple[Session, list[Item | InputError]]:
    """A session, and for each item either the item or its error. It raises if the fault is not in
    an item.
    """
    if skips and (apart := _read_well_formed(body, limits)):
        return apart
    try:
        session = read_session(body)
    except InputError:
        if not skips or (apart := _read_leniently(body, limits)) is None:
            raise
        return apart
    return session, list(session.items)


def _sifted(
    given: Iterable[tuple[int, Item | InputError]],
    first_slot: int | None,
    slots: int,
    plan: Plan | None,
) -> tuple[list[Item], list[Skipped]]:
    """Split the items into good and bad. Unless the plan skips bad items, it raises at the first."""
    kept = []
    skipped = []
    ids = set[Id]()
    pins = dict[int | None, int]()
    for index, item in given:
        fault = None
        if isinstance(item, InputError):
            fault = item
        elif item.id in ids:
            fault = InputError.at("id", f"the id {quoted(item.id)} is repeated", "duplicate")
        elif plan:
            fault = _bad_signal(item, slots, plan) or _taken_pin(item, first_slot, pins)
        if fault:
            placed = fault.within(f"items[{index}]")
            if plan is None or plan.bad_items != "skip":
                raise placed
            skipped.append(Skipped(index, str(placed)))
        elif isinstance(item, Item):
            ids.add(item.id)
            pins[item.pin] = index
            kept.append(item)
    return kept, skipped


def _bad_signal(item: Item, slots: int, plan: Plan) -> InputError | None:
    """The error of the item's first list that is too short or value that is out of range, if any."""
    for name, value in item.signals.items():
        cause = None
        if type(value) is list and len(value) < slots:
            cause = f"a list of {len(value)} is shorter than the page's {slots} slots"
        elif name in plan.ranges and value is not None:
            numbers = value if isinstance(value, list) else [value]
            cause = next(filter(None, map(plan.ranges[name].complaint, numbers)), None)
        if cause:
            return InputError.at(f"signals.{quoted(name)[1:-1]}", cause)
    return None


def _taken_pin(
    item: Item, first_slot: int | None, pins: dict[int | None, int]
) -> InputError | None:
    """The error if an earlier item has the same pin. `pins` has the index of each pin's item.

    A pin before `first_slot` belongs to an earlier page of the feed, so it takes no slot here.
    """
    if item.pin is None or item.pin < (first_slot or 1) or item.pin not in pins:
        return None
    cause = f"items[{pins[item.pin]}] is pinned to slot {item.pin} too"
    return InputError.at("pin", cause, "duplicate")


def _check_objective(items: list[Item], plan: Plan) -> None:
    if all(item.signals.get(name) is None for item in items for name in plan.objective):
        names = " or ".join(map(quoted, plan.objective))
        hint = did_you_mean(next(iter(plan.objective)), list(items[0].signals)[:100])
        cause = f"no item has {names} among its signals, the objective{hint}"
        raise InputError.at("items", cause, "required")


def _read_well_formed(
    body: bytes, limits: Limits
) -> tuple[Session, list[Item | InputError]] | None:
    """Read a session whose items are a list in well-formed JSON, keeping each item or its error.

    Returns None for any other body, and if the fault is not in the items' fields.
    """
    if may_have_columns(body):
        return None
    try:
        session = _DECODE_APART(body)
    except (msgspec.MsgspecError, ValueError, RecursionError):
        return None
    if len(session.items) > limits.items:
        return None
    given = list(map(_raw_item, session.items))
    if any(
        isinstance(item, InputError) and item.mistakes[0].code not in _OF_FIELDS for item in given
    ):
        return None
    return session, given


def _raw_item(raw: Raw) -> Item | InputError:
    try:
        return decode(raw, Item)
    except InputError as error:
        return error.with_traceback(None)


def _read_leniently(body: bytes, limits: Limits) -> tuple[Session, list[Item | InputError]] | None:
    """Read a session that is in columns or has a NaN, keeping each item or its error.

    Returns None if the fault is not an item's.
    """
    try:
        request = with_items(json.loads(body))  # unlike msgspec, it reads NaN
        given = request["items"]
        session = _decoded(request | {"items": []})
    except (ValueError, TypeError, LookupError, RecursionError):
        return None
    if not isinstance(given, list):
        return None
    check_size(len(given), 0, limits)
    return session, [_item(raw) for raw in given]


def _item(given: Any) -> Item | InputError:
    """Check one item by itself. The path of its error is relative to the item."""
    try:
        return _decoded({"items": [without_nan(given)]}).items[0]
    except InputError as error:
        detail, path, code, cause = error.mistakes[0]
        if path and path.startswith("items[0]"):
            return InputError.at(path.removeprefix("items[0]").removeprefix("."), cause, code)
        return InputError(detail, code)


def _decoded(request: Any) -> Session:
    return decode(json.dumps(request).encode(), Session)
