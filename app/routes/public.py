"""The routes that need no admin token: feedback, health, metrics and the console's page."""

import time
from importlib.resources import files
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse, PlainTextResponse
from msgspec import Struct
from prometheus_client import CONTENT_TYPE_LATEST

from app.errors import HttpError
from app.routes import examples
from app.routes.dependencies import ThisWorker, answer, parsed
from app.routes.metrics import exposition
from app.routes.openapi import described
from app.routes.rank import check_client, ready
from app.worker.feedback import MOST_WAITING, Feedback, post
from app.worker.metric_counters import EVENTS
from app.worker.reply import Ranked
from pacerank.sessions.request import Session

router = APIRouter()
_CONSOLE_POLICY = "default-src 'self'; img-src data:; form-action 'none'; frame-ancestors 'none'"


class Accepted(Struct):
    """`matched` of the `accepted` events bear on a commitment. Repeats are dropped later."""

    accepted: int
    matched: int


class Health(Struct, omit_defaults=True):
    """`store` is "ok", or what is wrong. A worker stays ready while the store is away."""

    status: str
    prices_version: int | None = None
    store: str | None = None


def _switch(name: str, text: str) -> dict[str, Any]:
    return {"name": name, "in": "query", "description": text, "schema": {"type": "boolean"}}


@router.post(
    "/rank",
    tags=["pages"],
    **described(
        Ranked,
        examples.RANKED,
        Session,
        examples.SESSION,
        parameters=[
            _switch("dry_run", "Rank without counting or logging."),
            _switch(
                "explain", "Add each item's slot with and without prices, and its score's parts."
            ),
        ],
    ),
)
async def rank() -> Response:
    """Order a page's candidates by objective plus priced contributions."""
    # `Service` answers this path before the router sees it. This is its entry in /docs.
    raise HttpError(404, "/rank is served at the root of the application alone")


@router.post(
    "/feedback",
    tags=["pages"],
    **described(Accepted, {"accepted": 1, "matched": 1}, Feedback, examples.FEEDBACK),
)
async def feedback(request: Request, worker: ThisWorker) -> Response:
    """Report what readers did, for commitments with `count: observed`. An id counts once."""
    check_client(worker, request.scope["headers"])
    events = (await parsed(request, worker, Feedback)).events
    credits = ready(worker).event_matcher.credits(events, time.time())
    if len(worker.pending) + len(credits) > MOST_WAITING:
        raise HttpError(503, f"events: none taken, since {len(worker.pending)} wait for the store")
    for credit in (credit for credit in credits if credit.digest):
        worker.pending.add(credit)
    anonymous = [credit for credit in credits if not credit.digest]
    post(anonymous, worker.ledger)
    worker.cells[EVENTS["counted"]] += len(anonymous)
    worker.cells[EVENTS["unmatched"]] += len(events) - len(credits)
    return answer(Accepted(len(events), len(credits)))


@router.get("/healthz", tags=["health"], **described(Health, {"status": "alive"}))
async def healthz() -> Response:
    """The process answers."""
    return answer(Health("alive"))


@router.get("/readyz", tags=["health"], **described(Health, {"status": "ready", "store": "ok"}))
async def readyz(worker: ThisWorker) -> Response:
    """The worker is warmed up and holds a plan and prices."""
    return answer(Health("ready", ready(worker).snapshot.version, worker.trouble or "ok"))


@router.get("/metrics", tags=["health"], response_class=PlainTextResponse)
async def metrics(worker: ThisWorker) -> Response:
    """Prometheus metrics, summed over the workers on this host."""
    return Response(await exposition(worker), media_type=CONTENT_TYPE_LATEST)


@router.get("/console", tags=["health"], response_class=HTMLResponse)
async def console() -> Response:
    """A page that shows whether each promise will be kept. Its data needs the admin token."""
    return _asset("index.html", "text/html")


@router.get("/console.js", include_in_schema=False)
async def console_script() -> Response:
    return _asset("console.js", "text/javascript")


@router.get("/console.css", include_in_schema=False)
async def console_style() -> Response:
    return _asset("console.css", "text/css")


def _asset(name: str, media_type: str) -> Response:
    headers = {"content-security-policy": _CONSOLE_POLICY, "x-content-type-options": "nosniff"}
    return Response((files("app") / "console" / name).read_bytes(), 200, headers, media_type)
