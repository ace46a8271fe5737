"""Read, preview, publish and roll back plans."""

import json
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import msgspec
from msgspec import Struct

from app.errors import HttpError, unknown_commitment, unknown_version
from app.reports.admin_body import AdminBody
from app.reports.history_export import is_large
from app.reports.publishing import Change, publish
from app.settings import AppSettings
from pacerank.billing.preview import sells
from pacerank.delivery.arm_checks import experiment_warnings
from pacerank.delivery.edits import KeyChange, edits_between, plan_keys_changed
from pacerank.delivery.hold_warnings import resume_warnings
from pacerank.delivery.plan_warning import PlanWarning
from pacerank.delivery.plan_warnings import objective_warnings
from pacerank.delivery.undo import undone
from pacerank.errors import StoreError, quoted
from pacerank.parsing import iso_time
from pacerank.plan.accounts import PlanChange, changes_between
from pacerank.plan.plan import Plan
from pacerank.runtime.process import Clock
from pacerank.store.edit_money import EditMoney, money_of
from pacerank.store.price_swap import Describe, describe_plan_change
from pacerank.store.snapshot import Snapshot, plan_of
from pacerank.store.store import Store

_SMALL_HISTORY = 20 << 10  # bytes of plans, deflated


class PlanVersion(Struct):
    """A plan that was published, and the `version` that published it.

    `changes` are those of its commitments since the plan before, and `keys` those of the plan's own
    keys.
    """

    version: int
    published_at: str
    plan: dict[str, Any]
    changes: list[PlanChange]
    keys: list[KeyChange]


class PlanHistory(Struct):
    """The published plans, newest first."""

    history: list[PlanVersion]


class PlanRollback(AdminBody):
    version: int
    if_version: int | None = None


class PlanUndo(AdminBody):
    """Which change to undo. With no `version`, it is the latest."""

    version: int | None = None
    if_version: int | None = None


class PlanEdit(NamedTuple):
    """An edit to preview or publish.

    The plan is held as JSON, which is quick to copy between processes.

    With no `plan_json`, the edit is to set `paused` on the commitment with this `name`.
    """

    what: Describe | str  # for the audit
    if_version: int | None = None
    plan_json: str = ""
    name: str = ""
    paused: bool = False
    has_arm_objectives: bool = False


def plan_json(_: Store, snapshot: Snapshot) -> bytes:
    return msgspec.json.encode(public_plan(snapshot.plan_json))


def public_plan(text: str) -> dict[str, Any]:
    """A stored plan without `accounts`, which the service keeps in it for its own use."""
    return {key: value for key, value in json.loads(text).items() if key != "accounts"}


def has_many_plans(store: Store, snapshot: Snapshot) -> bool:
    """Whether reading the earlier plans on a thread would hold requests up."""
    return sum(len(record.text) for record in store.plans.since(snapshot, 0.0)) > _SMALL_HISTORY


def plan_history_json(store: Store, snapshot: Snapshot, limit: int) -> bytes:
    versions = []
    before = None
    for record in store.plans.since(snapshot, 0.0)[-limit - 1 :]:
        text = record.plan_json
        plan = plan_of(text)
        changes = changes_between(before, plan)
        keys: list[KeyChange] = plan_keys_changed(before, plan) if before else []
        versions.append(
            PlanVersion(record.version, iso_time(record.time), public_plan(text), changes, keys)
        )
        before = plan
    return msgspec.json.encode(PlanHistory(versions[::-1][:limit]))


def read_plan(_: Store, body: bytes, if_version: int | None) -> PlanEdit:
    plan = Plan.parse(body)
    return PlanEdit(
        describe_plan_change,
        if_version,
        json.dumps(plan.to_dict()),
        has_arm_objectives=any(arm.objective for arm in plan.arms),
    )


def read_rollback(store: Store, snapshot: Snapshot, body: bytes) -> PlanEdit:
    wanted = PlanRollback.read(body)
    records = store.plans.since(snapshot, 0.0)
    earlier = [record for record in records if record.version <= wanted.version <= snapshot.version]
    if not earlier:
        raise unknown_version(wanted.version)
    what = f"Rolled the plan back to version {wanted.version}."
    return PlanEdit(what, wanted.if_version, earlier[-1].plan_json)


