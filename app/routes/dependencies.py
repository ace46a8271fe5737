"""What the framework's routes need from a request, and how they answer."""

import asyncio
import sys
import time
from typing import Annotated, TypeVar

import msgspec
from fastapi import Depends, Request, Response

from app.errors import HttpError, read_body, require_token
from app.worker.state import Worker
from pacerank.delivery.projection import JobReport
from pacerank.delivery.status import Status, status_of
from pacerank.ranking.decode import as_utf8
from pacerank.sessions.request import decode
from pacerank.store.snapshots import Snapshot

T = TypeVar("T")


async def _worker(request: Request) -> Worker:
    worker: Worker = request.app.worker
    return worker


ThisWorker = Annotated[Worker, Depends(_worker)]


async def require_admin(request: Request, worker: ThisWorker) -> None:
    if not worker.settings.admin_token:
        raise HttpError(403, "the admin routes are off: PACERANK_ADMIN_TOKEN is not set")
    require_token(request.scope["headers"], worker.settings.admin_token)


async def body_of(request: Request, worker: Worker, most: int = sys.maxsize) -> bytes:
    return await read_body(request.scope, request.receive, min(worker.settings.max_body, most))


async def parsed(request: Request, worker: Worker, kind: type[T]) -> T:
    return decode(as_utf8(await body_of(request, worker)), kind)


def answer(content: object) -> Response:
    return Response(msgspec.json.encode(content), media_type="application/json")


async def read_status(worker: Worker, snapshot: Snapshot) -> tuple[Status, JobReport | None]:
    def read() -> tuple[Status, JobReport | None]:
        now, plan = time.time(), snapshot.plan
        progress = worker.store.ledger.progress(plan.calendar.period_at(now))
        report = worker.store.job_state.report()
        held = snapshot.is_held(now)
        return status_of(
            plan, snapshot.prices, snapshot.version, held, progress, report, now
        ), report

    return await asyncio.to_thread(read)
