"""`/admin/sample` and `/admin/explain`: what the sample holds, and why a page ranks as it does."""

import asyncio

from fastapi import APIRouter, Depends, Request, Response
from msgspec import Raw

from app.reports.reports import Lane
from app.reports.sample_views import SampleValues, sample_page, sample_values
from app.routes import examples
from app.routes.dependencies import TheReports, ThisWorker, answer, body_of, catch_up
from app.routes.openapi import described
from app.routes.tokens import require_viewer
from app.serving.ranking import finished, rank_here
from app.serving.reply import Ranked
from pacerank.sessions.openapi_schema import Session

router = APIRouter(prefix="/admin", tags=["plan"], dependencies=[Depends(require_viewer)])
_LARGEST_INLINE_SAMPLE = 50 << 10  # bytes; a larger one is read in a helper process
_VALUES = {"signals": ["click"], "attributes": {"publisher": ["A"]}, "context": {"country": ["NO"]}}


@router.get("/sample/values", dependencies=[Depends(catch_up)], **described(SampleValues, _VALUES))
async def get_values(worker: ThisWorker, reports: TheReports) -> Response:
    """The signals, attributes and context that the sampled pages have."""
    heavy = await asyncio.to_thread(worker.store.sample.size) > _LARGEST_INLINE_SAMPLE
    lane = Lane.PLANS if heavy else Lane.THREAD
    return answer(await reports.run(lane, sample_values, worker.ready().snapshot, worker.clock()))


@router.get(
    "/sample/page", dependencies=[Depends(catch_up)], **described(Session, examples.SESSION)
)
async def get_page(reports: TheReports) -> Response:
    """One sampled request, drawn at random."""
    return answer(Raw(await reports.run(Lane.THREAD, sample_page)))


@router.post("/explain", **described(Ranked, examples.RANKED, Session, examples.SESSION))
async def explain(request: Request, worker: ThisWorker) -> Response:
    """`/rank` with `dry_run` and `explain`, for those who have an admin's or a viewer's token."""
    body = await body_of(request, worker)
    return answer(Raw(await finished(worker, rank_here(worker, body, dry_run=True, explain=True))))
