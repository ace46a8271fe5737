"""`/admin/plan` and `/admin/quote`: read the plan, change it, and cost a change."""

import asyncio

from fastapi import APIRouter, Depends, Request, Response

from app.routes import examples
from app.routes.dependencies import ThisWorker, answer, body_of, publish_change
from app.routes.openapi import described
from app.routes.tokens import require_admin
from app.worker.pool_tasks import quote_live, read_plan
from pacerank.delivery.quote import Quote
from pacerank.plan.openapi_schema import CommitmentSchema, PlanSchema
from pacerank.plan.plan import Plan
from pacerank.store.snapshot import with_plan

router = APIRouter(prefix="/admin", tags=["plan"], dependencies=[Depends(require_admin)])
# YAML is slow to read.
_LARGEST_INLINE_PLAN = 4 << 10
_LARGEST_DOCUMENT = 4 << 20


@router.get("/plan", **described(PlanSchema, examples.PLAN))
async def get_plan(worker: ThisWorker) -> Response:
    """The plan in force, in a form that `PUT` takes back."""
    return Response(worker.ready().snapshot.plan_json, media_type="application/json")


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
    snapshot = await publish_change(worker, lambda old: with_plan(old, plan, worker.clock()))
    return Response(snapshot.plan_json, media_type="application/json")


@router.post("/quote", **described(Quote, examples.QUOTE, CommitmentSchema, examples.PROPOSAL))
async def post_quote(request: Request, worker: ThisWorker) -> Response:
    """What one more commitment would cost, from the logged sessions. It changes nothing."""
    body, snapshot = await body_of(request, worker, _LARGEST_DOCUMENT), worker.ready().snapshot
    return answer(
        await worker.pools.admin.run(quote_live, worker.settings, snapshot, body, worker.clock())
    )
