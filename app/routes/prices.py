"""`/admin/prices`: read, push, hold, release and roll back."""

import asyncio
from collections.abc import Callable
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Query, Request, Response
from msgspec import Struct
from pydantic import Field

from app.errors import HttpError
from app.routes.admin_body import AdminBody
from app.routes.dependencies import ThisWorker, answer, publish_change
from app.routes.openapi import described
from app.routes.tokens import Admin, require_viewer
from app.serving.worker import Worker
from pacerank.delivery.hold_warnings import hold_warnings
from pacerank.delivery.projection import JobReport
from pacerank.errors import did_you_mean, listed, quoted
from pacerank.parsing import iso_time
from pacerank.plan.families import family_of
from pacerank.store.price_swap import HISTORY_LENGTH
from pacerank.store.snapshot import Snapshot, Source

router = APIRouter(prefix="/admin/prices", tags=["prices"], dependencies=[Depends(require_viewer)])
HoldSeconds = Annotated[float, Field(ge=0, le=1e9)]


class Prices(Struct):
    """`held_until` is null for a hold that lasts until it is released.

    `held_names` is null unless just those prices are held. `warnings` are about held prices.
    """

    version: int
    prices: dict[str, float]
    source: Source
    published_at: str
    held: bool
    held_until: str | None
    held_names: list[str] | None
    warnings: list[str] = []

    @staticmethod
    def of(snapshot: Snapshot, now: float, warnings: list[str]) -> "Prices":
        held = snapshot.is_held(now)
        until = iso_time(snapshot.held_until) if held and snapshot.held_until else None
        published = iso_time(snapshot.published_at)
        names = sorted(snapshot.held(now)) if held and snapshot.held_names is not None else None
        return Prices(
            snapshot.version,
            snapshot.prices,
            snapshot.source,
            published,
            held,
            until,
            names,
            warnings,
        )


class History(Struct):
    """Newest first."""

    history: list[Prices]


class Push(AdminBody):
    prices: dict[str, float]
    hold: Literal["all", "named"] = "all"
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
    "held_names": None,
    "warnings": [],
}


@router.get("", **described(Prices, _EXAMPLE))
async def get_prices(worker: ThisWorker) -> Response:
    """The prices that this worker ranks by. It answers even while the store is away."""
    snapshot, now = worker.ready().snapshot, worker.clock()
    return answer(Prices.of(snapshot, now, _warnings(snapshot, now, None)))


@router.put("", **described(Prices, _EXAMPLE, Push, {"prices": {"publisher-a": 42.5}}))
async def put_prices(request: Request, worker: ThisWorker, who: Admin) -> Response:
    """Publish prices, and hold all prices or just these. Names left out keep their price."""
    push = await Push.read(request, worker)

    def edit(old: Snapshot) -> Snapshot:
        _check_version(old, push.if_version)
        named = push.hold == "named"
        return old.pushed(worker.clock(), push.prices, push.hold_seconds, "operator", named)

    given = listed([f"{quoted(name)} to {price:g}" for name, price in push.prices.items()])
    held = "those" if push.hold == "named" else "all prices"
    return await _publish(worker, edit, who, f"Pushed {given or 'no price'}, and held {held}.")


@router.delete("/hold", **described(Prices, _EXAMPLE | {"held": False}))
async def release_hold(worker: ThisWorker, who: Admin, name: str | None = None) -> Response:
    """Hand all prices back to the pricing job, or just that of `name`."""
    if name is not None and name not in (known := worker.ready().snapshot.prices):
        raise HttpError(404, f"name: no commitment {quoted(name)}{did_you_mean(name, known)}")
    what = "Released the hold" + ("." if name is None else f" on {quoted(name)}.")
    return await _publish(worker, lambda old: old.released(worker.clock(), name), who, what)


@router.get("/history", **described(History, {"history": [_EXAMPLE]}))
async def get_history(
    worker: ThisWorker, limit: Annotated[int, Query(ge=1, le=HISTORY_LENGTH)] = 100
) -> Response:
    """The latest versions. `held` says whether each was published with a hold."""
    versions = await asyncio.to_thread(worker.store.snapshots.history, limit)
    return answer(
        History([Prices.of(snapshot, snapshot.published_at, []) for snapshot in versions])
    )


@router.post("/rollback", **described(Prices, _EXAMPLE, Rollback, {"version": 1}))
async def roll_back(request: Request, worker: ThisWorker, who: Admin) -> Response:
    """Publish an earlier version's prices anew, held. The plan stays as it is."""
    wanted = await Rollback.read(request, worker)
    versions = await asyncio.to_thread(worker.store.snapshots.history)
    earlier = next((snapshot for snapshot in versions if snapshot.version == wanted.version), None)
    if earlier is None:
        raise HttpError(404, f"version: {quoted(wanted.version)} is not in the history")

    def edit(old: Snapshot) -> Snapshot:
        _check_version(old, wanted.if_version)
        prices = {name: earlier.prices.get(name, price) for name, price in old.prices.items()}
        for name in (*old.prices, *earlier.prices):  # a value of `each` with no price had one of 0
            if family_of(name, old.plan.families):
                prices[name] = earlier.prices.get(name, 0.0)
        return old.pushed(worker.clock(), prices, wanted.hold_seconds, "rollback")

    return await _publish(worker, edit, who, f"Rolled prices back to version {wanted.version}.")


async def _publish(
    worker: Worker, edit: Callable[[Snapshot], Snapshot], who: str, what: str
) -> Response:
    known = worker.ready().snapshot
    report = await asyncio.to_thread(worker.store.job_state.report)
    _, new = await publish_change(worker, lambda old: edit(old or known), who, lambda *_: what)
    now = worker.clock()
    return answer(Prices.of(new, now, _warnings(new, now, report)))


def _warnings(snapshot: Snapshot, now: float, report: JobReport | None) -> list[str]:
    return hold_warnings(snapshot.plan, snapshot.prices, snapshot.held(now), report)


def _check_version(current: Snapshot, expected: int | None) -> None:
    if expected not in (None, current.version):
        raise HttpError(409, f"if_version: prices are at {current.version}, not {quoted(expected)}")
