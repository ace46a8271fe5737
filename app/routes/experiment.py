"""`/admin/experiment`: how each arm does beside `main`."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Response
from msgspec import Raw

from app.reports.experiment import experiment_json
from app.reports.reports import Lane
from app.routes.dependencies import TheReports, ThisWorker, answer, catch_up, lane_for
from app.routes.openapi import described
from app.routes.tokens import require_viewer
from pacerank.delivery.experiment import ExperimentResults
from pacerank.store.sheets import LEDGER

router = APIRouter(prefix="/admin", tags=["plan"], dependencies=[Depends(require_viewer)])
_LARGEST_ON_A_THREAD = 256 << 10  # bytes of the ledger, since the results read all of it
# The parts of an example reply, for OpenAPI.
_VERDICT = {
    "verdict": "worse",
    "days_needed": None,
    "summary": "Worse: click per session is -9.4% against main, between -11.9% and -6.8%.",
}
_CLICKS = {"mean": 0.281, "difference": -0.029, "low": -0.037, "high": -0.021}
_ARM = {
    "name": "old-order",
    "share": 0.45,
    "sessions": 45_012,
    "pages": 45_012,
    "signals": {"click": _CLICKS | _VERDICT},
    "commitments": {},
}
_EXAMPLE = {
    "name": "first-week",
    "start": "2026-03-02T06:00:00+00:00",
    "end": None,
    "signal": "click",
    "warnings": [],
    "arms": [_ARM | _VERDICT],
    "experiments": ["first-week"],
}


@router.get(
    "/experiment", dependencies=[Depends(catch_up)], **described(ExperimentResults, _EXAMPLE)
)
async def get_experiment(
    worker: ThisWorker,
    reports: TheReports,
    name: Annotated[str | None, Query(description="An earlier experiment.")] = None,
) -> Response:
    """The running experiment's results from its start, with a verdict on each arm."""
    snapshot = worker.ready().snapshot
    size = sum(map(len, worker.ledger.copy.records(LEDGER).values()))
    lane = Lane.READS if size > _LARGEST_ON_A_THREAD else lane_for(worker)
    return answer(Raw(await reports.run(lane, experiment_json, snapshot, worker.clock(), name)))
