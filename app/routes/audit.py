"""`/admin/audit` and `/admin/caller`: who changed what, and who is asking."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Response
from msgspec import Struct

from app.routes.dependencies import ThisWorker, answer
from app.routes.openapi import described
from app.routes.tokens import Caller, Viewer, require_viewer
from pacerank.parsing import iso_time
from pacerank.store.audit import AUDIT_LENGTH

router = APIRouter(prefix="/admin", tags=["audit"], dependencies=[Depends(require_viewer)])


class Action(Struct):
    """`version` is the one that it published."""

    when: str
    who: str
    what: str
    version: int


class Actions(Struct):
    """Newest first."""

    audit: list[Action]


_EXAMPLE = {
    "when": "2026-03-02T08:00:00+00:00",
    "who": "sales",
    "what": 'Paused "spring-sale".',
    "version": 17,
}


@router.get("/audit", **described(Actions, {"audit": [_EXAMPLE]}))
async def get_audit(
    worker: ThisWorker, limit: Annotated[int, Query(ge=1, le=AUDIT_LENGTH)] = 100
) -> Response:
    """Each change that an admin made."""
    entries = await asyncio.to_thread(worker.store.audit.read, limit)
    return answer(Actions([Action(iso_time(e.time), e.who, e.what, e.version) for e in entries]))


@router.get("/caller", **described(Caller, {"name": "sales", "may_change": True}))
async def get_caller(caller: Viewer) -> Response:
    """Whose token this is, and whether it may change anything."""
    return answer(caller)
