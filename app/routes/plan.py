"""`/admin/plan`: read the plan, preview an edit, publish it, roll it back, and pause a commitment."""

import asyncio
import json
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request, Response
from msgspec import Struct

from app.errors import HttpError
from app.reports.plan_review import edit_warnings, read_plan
from app.reports.reports import Lane, Reports
from app.routes import examples
from app.routes.admin_body import AdminBody
from app.routes.dependencies import (
    LARGEST_DOCUMENT,
    TheReports,
    ThisWorker,
    answer,
    body_of,
    catch_up,
    publish_change,
)
from app.routes.openapi import described
from app.routes.tokens import Admin, Viewer, require_viewer
from app.serving.worker import Worker
from pacerank.errors import InputError, StoreError, did_you_mean, nearest, quoted
from pacerank.parsing import iso_time
from pacerank.plan.accounts import PlanChange, changes_between
from pacerank.plan.openapi_schema import PlanSchema
from pacerank.plan.plan import Plan
from pacerank.store.plans import PLANS_KEPT
from pacerank.store.price_swap import Describe, describe_plan_change
from pacerank.store.snapshot import Snapshot, plan_of

router = APIRouter(prefix="/admin", tags=["plan"], dependencies=[Depends(require_viewer)])

_LARGEST_INLINE_PLAN = 4 << 10  # YAML is slow to read
_LARGEST_INLINE_SAMPLE = 200 << 10
_OPTIONS = ("dry_run", "if_version")


class PlanVersion(Struct):
    """`version` is the one that brought it in, and `changes` are from the plan before."""

    version: int
    published_at: str
    plan: dict[str, Any]
    changes: list[PlanChange]


class PlanHistory(Struct):
    """Newest first."""

    history: list[PlanVersion]


class PlanRollback(AdminBody):
    version: int
    if_version: int | None = None


_EDITED = examples.PLAN | {
    "version": 18,
    "changes": [{"name": "publisher-a", "change": "changed", "delivery": "kept"}],
    "warnings": [],
}
_VERSION = {
    "version": 1,
    "published_at": "2026-03-02T08:00:00+00:00",
    "plan": examples.PLAN,
    "changes": [],
}


@router.get("/plan", **described(PlanSchema, examples.PLAN))
async def get_plan(worker: ThisWorker) -> Response:
    """The plan in force, in a form that `PUT` takes back. The `ETag` is its version."""
    snapshot = worker.ready().snapshot
    reply = answer(_public(snapshot.plan_json))
    reply.headers["etag"] = f'"{snapshot.version}"'
    return reply


@router.put("/plan", **described(PlanSchema, _EDITED, PlanSchema, examples.PLAN))
async def put_plan(
    request: Request,
    worker: ThisWorker,
    reports: TheReports,
    caller: Viewer,
    dry_run: bool = False,
    if_version: int | None = None,
) -> Response:
    """Change the plan, given as JSON or YAML. With `dry_run`, only say what would change."""
    for name in request.query_params:  # a misspelt dry run would be published
        if name not in _OPTIONS and nearest(name, _OPTIONS):
            raise InputError(f"{quoted(name)}: no such option{did_you_mean(name, _OPTIONS)}")
    who = None if dry_run else caller.require_change()
    body = await body_of(request, worker, LARGEST_DOCUMENT)
    if len(body) <= _LARGEST_INLINE_PLAN:
        plan = await asyncio.to_thread(Plan.parse, body)
    else:
        plan = await asyncio.to_thread(
            Plan.from_dict, await reports.run(Lane.PLANS, read_plan, body)
        )
    return await _edit(request, worker, lambda old: plan, who, describe_plan_change, if_version)


@router.get("/plan/history", **described(PlanHistory, {"history": [_VERSION]}))
async def get_plan_history(
    worker: ThisWorker, limit: Annotated[int, Query(ge=1, le=1_000)] = PLANS_KEPT
) -> Response:
    """The latest plans."""
    snapshot = worker.ready().snapshot

    def read() -> Response:
        records = worker.store.plans.since(snapshot, 0.0)[-limit - 1 :]
        plans = [None, *(plan_of(record.plan_json) for record in records)]
        versions = [
            PlanVersion(
                record.version,
                iso_time(record.time),
                _public(record.plan_json),
                changes_between(old, plan_of(record.plan_json)),
            )
            for record, old in zip(records, plans)
        ]
        return answer(PlanHistory(versions[::-1][:limit]))

    return await asyncio.to_thread(read)


