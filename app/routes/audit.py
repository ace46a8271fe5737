"""`/admin/audit` and `/admin/caller`: who changed what, and who is asking."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Response
from msgspec import Raw

from app.reports.audit import Actions, audit_json
from app.reports.reports import Lane
from app.routes import examples
from app.routes.dependencies import TheReports, answer
from app.routes.openapi import described
from app.routes.tokens import Caller, Viewer, require_viewer
from pacerank.store.audit import AUDIT_LENGTH

router = APIRouter(prefix="/admin", tags=["audit"], dependencies=[Depends(require_viewer)])
_MOST_ON_A_THREAD = 200  # entries; more are read in a helper process


_EXAMPLE = {
    "when": "2026-03-02T08:00:00+00:00",
    "who": "sales",
    "what": 'Published a plan: changed "publisher-a".',
    "version": 17,
    "edits": [examples.EDIT],
    "owed": [examples.OWED],
    "left_out": 0,
}


@router.get("/audit", **described(Actions, {"audit": [_EXAMPLE]}))
async def get_audit(
    reports: TheReports, limit: Annotated[int, Query(ge=1, le=AUDIT_LENGTH)] = 100
) -> Response:
    """Each change that an admin made."""
    lane = Lane.READS if limit > _MOST_ON_A_THREAD else Lane.THREAD
    return answer(Raw(await reports.run(lane, audit_json, limit)))


@router.get("/caller", **described(Caller, {"name": "sales", "may_change": True}))
async def get_caller(caller: Viewer) -> Response:
    """Whose token this is, and whether it may change anything."""
    return answer(caller)
