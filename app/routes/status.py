"""`/admin/status` and `/admin/trace`: how each promise stands."""

from fastapi import APIRouter, Depends, Response
from msgspec import Raw

from app.reports.standings import Trace, status_json, trace_json
from app.routes import examples
from app.routes.dependencies import Every, TheReports, ThisWorker, answer, catch_up, lane_for
from app.routes.openapi import described
from app.routes.tokens import require_viewer
from pacerank.delivery.status import Status

router = APIRouter(prefix="/admin", tags=["plan"], dependencies=[Depends(require_viewer)])


@router.get("/status", dependencies=[Depends(catch_up)], **described(Status, examples.STATUS))
async def get_status(
    worker: ThisWorker, reports: TheReports, commitment: str | None = None, every: Every = False
) -> Response:
    """Delivery so far, and whether each promise will be kept.

    For a commitment with `each`, only the worst values are listed by default.
    """
    snapshot = worker.ready().snapshot
    now = worker.clock()
    return answer(
        Raw(await reports.run(lane_for(worker), status_json, snapshot, now, commitment, every))
    )


@router.get("/trace", **described(Trace, {"times": [], "sessions": [], "commitments": []}))
async def get_trace(
    worker: ThisWorker, reports: TheReports, commitment: str | None = None
) -> Response:
    """Delivery and price over time, as the console draws them."""
    snapshot = worker.ready().snapshot
    now = worker.clock()
    return answer(Raw(await reports.run(lane_for(worker), trace_json, snapshot, now, commitment)))
