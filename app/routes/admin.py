"""The plan, its status, and quotes."""

import asyncio
import time

from fastapi import APIRouter, Depends, Request, Response
from msgspec import Struct

from app.routes import examples
from app.routes.dependencies import ThisWorker, answer, body_of, read_status, require_admin
from app.routes.openapi import described
from app.routes.prices import change
from app.routes.rank import ready
from app.worker.pool_tasks import quote_live, read_plan
from pacerank.delivery.quote import Quote
from pacerank.delivery.status import Status
from pacerank.plan.openapi_schema import CommitmentSchema, PlanSchema
from pacerank.plan.plan import Plan
from pacerank.store.snapshots import with_plan

router = APIRouter(prefix="/admin", tags=["plan"], dependencies=[Depends(require_admin)])
# YAML is slow to read.
_LARGEST_INLINE_PLAN = 4 << 10
_LARGEST_DOCUMENT = 4 << 20


class Series(Struct):
    name: str
    times: list[float]
    delivered: list[float]
    prices: list[float]


class Trace(Struct):
    """Each commitment's course through its period or flight. Times are epoch seconds.

    `sessions` is the period's count at each of `times`.
    """

    times: list[float]
    sessions: list[float]
    commitments: list[Series]


@router.get("/plan", **described(PlanSchema, examples.PLAN))
async def get_plan(worker: ThisWorker) -> Response:
    """The plan in force, in a form that `PUT` takes back."""
    return Response(ready(worker).snapshot.plan_json, media_type="application/json")


@router.put("/plan", **described(PlanSchema, examples.PLAN, PlanSchema, examples.PLAN))
async def put_plan(request: Request, worker: ThisWorker) -> Response:
    """Change the plan, given as JSON or YAML. A commitment that stays keeps its delivery."""
    body = await body_of(request, worker, _LARGEST_DOCUMENT)
    if len(body) <= _LARGEST_INLINE_PLAN:
        plan = await asyncio.to_thread(Plan.parse, body)
    else:
        plan = await asyncio.to_thread(
            Plan.from_dict, await worker.pools.admin.run(read_plan, body)
        )
    worker.settings.allow(plan)
    snapshot = await change(worker, lambda old: with_plan(old, plan, time.time()))
    return Response(snapshot.plan_json, media_type="application/json")


@router.get("/status", **described(Status, examples.STATUS))
async def get_status(request: Request, worker: ThisWorker) -> Response:
    """Delivery so far, and whether each promise will be kept."""
    if worker.trouble is None:
        await request.app.sync.catch_up()
    status, _ = await read_status(worker, ready(worker).snapshot)
    return answer(status)


@router.get("/trace", **described(Trace, {"times": [], "sessions": [], "commitments": []}))
async def get_trace(worker: ThisWorker) -> Response:
    """Delivery and price over time, as the console draws them."""
    plan = ready(worker).snapshot.plan

    def read() -> Trace:
        period, points = plan.calendar.period_at(time.time()), worker.store.job_state.trace()
        series = []
        for each in plan.commitments:
            window = each.flight or period
            own = [p for p in points if each.account in p.commitments and window.holds(p.time)]
            delivered, prices = ([p.commitments[each.account][n] for p in own] for n in (0, 1))
            series.append(Series(each.name, [p.time for p in own], delivered, prices))
        recent = [point for point in points if period.holds(point.time)]
        return Trace([p.time for p in recent], [p.sessions for p in recent], series)

    return answer(await asyncio.to_thread(read))


@router.post("/quote", **described(Quote, examples.QUOTE, CommitmentSchema, examples.PROPOSAL))
async def post_quote(request: Request, worker: ThisWorker) -> Response:
    """What one more commitment would cost, from the logged sessions. It changes nothing."""
    body, snapshot = await body_of(request, worker, _LARGEST_DOCUMENT), ready(worker).snapshot
    return answer(await worker.pools.admin.run(quote_live, worker.settings, snapshot, body))
