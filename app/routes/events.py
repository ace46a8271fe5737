"""`POST /events` and `/track.js`, the two routes that a site may expose to the internet.

Neither says anything of the plan, the store or what an event counted toward.
"""

from importlib.resources import files
from typing import Annotated, Any

import msgspec
from fastapi import APIRouter, Response
from msgspec import Meta, Raw, Struct
from starlette.types import Receive, Scope, Send

from app.errors import HttpError
from app.host.counters import count_error
from app.routes import examples
from app.routes.body import read_body, send_reply
from app.routes.openapi import described
from app.serving.intake import BrowserEvent, take_events
from app.serving.worker import Worker
from pacerank.errors import InputError
from pacerank.sessions.forms import as_utf8
from pacerank.sessions.request import decode

router = APIRouter()
PUBLIC_PATHS = ("/events", "/track.js")
_MOST_EVENTS = 1_000
_MOST_BYTES = 512 << 10
# One event makes up to three credits, since an impression also implies exposure, and a view of its
# page.
_MOST_CREDITS = 3 * _MOST_EVENTS
# Room for credits that only /feedback may use, enough for its largest batch.
_KEPT_FOR_FEEDBACK = 30_000
_ANY_ORIGIN = {"access-control-allow-origin": "*"}
_HEADERS = [(b"content-type", b"application/json"), (b"access-control-allow-origin", b"*")]


class Events(Struct):
    events: Annotated[list[BrowserEvent], Meta(max_length=_MOST_EVENTS)]


class _Unread(Struct):
    events: Annotated[list[Raw], Meta(max_length=_MOST_EVENTS)]


class Taken(Struct):
    """A repeat is accepted like any other event, and counts once."""

    accepted: int
    rejected: int


class Script(Response):
    media_type = "text/javascript"


_READ_ALL = msgspec.json.Decoder(Events).decode
_READ_ONE = msgspec.json.Decoder(BrowserEvent).decode


@router.post(
    "/events",
    tags=["pages"],
    **described(Taken, {"accepted": 0, "rejected": 1}, Events, examples.EVENTS),
)
async def events() -> Response:
    """Report from a browser what readers saw and did, by the receipts of the items. It needs no token."""
    # `Service` answers this path before the router sees it. This is its entry in /docs.
    raise HttpError(404, "/events is served at the root of the application alone")


@router.options("/events", include_in_schema=False)
async def preflight() -> Response:
    allowed = {"allow-methods": "POST", "allow-headers": "content-type, *", "max-age": "86400"}
    return Response(
        None,
        204,
        _ANY_ORIGIN | {f"access-control-{name}": value for name, value in allowed.items()},
    )


@router.head("/track.js", include_in_schema=False)
@router.get("/track.js", tags=["pages"], response_class=Script)
async def script() -> Response:
    """A script that reports `impression` and `click` for each element with `data-receipt`."""
    headers = {"cache-control": "public, max-age=3600", "x-content-type-options": "nosniff"}
    text = (files("app") / "static" / "track.js").read_bytes()
    return Script(text, 200, headers | _ANY_ORIGIN)


async def serve_events(worker: Worker, scope: Scope, receive: Receive, send: Send) -> None:
    try:
        body = await read_body(scope, receive, min(_MOST_BYTES, worker.settings.max_body))
        reply = msgspec.json.encode(await _take(worker, body))
        status = 200
        headers = _HEADERS
    except (HttpError, InputError) as error:
        refusal = HttpError.of(error)
        if refusal.status == 503:
            refusal = HttpError(503, "events: none taken; try again")
        status = refusal.status
        reply = refusal.body
        headers = _HEADERS + refusal.raw_headers
        count_error(worker.cells, status, is_public=True)
    except Exception:
        count_error(worker.cells, 500, is_public=True)
        raise
    await send_reply(send, status, headers, reply)


async def _take(worker: Worker, body: bytes) -> Taken:
    # Some room is kept for /feedback, so that a flood from browsers cannot get it refused. While
    # the store is away, browsers may use that room too, since they will not try again.
    room = _MOST_CREDITS if worker.trouble else _MOST_CREDITS + _KEPT_FOR_FEEDBACK
    # This is checked before any event is matched, so that a refusal does not reveal which events
    # count.
    if not worker.parts.insist(worker.events, worker.events.has_room_for, room):
        raise HttpError(503, "no room")
    try:
        events: list[Any] = _READ_ALL(body).events
    except (msgspec.MsgspecError, ValueError, RecursionError):
        events = list(map(_read_one, decode(as_utf8(body), _Unread).events))
    taken = await take_events(worker, events)
    return Taken(taken.accepted, taken.rejected)


def _read_one(event: Raw) -> BrowserEvent | None:
    """The event, or None if it is malformed, so that it does not spoil the rest of its batch."""
    try:
        return _READ_ONE(event)
    except (msgspec.MsgspecError, ValueError, RecursionError):
        return None
