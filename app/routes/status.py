"""`/admin/status` and `/admin/trace`: how each promise stands."""

import asyncio

from fastapi import APIRouter, Depends, Response
from msgspec import Struct

from app.errors import HttpError
from app.routes import examples
from app.routes.dependencies import Every, ThisWorker, answer, catch_up
from app.routes.openapi import described
from app.routes.tokens import require_viewer
from app.worker.standings import read_status
from pacerank.delivery.status import Status
from pacerank.errors import did_you_mean, quoted
from pacerank.plan.families import family_of, member

router = APIRouter(prefix="/admin", tags=["plan"], dependencies=[Depends(require_viewer)])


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


@router.get("/status", dependencies=[Depends(catch_up)], **described(Status, examples.STATUS))
async def get_status(
    worker: ThisWorker, commitment: str | None = None, every: Every = False
) -> Response:
    """Delivery so far, and whether each promise will be kept. Under `each`, the worst values."""
    snapshot, now = worker.ready().snapshot, worker.clock()
    status, _ = await asyncio.to_thread(read_status, worker.store, snapshot, now, commitment, every)
    if commitment is not None and not status.commitments and commitment not in snapshot.prices:
        hint = did_you_mean(commitment, snapshot.prices)
        raise HttpError(404, f"commitment: no commitment {quoted(commitment)}{hint}")
    return answer(status)


@router.get("/trace", **described(Trace, {"times": [], "sessions": [], "commitments": []}))
async def get_trace(worker: ThisWorker, commitment: str | None = None) -> Response:
    """Delivery and price over time, as the console draws them."""
    plan = worker.ready().snapshot.plan

    def read() -> Trace:
        now, points = worker.clock(), worker.store.job_state.trace()
        period = plan.calendar.period_at(now)
        series = []
        found = family_of(commitment or "", plan.families)
        wanted = (
            [member(*found)]
            if found
            else [c for c in plan.commitments if commitment in (None, c.name)]
        )
        for each in wanted:
            window = each.window_at(now, period)
            own = [p for p in points if each.account in p.commitments and window.holds(p.time)]
            delivered, prices = ([p.commitments[each.account][n] for p in own] for n in (0, 1))
            series.append(Series(each.name, [p.time for p in own], delivered, prices))
        recent = [point for point in points if period.holds(point.time)]
        return Trace([p.time for p in recent], [p.sessions for p in recent], series)

    return answer(await asyncio.to_thread(read))
