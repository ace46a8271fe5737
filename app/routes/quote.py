"""`/admin/quote`: cost a commitment before it is signed."""

from fastapi import APIRouter, Depends, Request, Response

from app.reports.quote import quote_live
from app.reports.reports import Lane
from app.routes import examples
from app.routes.dependencies import (
    LARGEST_DOCUMENT,
    TheReports,
    ThisWorker,
    answer,
    body_of,
)
from app.routes.openapi import described
from app.routes.plan_schema import CommitmentSchema
from app.routes.tokens import require_viewer
from pacerank.delivery.quote import Quote

router = APIRouter(prefix="/admin", tags=["plan"], dependencies=[Depends(require_viewer)])


@router.post("/quote", **described(Quote, examples.QUOTE, CommitmentSchema, examples.PROPOSAL))
async def post_quote(request: Request, worker: ThisWorker, reports: TheReports) -> Response:
    """What one more commitment would cost, from the logged sessions. It changes nothing."""
    body = await body_of(request, worker, LARGEST_DOCUMENT)
    snapshot = worker.ready().snapshot
    return answer(await reports.run(Lane.PLANS, quote_live, snapshot, body, worker.clock()))
