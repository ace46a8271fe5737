"""`bad_items: skip`: take the bad candidates out of a request, and say what was wrong with each."""

import json
from typing import Any

import msgspec
from msgspec import Struct

from pacerank.errors import InputError, quoted
from pacerank.plan.plan import Plan
from pacerank.sessions.forms import with_items
from pacerank.sessions.request import Id, Item, Limits, Session, check_item, check_size, decode


class Skipped(Struct):
    """`index` is the item's place in the request, from 0."""

    index: int
    detail: str


def sift(body: bytes, plan: Plan, limits: Limits) -> tuple[bytes, list[Skipped]]:
    """A JSON request less its bad items. Of two with one id or one pin, the later is the bad one.

    If the fault is not an item's, nothing is skipped.
    """
    try:
        request = with_items(json.loads(body))  # unlike msgspec, it reads NaN
        given = request["items"]
        session = decode(_encoded(request | {"items": []}), Session)
    except (ValueError, TypeError, LookupError, RecursionError):
        return body, []
    if not isinstance(given, list):
        return body, []
    check_size(len(given), 0, limits)
    slots = plan.surface(session.surface).slots(len(given), session.slots)
    kept, skipped, ids, pins = list[Item](), list[Skipped](), set[Id](), dict[int, int]()
    for index, each in enumerate(given):
        try:
            item = _item(index, each)
            check_item(index, item, slots, plan)
            if item.id in ids:
                raise InputError(f"items[{index}].id: the id {quoted(item.id)} is repeated")
            if item.pin and (other := pins.setdefault(item.pin, index)) != index:
                raise InputError(
                    f"items[{index}].pin: items[{other}] is pinned to slot {item.pin} too"
                )
        except InputError as error:
            skipped.append(Skipped(index, str(error)))
        else:
            ids.add(item.id)
            kept.append(item)
    session.items = kept
    return msgspec.json.encode(session), skipped


def _item(index: int, given: Any) -> Item:
    try:
        return decode(_encoded({"items": [given]}), Session).items[0]
    except InputError as error:
        cause = str(error).removeprefix("items[0]")
        raise InputError(
            f"items[{index}]{cause if cause != str(error) else f': {cause}'}"
        ) from None


def _encoded(data: Any) -> bytes:
    try:
        return msgspec.json.encode(data)
    except UnicodeError:
        raise InputError("its text is not valid Unicode") from None
