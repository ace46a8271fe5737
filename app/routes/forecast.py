"""`/admin/forecast`: the forward plan, day by day."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Response
from msgspec import Raw

from app.reports.forecast import AskedGroup, Forecast, forecast_json
from app.reports.reports import Lane
from app.routes.dependencies import TheReports, ThisWorker, answer, catch_up
from app.routes.openapi import described
from app.routes.tokens import require_viewer

router = APIRouter(prefix="/admin", tags=["plan"], dependencies=[Depends(require_viewer)])
_EXAMPLE = {
    "days": [
        {
            "start": "2026-03-03T00:00:00+00:00",
            "end": "2026-03-04T00:00:00+00:00",
            "sessions": 980_000.0,
            "commitments": [
                {"name": "publisher-a", "planned": 12_000.0, "most": 21_500.0, "short": False}
            ],
        }
    ],
    "warnings": [],
}


@router.get("/forecast", dependencies=[Depends(catch_up)], **described(Forecast, _EXAMPLE))
async def get_forecast(
    worker: ThisWorker,
    reports: TheReports,
    days: Annotated[int, Query(ge=1, le=120)] = 14,
    signal: str | None = None,
    where: str | None = None,
    when: str | None = None,
) -> Response:
    """By day, the sessions expected, and what each commitment is to get and could get.

    `signal`, `where` and `when` ask how much of a group of items is free. The last two are JSON.
    """
    group = AskedGroup(signal, where, when)
    snapshot = worker.ready().snapshot
    now = worker.clock()
    return answer(Raw(await reports.run(Lane.PLANS, forecast_json, snapshot, now, days, group)))
