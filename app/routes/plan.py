"""`/admin/plan`: read the plan, preview, publish or roll back an edit, and pause a commitment."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response
from msgspec import Raw

from app.errors import HttpError, unknown_option
from app.reports.plan_review import check_arms, edit_warnings
from app.reports.plans import (
    PlanEdit,
    PlanHistory,
    PlanRollback,
    PlanUndo,
    edit_json,
    has_many_plans,
    has_much_to_reckon,
    plan_history_json,
    plan_json,
    preview_plan,
    publish_plan,
    read_plan,
    read_rollback,
    read_undo,
)
from app.reports.publishing import Change
from app.reports.reports import Lane, Reports
from app.routes import examples
from app.routes.dependencies import (
    LARGEST_DOCUMENT,
    TheReports,
    ThisWorker,
    answer,
    body_of,
    catch_up,
    lane_for,
    publish_change,
)
from app.routes.openapi import described
from app.routes.plan_schema import PlanSchema
from app.routes.tokens import Caller, Viewer, require_viewer
from app.serving.worker import Worker
from pacerank.delivery.plan_warning import PlanWarning
from pacerank.errors import StoreError, nearest, quoted
from pacerank.store.plans import PLANS_KEPT

router = APIRouter(prefix="/admin", tags=["plan"], dependencies=[Depends(require_viewer)])

# The most bytes of a plan and of a sample that are read on the thread. YAML is slow to read.
_LARGEST_INLINE_PLAN = 4 << 10
_LARGEST_INLINE_SAMPLE = 200 << 10
_OPTIONS = ("dry_run", "if_version")


# Examples of replies, for OpenAPI.
_EDITED = examples.PLAN | {
    "version": 18,
    "changes": [{"name": "publisher-a", "change": "changed", "delivery": "kept"}],
    "edits": [examples.EDIT],
    "owed": [examples.OWED],
    "warnings": [],
    "warning_details": [],
}
_VERSION = {
    "version": 1,
    "published_at": "2026-03-02T08:00:00+00:00",
    "plan": examples.PLAN,
    "changes": [],
    "keys": [],
}


@router.get("/plan", **described(PlanSchema, examples.PLAN))
async def get_plan(worker: ThisWorker, reports: TheReports) -> Response:
    """The plan in force, in a form that `PUT` takes back. The `ETag` is its version."""
    snapshot = worker.ready().snapshot
    reply = answer(Raw(await reports.run(lane_for(worker), plan_json, snapshot, may_refuse=False)))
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
    who = await _editor(request, caller, dry_run)
    body = await body_of(request, worker, LARGEST_DOCUMENT)
    # A YAML alias, which starts with a star, can make a huge plan of a short text.
    is_short = len(body) <= _LARGEST_INLINE_PLAN and b"*" not in body
    lane = Lane.THREAD if is_short else Lane.PLANS
    edit = await reports.run(lane, read_plan, body, if_version)
    if edit.has_arm_objectives:
        await reports.run(await _lane_for_sample(worker, lane), check_arms, body)
    return await _edit(request, worker, reports, who, edit)


@router.get("/plan/history", **described(PlanHistory, {"history": [_VERSION]}))
async def get_plan_history(
    worker: ThisWorker,
    reports: TheReports,
    limit: Annotated[int, Query(ge=1, le=1_000)] = PLANS_KEPT,
) -> Response:
    """The latest plans."""
    snapshot = worker.ready().snapshot
    is_large = lane_for(worker) is not Lane.THREAD
    is_large = is_large or await reports.run(Lane.THREAD, has_many_plans, snapshot)
    lane = Lane.PLANS if is_large else Lane.THREAD
    return answer(Raw(await reports.run(lane, plan_history_json, snapshot, limit)))


@router.post("/plan/undo", **described(PlanSchema, _EDITED, PlanUndo, {"version": None}))
async def undo_change(
    request: Request, worker: ThisWorker, reports: TheReports, caller: Viewer, dry_run: bool = False
) -> Response:
    """Take back the change that a version brought in, and keep the later ones."""
    who = await _editor(request, caller, dry_run)
    body = await body_of(request, worker)
    await catch_up(request, worker)
    snapshot = worker.ready().snapshot
    edit = await reports.run(lane_for(worker, body), read_undo, snapshot, body, may_refuse=False)
    return await _edit(request, worker, reports, who, edit)


@router.post("/plan/rollback", **described(PlanSchema, _EDITED, PlanRollback, {"version": 1}))
async def roll_plan_back(
    request: Request, worker: ThisWorker, reports: TheReports, caller: Viewer, dry_run: bool = False
) -> Response:
    """Publish anew the plan that was in force at a version."""
    who = await _editor(request, caller, dry_run)
    body = await body_of(request, worker)
    snapshot = worker.ready().snapshot
    edit = await reports.run(
        lane_for(worker, body), read_rollback, snapshot, body, may_refuse=False
    )
    return await _edit(request, worker, reports, who, edit)


@router.post("/commitments/{name:path}/pause", **described(PlanSchema, _EDITED))
async def pause(
    request: Request,
    worker: ThisWorker,
    reports: TheReports,
    caller: Viewer,
    name: str,
    dry_run: bool = False,
) -> Response:
    """Pause a commitment, which sets its price to 0. It keeps its delivery, and a hard cap still holds."""
    who = await _editor(request, caller, dry_run)
    edit = PlanEdit(f"Paused {quoted(name)}.", name=name, paused=True)
    return await _edit(request, worker, reports, who, edit)


@router.post("/commitments/{name:path}/resume", **described(PlanSchema, _EDITED))
async def resume(
    request: Request,
    worker: ThisWorker,
    reports: TheReports,
    caller: Viewer,
    name: str,
    dry_run: bool = False,
) -> Response:
    """Resume a commitment. The job prices it again, or if its price is held, it gets that price back."""
    who = await _editor(request, caller, dry_run)
    edit = PlanEdit(f"Resumed {quoted(name)}.", name=name, paused=False)
    return await _edit(request, worker, reports, who, edit)


async def _editor(request: Request, caller: Caller, dry_run: bool) -> str | None:
    """The name to record as the edit's author, or None in a dry run."""
    await asyncio.to_thread(_check_options, list(request.query_params))
    return None if dry_run else caller.require_change()


