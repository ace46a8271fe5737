"""`/admin/prices`: read, push, hold, release and roll back."""

from collections.abc import Callable
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response
from msgspec import Raw

from app.reports.price_preview import PricePreview, preview_prices
from app.reports.prices import (
    History,
    Prices,
    Push,
    Rollback,
    price_history_json,
    prices_json,
    published_prices_json,
    push_prices,
    release_prices,
    roll_prices_back,
)
from app.reports.publishing import Change
from app.reports.reports import Lane, Reports
from app.routes.dependencies import (
    TheReports,
    ThisWorker,
    answer,
    body_of,
    catch_up,
    lane_for,
    publish_change,
)
from app.routes.openapi import described
from app.routes.tokens import Admin, require_viewer
from app.serving.worker import Worker
from pacerank.store.price_swap import HISTORY_LENGTH

router = APIRouter(prefix="/admin/prices", tags=["prices"], dependencies=[Depends(require_viewer)])
_MOST_PRICES_ON_A_THREAD = 20_000


_EXAMPLE = {
    "version": 17,
    "prices": {"publisher-a": 42.5},
    "source": "operator",
    "published_at": "2026-03-02T08:00:00+00:00",
    "held": True,
    "held_until": None,
    "held_names": None,
    "warnings": [],
    "paused_prices": {},
}
_PREVIEW = {"effects": ["The site's dwell would fall by 0.4%."], "warnings": []}


@router.get("", **described(Prices, _EXAMPLE))
async def get_prices(worker: ThisWorker, reports: TheReports) -> Response:
    """The prices that this worker ranks by. It answers even while the store is away."""
    snapshot = worker.ready().snapshot
    now = worker.clock()
    reply = await reports.run(lane_for(worker), prices_json, snapshot, now, may_refuse=False)
    return answer(Raw(reply))


@router.put("", **described(Prices, _EXAMPLE, Push, {"prices": {"publisher-a": 42.5}}))
async def put_prices(
    request: Request, worker: ThisWorker, reports: TheReports, who: Admin
) -> Response:
    """Publish prices, and hold all prices or just these. Names left out keep their price."""
    body = await body_of(request, worker)
    return await _publish(worker, reports, lane_for(worker, body), push_prices, who, body)


@router.post(
    "/preview", **described(PricePreview, _PREVIEW, Push, {"prices": {"publisher-a": 42.5}})
)
async def preview(request: Request, worker: ThisWorker, reports: TheReports) -> Response:
    """What `PUT` would do to the sampled pages. It changes nothing."""
    body = await body_of(request, worker)
    await catch_up(request, worker)
    snapshot = worker.ready().snapshot
    return answer(await reports.run(Lane.PLANS, preview_prices, snapshot, body, worker.clock()))


@router.delete("/hold", **described(Prices, _EXAMPLE | {"held": False}))
async def release_hold(
    worker: ThisWorker, reports: TheReports, who: Admin, name: str | None = None
) -> Response:
    """Hand all prices back to the pricing job, or just that of `name`."""
    return await _publish(worker, reports, lane_for(worker), release_prices, who, name)


@router.get("/history", **described(History, {"history": [_EXAMPLE]}))
async def get_history(
    worker: ThisWorker,
    reports: TheReports,
    limit: Annotated[int, Query(ge=1, le=HISTORY_LENGTH)] = 100,
) -> Response:
    """The latest versions. `held` says whether each was published with a hold."""
    current = worker.current()
    prices = limit * len(current.snapshot.prices) if current else 0
    lane = Lane.READS if prices > _MOST_PRICES_ON_A_THREAD else Lane.THREAD
    return answer(Raw(await reports.run(lane, price_history_json, limit)))


@router.post("/rollback", **described(Prices, _EXAMPLE, Rollback, {"version": 1}))
async def roll_back(
    request: Request, worker: ThisWorker, reports: TheReports, who: Admin
) -> Response:
    """Publish an earlier version's prices anew, held. The plan stays as it is."""
    body = await body_of(request, worker)
    return await _publish(worker, reports, lane_for(worker, body), roll_prices_back, who, body)


async def _publish(
    worker: Worker, reports: Reports, lane: Lane, task: Callable[..., Change], *arguments: object
) -> Response:
    worker.ready()
    new = (await publish_change(worker, reports, lane, task, *arguments)).new
    reply = await reports.run(lane, published_prices_json, new, worker.clock(), may_refuse=False)
    return answer(Raw(reply))