@router.post("/plan/rollback", **described(PlanSchema, _EDITED, PlanRollback, {"version": 1}))
async def roll_plan_back(request: Request, worker: ThisWorker, who: Admin) -> Response:
    """Publish anew the plan that was in force at a version."""
    wanted, snapshot = await PlanRollback.read(request, worker), worker.ready().snapshot
    records = await asyncio.to_thread(worker.store.plans.since, snapshot, 0.0)
    earlier = [record for record in records if record.version <= wanted.version <= snapshot.version]
    if not earlier:
        raise HttpError(404, f"version: {quoted(wanted.version)} is not in the history")
    plan, what = (
        plan_of(earlier[-1].plan_json),
        f"Rolled the plan back to version {wanted.version}.",
    )
    return await _edit(request, worker, lambda old: plan, who, lambda *_: what, wanted.if_version)


@router.post("/commitments/{name:path}/pause", **described(PlanSchema, _EDITED))
async def pause(request: Request, worker: ThisWorker, who: Admin, name: str) -> Response:
    """Set its price to 0. It keeps its delivery, and a hard cap still holds."""
    what = f"Paused {quoted(name)}."
    return await _edit(request, worker, _pausing(name, True), who, lambda *_: what, review=False)


@router.post("/commitments/{name:path}/resume", **described(PlanSchema, _EDITED))
async def resume(request: Request, worker: ThisWorker, who: Admin, name: str) -> Response:
    """Hand it back to the pricing job."""
    what = f"Resumed {quoted(name)}."
    return await _edit(request, worker, _pausing(name, False), who, lambda *_: what, review=False)


async def _edit(
    request: Request,
    worker: Worker,
    plan_after: Callable[[Snapshot | None], Plan],
    who: str | None,
    what: Describe,
    if_version: int | None = None,
    review: bool = True,
) -> Response:
    """With no `who` it is a dry run."""

    def edit(old: Snapshot | None) -> Snapshot:
        _check_version(old, if_version)
        plan = worker.settings.allow(plan_after(old))
        return worker.store.snapshots.planned(old, plan, worker.clock())

    await catch_up(request, worker)
    if who is None:
        old = current.snapshot if (current := worker.current()) else None
        new = await asyncio.to_thread(edit, old)
    else:
        old, new = await publish_change(worker, edit, who, what)
        await request.app.flusher.settle()
    return answer(
        _public(new.plan_json)
        | {
            "version": new.version - (who is None),
            "changes": changes_between(old.plan if old else None, new.plan),
            "warnings": await _warnings(worker, request.app.reports, old, new) if review else [],
        }
    )


async def _warnings(
    worker: Worker, reports: Reports, old: Snapshot | None, new: Snapshot
) -> list[str]:
    """By now the edit may be published, so a failure here must not look like a refusal."""
    try:
        heavy = await asyncio.to_thread(worker.store.sample.size) > _LARGEST_INLINE_SAMPLE
        lane = Lane.PLANS if heavy else Lane.THREAD
        return await reports.run(lane, edit_warnings, old, new, worker.clock())
    except (StoreError, HttpError) as error:
        return [f"The plan could not be checked against the sample: {HttpError.of(error).detail}."]


def _pausing(name: str, paused: bool) -> Callable[[Snapshot | None], Plan]:
    def plan_after(old: Snapshot | None) -> Plan:
        names = [commitment.name for commitment in old.plan.commitments] if old else []
        if old is None or name not in names:
            raise HttpError(404, f"name: no commitment {quoted(name)}{did_you_mean(name, names)}")
        edited = (replace(c, paused=paused) if c.name == name else c for c in old.plan.commitments)
        return replace(old.plan, commitments=tuple(edited))

    return plan_after


def _check_version(current: Snapshot | None, expected: int | None) -> None:
    """New prices make a new version every few seconds, so any version of this plan will do."""
    first, last = (
        (current.plan_version or current.edited_in, current.version) if current else (0, 0)
    )
    if expected is not None and not first <= expected <= last:
        raise HttpError(
            409, f"if_version: the plan is that of version {first}, not {quoted(expected)}"
        )


def _public(plan_json: str) -> dict[str, Any]:
    return {key: value for key, value in json.loads(plan_json).items() if key != "accounts"}
