"""`/admin/learning/items`: what is believed of items, and on how much evidence."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Response
from msgspec import Raw

from app.errors import HttpError
from app.reports.reports import Lane
from app.reports.standings import LearnedItems, learned_items_json
from app.routes.dependencies import TheReports, ThisWorker, answer
from app.routes.openapi import described
from app.routes.tokens import require_viewer
from pacerank.errors import did_you_mean, quoted

router = APIRouter(prefix="/admin/learning", tags=["plan"], dependencies=[Depends(require_viewer)])
_MOST_ON_A_THREAD = 10_000  # items
_EXAMPLE = {
    "id": "d1",
    "signal": "click",
    "value": 0.071,
    "factor": 1.3,
    "uncertainty": 0.08,
    "events": 152.0,
    "exposure": 2_090.5,
    "first_offered": "2026-03-02T06:12:00+00:00",
    "last_offered": "2026-03-02T12:00:00+00:00",
}


@router.get("/items", **described(LearnedItems, {"items": [_EXAMPLE]}))
async def get_items(
    worker: ThisWorker,
    reports: TheReports,
    signal: str | None = None,
    ids: Annotated[list[str] | None, Query(alias="id", description="It may be repeated.")] = None,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
) -> Response:
    """For each learned signal, the items with the highest values first."""
    plan = worker.ready().snapshot.plan
    if signal is not None and signal not in plan.learn:
        hint = did_you_mean(signal, plan.learn)
        cause = f"the plan does not learn {quoted(signal)}{hint}"
        raise HttpError.at(404, "signal", cause, "unknown_signal")
    heavy = worker.learning.size > _MOST_ON_A_THREAD
    lane = Lane.PLANS if heavy else Lane.THREAD
    signals = [*plan.learn] if signal is None else [signal]
    return answer(Raw(await reports.run(lane, learned_items_json, signals, ids, limit)))
