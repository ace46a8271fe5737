"""The old and the new value of each key that an edit of the plan changes, as fields and in words."""

import json
import re
from dataclasses import fields, replace
from decimal import Decimal
from typing import Any
from zoneinfo import ZoneInfo

from msgspec import Struct

from pacerank.errors import listed, plain, quoted
from pacerank.plan.commitment import COMMITMENT, Commitment
from pacerank.plan.money import as_json
from pacerank.plan.plan import PLAN, Plan

_LONGEST_VALUE = 100  # characters, in words
_MOST_KEYS = 15  # in one sentence
# Finds numbers such as 1e-05 in JSON. It matches strings too, so that their insides are skipped.
_STRING_OR_EXPONENT = re.compile(r'"(?:\\.|[^"\\])*"|(?P<number>[\d.]+e[+-]\d+)')


class KeyChange(Struct):
    """One key that an edit changes. Its values are as in a plan file, and null where it is not set."""

    key: str
    old: Any
    new: Any

    @property
    def subject(self) -> str:
        return "the order of commitments" if self.key == "commitments" else self.key


class Edit(Struct):
    """What changes in one `commitment`, or in the plan itself if that is null."""

    commitment: str | None
    keys: list[KeyChange]
    text: str


def edits_between(old: Plan | None, new: Plan) -> list[Edit]:
    """What an edit changes, the plan's own keys first.

    `new` must come from `accounts.continued`, which gives each commitment its account.
    """
    zone = new.calendar.zone
    earlier = old.stated if old else ()
    by_account = {commitment.account: commitment for commitment in earlier}
    staying = {commitment.account for commitment in new.stated}
    leaving = {stated.name: stated for stated in earlier if stated.account not in staying}
    edits = []
    if old and (keys := plan_keys_changed(old, new)):
        edits.append(Edit(None, keys, f"The plan: {_in_words(keys)}."))
    for commitment in new.stated:
        was = by_account.get(commitment.account) or leaving.pop(commitment.name, None)
        if was is None:
            edits.append(_added(commitment, zone))
        elif was != commitment and (keys := _commitment_keys_changed(was, commitment, zone)):
            text = f"{quoted(commitment.name)}: {_in_words(keys)}."
            edits.append(Edit(commitment.name, keys, text))
    return edits + [_removed(commitment, zone) for commitment in leaving.values()]


def plan_keys_changed(old: Plan, new: Plan) -> list[KeyChange]:
    """The plan's own keys that differ.

    A change of `commitments` means a change of their order, which decides who yields in a conflict.
    """
    zone = new.calendar.zone
    before = PLAN.write(replace(old, commitments=()), zone)
    after = PLAN.write(replace(new, commitments=()), zone)
    before["commitments"] = _order_of(old, among=new)
    after["commitments"] = _order_of(new, among=old)
    return _changed(before, after, _PLAN_DEFAULTS)


def value_text(value: Any, longest: int = _LONGEST_VALUE) -> str:
    """
    >>> value_text(200.0), value_text(None), value_text({"campaign": ["spring"]}, 16)
    ('200', 'none', '{"campaign": ...')
    """
    if value is None:
        return "none"
    if isinstance(value, float):
        return plain(value, 15, grouped=False)
    text = _STRING_OR_EXPONENT.sub(_without_exponent, json.dumps(value, ensure_ascii=False))
    if len(text) > longest:
        text = text[: longest - 3] + "..."
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def _without_exponent(token: re.Match[str]) -> str:
    return value_text(float(token[0])) if token["number"] else token[0]


def _order_of(plan: Plan, among: Plan) -> list[str]:
    names = {commitment.name for commitment in among.stated}
    return [commitment.name for commitment in plan.stated if commitment.name in names]


def _commitment_keys_changed(old: Commitment, new: Commitment, zone: ZoneInfo) -> list[KeyChange]:
    return _changed(COMMITMENT.write(old, zone), COMMITMENT.write(new, zone), _COMMITMENT_DEFAULTS)


def _changed(old: dict[str, Any], new: dict[str, Any], defaults: dict[str, Any]) -> list[KeyChange]:
    keys = []
    for key in old | new:
        default = defaults.get(key)
        change = KeyChange(key, old.get(key, default), new.get(key, default))
        if change.old != change.new:
            keys.append(change)
    return keys


def _added(commitment: Commitment, zone: ZoneInfo) -> Edit:
    written = COMMITMENT.write(commitment, zone)
    text = f"{quoted(commitment.name)} is added, with {_values_in_words(written)}."
    return Edit(commitment.name, _changed({}, written, {}), text)


def _removed(commitment: Commitment, zone: ZoneInfo) -> Edit:
    written = COMMITMENT.write(commitment, zone)
    text = f"{quoted(commitment.name)} is removed. It had {_values_in_words(written)}."
    return Edit(commitment.name, _changed(written, {}, {}), text)


def _values_in_words(written: dict[str, Any]) -> str:
    parts = [
        f"{key} {value_text(value)}"
        for key, value in written.items()
        if key != "name" and value != _COMMITMENT_DEFAULTS.get(key)
    ]
    return listed(parts, _MOST_KEYS)


def _in_words(keys: list[KeyChange]) -> str:
    return listed([_change_in_words(change) for change in keys], _MOST_KEYS)


def _change_in_words(change: KeyChange) -> str:
    """Say how one key changes.

    What stays the same in a long mapping or list is left out, or it would hide the change.
    """
    old = change.old
    new = change.new
    subject = change.subject
    if len(json.dumps([old, new])) > _LONGEST_VALUE:
        if isinstance(old, dict) and isinstance(new, dict):
            subject = f"part of {subject}"
            old = _entries_not_in(change.old, change.new)
            new = _entries_not_in(change.new, change.old)
        elif isinstance(old, list) and isinstance(new, list):
            subject = f"part of {subject}"
            differing = (place for place, pair in enumerate(zip(old, new)) if pair[0] != pair[1])
            first = next(differing, min(len(old), len(new)))
            old = old[first:]
            new = new[first:]
    return f"{subject} goes from {value_text(old)} to {value_text(new)}"


def _entries_not_in(mapping: dict[str, Any], other: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in mapping.items() if other.get(key) != value}


def _defaults_of(kind: type) -> dict[str, Any]:
    """The defaults of a class's keys. A written plan leaves out a key that has its default."""
    defaults: dict[str, Any] = {}
    for field in fields(kind):
        if isinstance(field.default, Decimal):
            defaults[field.name] = as_json(field.default)
        elif isinstance(field.default, str | bool | float):
            defaults[field.name] = field.default
    return defaults


_PLAN_DEFAULTS = _defaults_of(Plan)
_COMMITMENT_DEFAULTS = _defaults_of(Commitment)