def read_undo(store: Store, snapshot: Snapshot, body: bytes) -> PlanEdit:
    """The edit that undoes a change. It is stale if the plan in force changes meanwhile."""
    wanted = PlanUndo.read(body)
    _check_version(snapshot, wanted.if_version)
    records = store.plans.since(snapshot, 0.0)
    version = records[-1].version if wanted.version is None else wanted.version
    for before, after in pairwise(records):
        if after.version == version:
            plan = undone(plan_of(before.plan_json), plan_of(after.plan_json), snapshot.plan)
            what = f"Undid the change of version {version}."
            return PlanEdit(what, snapshot.version, json.dumps(plan.to_dict()))
    cause = f"{version} brought in no plan, or the plan before it is not in the history"
    raise HttpError.at(404, "version", cause, "unknown_version")


def has_much_to_reckon(store: Store, old: Snapshot | None, edit: PlanEdit) -> bool:
    """Whether working out the edit's effect on bills, on a thread, would hold requests up."""
    if old is None or not (sells(old.plan) or (edit.plan_json and sells(plan_of(edit.plan_json)))):
        return False
    try:
        return is_large(store, old.plan) or store.billing.is_large()
    except StoreError:  # `money_of` will meet the same error, and report it as a warning
        return False


def preview_plan(
    store: Store, old: Snapshot | None, now: float, edit: PlanEdit, settings: AppSettings
) -> Change:
    """What the edit would publish."""
    new = _next_version(store, old, now, edit, settings)
    return Change(old, new, money_of(store, old, new))


def publish_plan(
    store: Store,
    known: Snapshot | None,
    clock: Clock,
    who: str,
    edit: PlanEdit,
    settings: AppSettings,
) -> Change:
    def edited(old: Snapshot | None) -> Snapshot:
        return _next_version(store, old, clock(), edit, settings)

    money = EditMoney(store)
    change = publish(store, known, edited, who, edit.what, money)
    return change._replace(money=money.latest)


def edit_json(_: Store, change: Change, version: int, reviewed: list[PlanWarning]) -> bytes:
    """The reply to an edit or its preview. `reviewed` are further warnings to include."""
    old, new, money = change
    changes = changes_between(old.plan if old else None, new.plan)
    warnings: list[PlanWarning] = []
    if old:
        held = new.held(new.published_at)
        warnings += map(PlanWarning, resume_warnings(old.plan, new.plan, new.prices, held))
        warnings += map(PlanWarning, experiment_warnings(old.plan, new.plan))
        warnings += map(PlanWarning, objective_warnings(old.plan, new.plan, held))
    warnings += money.warnings + reviewed
    outcome = {
        "version": version,
        "changes": changes,
        "edits": edits_between(old.plan if old else None, new.plan),
        "owed": money.owed,
        "warnings": [warning.text for warning in warnings],
        "warning_details": warnings,
    }
    return msgspec.json.encode(public_plan(new.plan_json) | outcome)


def _next_version(
    store: Store, old: Snapshot | None, now: float, edit: PlanEdit, settings: AppSettings
) -> Snapshot:
    _check_version(old, edit.if_version)
    plan = plan_of(edit.plan_json) if edit.plan_json else _with_pause(old, edit.name, edit.paused)
    return store.snapshots.planned(old, settings.allow(plan), now)


def _with_pause(old: Snapshot | None, name: str, paused: bool) -> Plan:
    names = [commitment.name for commitment in old.plan.stated] if old else []
    if old is None or name not in names:
        raise unknown_commitment("name", name, names)
    edited = (
        replace(deal, paused=paused) if deal.name == name else deal for deal in old.plan.stated
    )
    return old.plan.stating(edited)


def _check_version(current: Snapshot | None, expected: int | None) -> None:
    """Refuse an edit that was made on another plan.

    New prices make a new version every few seconds, so any version of this plan will do.
    """
    # The version that brought in this plan, or if that is not recorded, that of the last edit.
    first = (current.plan_version or current.edited_in) if current else 0
    last = current.version if current else 0
    if expected is not None and not first <= expected <= last:
        cause = (
            f"the plan has been the same only since version {first}, and this edit is of version "
            f"{quoted(expected)}; read the plan again, and make the edit on that"
        )
        raise HttpError.at(409, "if_version", cause, "stale_version")
