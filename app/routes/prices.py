"""`/admin/prices`: read, push, hold, release and roll back."""

import asyncio
from collections.abc import Callable
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response
from msgspec import Struct
from pydantic import Field

from app.errors import HttpError
from app.routes.admin_body import AdminBody
from app.routes.dependencies import ThisWorker, answer, publish_change
from app.routes.openapi import described
from app.routes.tokens import require_admin
from app.worker.state import Worker
from pacerank.errors import quoted
from pacerank.parsing import iso_time
from pacerank.store.price_swap import HISTORY_LENGTH
from pacerank.store.snapshot import Snapshot, Source

router = APIRouter(prefix="/admin/prices", tags=["prices"], dependencies=[Depends(require_admin)])
HoldSeconds = Annotated[float, Field(ge=0, le=1e9)]


class Prices(Struct):
    """`held_until` is null for a hold that lasts until it is released."""

    version: int
    prices: dict[str, float]
    source: Source
    published_at: str
    held: bool
    held_until: str | None

    @staticmethod
    def of(snapshot: Snapshot, now: float) -> "Prices":
        held = snapshot.is_held(now)
        until = iso_time(snapshot.held_until) if held and snapshot.held_until else None
        published = iso_time(snapshot.published_at)
        return Prices(snapshot.version, snapshot.prices, snapshot.source, published, held, until)


class History(Struct):
    """Newest first."""

    history: list[Prices]


class Push(AdminBody):
    prices: dict[str, float]
    hold_seconds: HoldSeconds | None = None
    if_version: int | None = None


class Rollback(AdminBody):
    version: int
    hold_seconds: HoldSeconds | None = None
    if_version: int | None = None


_EXAMPLE = {
    "version": 17,
    "prices": {"publisher-a": 42.5},
    "source": "operator",
    "published_at": "2026-03-02T08:00:00+00:00",
    "held": True,
    "held_until": None,
}


@router.get("", **described(Prices, _EXAMPLE))
async def get_prices(worker: ThisWorker) -> Response:
    """The prices that this worker ranks by. It answers even while the store is away."""
    return answer(Prices.of(worker.ready().snapshot, worker.clock()))


@router.put("", **described(Prices, _EXAMPLE, Push, {"prices": {"publisher-a": 42.5}}))
async def put_prices(request: Request, worker: ThisWorker) -> Response:
    """Publish prices and hold them against the pricing job. Names left out keep their price."""
    push = await Push.read(request, worker)

    def edit(old: Snapshot) -> Snapshot:
        _check_version(old, push.if_version)
        return old.pushed(worker.clock(), push.prices, push.hold_seconds, "operator")

    return await _publish(worker, edit)


@router.delete("/hold", **described(Prices, _EXAMPLE | {"held": False}))
async def release_hold(worker: ThisWorker) -> Response:
    """Hand prices back to the pricing job."""

    def edit(old: Snapshot) -> Snapshot:
        now = worker.clock()
        return old.next(now, held_since=None, held_until=None) if old.is_held(now) else old

    return await _publish(worker, edit)


@router.get("/history", **described(History, {"history": [_EXAMPLE]}))
async def get_history(
    worker: ThisWorker, limit: Annotated[int, Query(ge=1, le=HISTORY_LENGTH)] = 100
) -> Response:
    """The latest versions. `held` says whether each was published with a hold."""
    versions = await asyncio.to_thread(worker.store.snapshots.history, limit)
    return answer(History([Prices.of(each, each.published_at) for each in versions]))


@router.post("/rollback", **described(Prices, _EXAMPLE, Rollback, {"version": 1}))
async def roll_back(request: Request, worker: ThisWorker) -> Response:
    """Publish an earlier version's prices anew, held. The plan stays as it is."""
    wanted = await Rollback.read(request, worker)
    versions = await asyncio.to_thread(worker.store.snapshots.history)
    earlier = next((each for each in versions if each.version == wanted.version), None)
    if earlier is None:
        raise HttpError(404, f"version: {quoted(wanted.version)} is not in the history")

    def edit(old: Snapshot) -> Snapshot:
        _check_version(old, wanted.if_version)
        prices = {name: earlier.prices.get(name, price) for name, price in old.prices.items()}
        return old.pushed(worker.clock(), prices, wanted.hold_seconds, "rollback")

    return await _publish(worker, edit)


async def _publish(worker: Worker, edit: Callable[[Snapshot], Snapshot]) -> Response:
    known = worker.ready().snapshot
    return answer(
        Prices.of(await publish_change(worker, lambda old: edit(old or known)), worker.clock())
    )


def _check_version(current: Snapshot, expected: int | None) -> None:
    if expected not in (None, current.version):
        raise HttpError(409, f"if_version: prices are at {current.version}, not {quoted(expected)}")