def _check_options(names: list[str]) -> None:
    """Refuse a misspelt option. Otherwise an edit with a misspelt `dry_run` would be published."""
    for name in names:
        if name not in _OPTIONS and nearest(name, _OPTIONS):
            raise unknown_option(name, _OPTIONS)


async def _edit(
    request: Request, worker: Worker, reports: Reports, who: str | None, edit: PlanEdit
) -> Response:
    """Publish an edit, or if `who` is None, only preview it."""
    await catch_up(request, worker)
    lane = lane_for(worker, edit.plan_json)
    current = worker.current()
    old = current.snapshot if current else None
    is_light = lane is Lane.THREAD and not await reports.run(lane, has_much_to_reckon, old, edit)
    if who is None:
        previewing = Lane.THREAD if is_light else Lane.PLANS
        lane = Lane.THREAD if lane is Lane.THREAD else Lane.PLANS
        now = worker.clock()
        change = await reports.run(previewing, preview_plan, old, now, edit, worker.settings)
        # A preview gives the version that is still in force, for the caller's `if_version`.
        version = change.new.version - 1
    else:
        publishing = Lane.THREAD if is_light else Lane.READS
        change = await publish_change(
            worker, reports, publishing, publish_plan, who, edit, worker.settings
        )
        version = change.new.version
        await request.app.flusher.settle()
    warnings = await _warnings(worker, reports, lane, change) if edit.plan_json else []
    reply = await reports.run(lane, edit_json, change, version, warnings, may_refuse=False)
    return answer(Raw(reply))


async def _warnings(
    worker: Worker, reports: Reports, lane: Lane, change: Change
) -> list[PlanWarning]:
    """The warnings from checking an edit against the sample.

    The edit may already be published, so a failure here must not look like a refusal.
    """
    try:
        lane = await _lane_for_sample(worker, lane)
        return await reports.run(lane, edit_warnings, change.old, change.new, worker.clock())
    except (StoreError, HttpError) as error:
        cause = HttpError.of(error).detail
        return [PlanWarning(f"The plan could not be checked against the sample: {cause}.")]


async def _lane_for_sample(worker: Worker, lane: Lane) -> Lane:
    """Where to read the sample: on the thread if `lane` is that and the sample is small."""
    sample_size = await asyncio.to_thread(worker.store.sample.size)
    return lane if lane is Lane.THREAD and sample_size <= _LARGEST_INLINE_SAMPLE else Lane.PLANS
