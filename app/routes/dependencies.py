"""What the framework's routes need from a request, and how they answer."""

import asyncio
import sys
from collections.abc import Callable
from typing import Annotated, TypeVar

import msgspec
from fastapi import Depends, Request, Response

from app.routes.body import read_body
from app.worker.state import Worker
from pacerank.ranking.decode import as_utf8
from pacerank.sessions.request import decode
from pacerank.store.snapshot import Snapshot

T = TypeVar("T")


async def _worker(request: Request) -> Worker:
    worker: Worker = request.app.worker
    return worker


ThisWorker = Annotated[Worker, Depends(_worker)]


async def body_of(request: Request, worker: Worker, most: int = sys.maxsize) -> bytes:
    return await read_body(request.scope, request.receive, min(worker.settings.max_body, most))


async def parsed(request: Request, worker: Worker, kind: type[T]) -> T:
    return decode(as_utf8(await body_of(request, worker)), kind)


def answer(content: object) -> Response:
    return Response(msgspec.json.encode(content), media_type="application/json")


async def publish_change(worker: Worker, edit: Callable[[Snapshot | None], Snapshot]) -> Snapshot:
    """Publish, and put the new version in force on this host before answering."""
    current = worker.current()

    def swap() -> Snapshot:
        worker.store.snapshots.follow(current.snapshot if current else None)
        return worker.store.snapshots.change(edit)

    snapshot = await asyncio.to_thread(swap)
    worker.adopt(snapshot)
    return snapshot


async def catch_up(request: Request, worker: ThisWorker) -> None:
    """Have the ledger take what this host has served, so that a reader sees its own requests."""
    if worker.trouble is None:
        await request.app.flusher.catch_up()
