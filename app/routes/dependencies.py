"""What the framework's routes need from a request, and how they answer."""

import asyncio
import sys
from typing import Annotated, TypeVar

import msgspec
from fastapi import Depends, Query, Request, Response

from app.reports.reports import Lane, Reports
from app.routes.body import read_body
from app.serving.worker import Worker
from pacerank.ranking.decode import as_utf8
from pacerank.sessions.request import decode
from pacerank.store.price_swap import Describe, Edit
from pacerank.store.snapshot import Snapshot

T = TypeVar("T")

_MOST_ON_A_THREAD = 200  # commitments

LARGEST_DOCUMENT = 8 << 20  # bytes of a plan or a commitment


async def _worker(request: Request) -> Worker:
    worker: Worker = request.app.worker
    return worker


async def _reports(request: Request) -> Reports:
    reports: Reports = request.app.reports
    return reports


ThisWorker = Annotated[Worker, Depends(_worker)]
TheReports = Annotated[Reports, Depends(_reports)]


async def body_of(request: Request, worker: Worker, most: int = sys.maxsize) -> bytes:
    return await read_body(request.scope, request.receive, min(worker.settings.max_body, most))


async def parsed(request: Request, worker: Worker, kind: type[T]) -> T:
    return decode(as_utf8(await body_of(request, worker)), kind)


def answer(content: object) -> Response:
    return Response(msgspec.json.encode(content), media_type="application/json")


async def publish_change(
    worker: Worker, edit: Edit, who: str, what: Describe
) -> tuple[Snapshot | None, Snapshot]:
    """Publish, and put the new version in force on this host. Returns the one before it too."""
    current = worker.current()

    def swap() -> tuple[Snapshot | None, Snapshot]:
        worker.store.snapshots.follow(current.snapshot if current else None)
        return worker.store.snapshots.change(edit, who, what)

    old, new = await asyncio.to_thread(swap)
    worker.adopt(new)
    return old, new


async def catch_up(request: Request, worker: ThisWorker) -> None:
    """Have the ledger take what this host has served, so that a reader sees its own requests."""
    if worker.trouble is None:
        await request.app.flusher.catch_up()


def standings_lane(worker: Worker) -> Lane:
    """Where to run a read that grows with the plan."""
    current = worker.current()
    if current and len(current.pipeline.compiled.meters.commitments) > _MOST_ON_A_THREAD:
        return Lane.READS
    return Lane.THREAD


Every = Annotated[bool, Query(alias="all", description="List every value of `each`.")]
