"""`/healthz` and `/readyz`."""

from fastapi import APIRouter, Response
from msgspec import Struct

from app.routes.dependencies import ThisWorker, answer
from app.routes.openapi import described

router = APIRouter()


class Health(Struct, omit_defaults=True):
    """A worker's health. `store` is "ok", or what is wrong with the store.

    `broken` has the cause for each of the worker's parts that is failing. A worker stays ready
    through either kind of trouble, since it still ranks.
    """

    status: str
    prices_version: int | None = None
    store: str | None = None
    broken: dict[str, str] = {}


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz", tags=["health"], **described(Health, {"status": "alive"}))
async def healthz() -> Response:
    """The process answers."""
    return answer(Health("alive"))


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz", tags=["health"], **described(Health, {"status": "ready", "store": "ok"}))
async def readyz(worker: ThisWorker) -> Response:
    """The worker is warmed up and holds a plan and prices."""
    version = worker.ready().snapshot.version
    return answer(Health("ready", version, worker.trouble or "ok", worker.parts.broken))
