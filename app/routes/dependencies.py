"""What FastAPI's routes share: their dependencies, and functions to read a body and to answer."""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Annotated, TypeVar

import msgspec
from fastapi import Depends, Query, Request, Response

from app.reports.publishing import Change
from app.reports.reports import Lane, Reports
from app.routes.body import read_body
from app.serving.worker import Worker
from pacerank.sessions.forms import as_utf8
from pacerank.sessions.request import decode

T = TypeVar("T")

_MOST_ON_A_THREAD = 200  # commitments
_LARGEST_ON_A_THREAD = 64 << 10  # bytes of JSON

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
    worker: Worker, reports: Reports, lane: Lane, task: Callable[..., Change], *arguments: object
) -> Change:
    """Run a task that publishes, and put the new version in force on this host.

    The task's arguments are the store, this worker's snapshot, a clock, and then `arguments`.
    """
    current = worker.current()
    known = current.snapshot if current else None
    clock = worker.clock
    if lane is not Lane.THREAD and clock is not time.time:
        # Another process cannot share a clock other than the system's, so it gets a stopped one.
        clock = partial(float, clock())
    change = await reports.run(lane, task, known, clock, *arguments, may_refuse=False)
    await worker.take_up(change.new)
    return change


async def catch_up(request: Request, worker: ThisWorker) -> None:
    """Write what this host has served to the ledger, so that a report includes it."""
    if worker.trouble is None:
        await request.app.flusher.catch_up()


def lane_for(worker: Worker, body: bytes | str = b"") -> Lane:
    """Where to run work that grows with the plan in force, and with a body in JSON.

    Small work runs on a thread, and the rest in the helper process for reading.
    """
    current = worker.current()
    size = len(body)
    commitments = 0
    if current:
        size += len(current.snapshot.plan_json)
        commitments = len(current.pipeline.compiled.meters.commitments)
    is_small = size <= _LARGEST_ON_A_THREAD and commitments <= _MOST_ON_A_THREAD
    return Lane.THREAD if is_small else Lane.READS


Every = Annotated[bool, Query(alias="all", description="List every value of `each`.")]
