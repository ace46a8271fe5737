"""Take one earlier edit out of the plan, and keep the edits that came after it."""

from typing import Any, TypeAlias

from pacerank.delivery.edits import Edit, edits_between
from pacerank.errors import InputError, quoted
from pacerank.plan.plan import Plan

Written: TypeAlias = dict[str, Any]  # a plan or a commitment, as `to_dict` has it


def undone(before: Plan, after: Plan, current: Plan) -> Plan:
    """The current plan, without the edit that led from `before` to `after`.

    It is refused if a later edit changed the same key, since it is then unclear what is wanted.
    """
    original = before.to_dict()
    result = current.to_dict()
    result["commitments"] = list(result.get("commitments", []))
    # The later edits, by the name that their commitment had in `after`. None stands for the plan's
    # own keys.
    later = {_earlier_name(edit): edit for edit in edits_between(after, current) if not _adds(edit)}
    current_names = {commitment["name"]: commitment for commitment in result["commitments"]}
    places = {commitment.name: place for place, commitment in enumerate(before.stated)}
    for edit in edits_between(before, after):
        later_edit = later.get(edit.commitment)
        if edit.commitment is None:
            _undo_plan_keys(edit, later_edit, original, result)
        elif _removes(edit):
            if edit.commitment in current_names:
                raise _overtaken(f"{quoted(edit.commitment)} was added again")
            place = places[edit.commitment]
            result["commitments"].insert(place, original["commitments"][place])
        elif later_edit and _removes(later_edit):
            raise _overtaken(f"{quoted(edit.commitment)} was removed")
        else:
            commitment = current_names[later_edit.commitment if later_edit else edit.commitment]
            if _adds(edit):
                result["commitments"].remove(commitment)
                continue
            was = original["commitments"][places[_earlier_name(edit) or ""]]
            for change in edit.keys:
                _check_untouched(
                    later_edit, change.key, f"{change.key} of {quoted(edit.commitment)}"
                )
                _restore(change.key, was, commitment)
    return Plan.from_dict(result)


def _undo_plan_keys(
    edit: Edit, later_edit: Edit | None, original: Written, result: Written
) -> None:
    for change in edit.keys:
        if change.key == "traffic":
            result["traffic"] = _undone_entries(
                change.old or [], change.new or [], result.get("traffic", [])
            )
            continue
        _check_untouched(later_edit, change.key, change.subject)
        if change.key == "commitments":
            result["commitments"] = _in_order(result["commitments"], change.old)
        else:
            _restore(change.key, original, result)


def _undone_entries(
    old: list[Written], new: list[Written], current: list[Written]
) -> list[Written]:
    """Undo an edit of `traffic`, the plan's list of days that are known to be busy or quiet.

    It is done entry by entry, so that later changes to other entries can stay.
    """
    added = [entry for entry in new if entry not in old]
    if any(entry not in current for entry in added):
        raise _overtaken("that known day was changed again")
    removed = [entry for entry in old if entry not in new and entry not in current]
    return [entry for entry in current if entry not in added] + removed


def _in_order(commitments: list[Written], names: list[str]) -> list[Written]:
    """Put the named commitments in the order of `names`. The others keep their places."""
    by_name = {commitment["name"]: commitment for commitment in commitments}
    ordered = (by_name[name] for name in names if name in by_name)
    return [next(ordered) if each["name"] in names else each for each in commitments]


def _restore(key: str, source: Written, target: Written) -> None:
    if key in source:
        target[key] = source[key]
    else:
        target.pop(key, None)


def _check_untouched(later_edit: Edit | None, key: str, subject: str) -> None:
    if later_edit and any(change.key == key for change in later_edit.keys):
        raise _overtaken(f"{subject} was changed again")


def _overtaken(what: str) -> InputError:
    cause = f"this change cannot be undone by itself, since {what} later; undo that first"
    return InputError(cause, "contradiction")


def _earlier_name(edit: Edit) -> str | None:
    """The commitment's name before the edit. It is None for a new one, and for the plan's keys."""
    return next((change.old for change in edit.keys if change.key == "name"), edit.commitment)


def _adds(edit: Edit) -> bool:
    return any(change.key == "name" and change.old is None for change in edit.keys)


def _removes(edit: Edit) -> bool:
    return any(change.key == "name" and change.new is None for change in edit.keys)
