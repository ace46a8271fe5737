"""`POST /rank`, as a plain ASGI handler: the framework would cost more than the ranking."""

from itertools import islice
from typing import Any
from urllib.parse import parse_qsl

from fastapi import APIRouter, Response
from starlette.types import Receive, Scope, Send

from app.errors import HttpError, unknown_option
from app.host.counters import count_error
from app.routes import examples
from app.routes.body import read_body, send_reply
from app.routes.openapi import described
from app.routes.tokens import check_client
from app.serving.ranking import finished, rank_here
from app.serving.reply import Ranked, is_packed
from app.serving.worker import Worker
from pacerank.errors import InputError, nearest, quoted
from pacerank.sessions.openapi_schema import Session

router = APIRouter()
# The key in the ASGI scope for a page that `server/protocol.py` has already decoded.
HEAVY_PAGE = "pacerank.heavy_page"
_SWITCHES = {"true": True, "1": True, "": True, "false": False, "0": False}
_MOST_NAMES_EXAMINED = 100  # names in a query, since looking for a misspelling is slow
_OPTIONS = ("dry_run", "explain")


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


async def serve_rank(worker: Worker, scope: Scope, receive: Receive, send: Send) -> None:
    packed = any(name == b"content-type" and is_packed(value) for name, value in scope["headers"])
    status = 200
    headers = [(b"content-type", b"application/msgpack" if packed else b"application/json")]
    try:
        check_client(worker, scope["headers"])
        dry_run, explain = _options(scope["query_string"])
        body = await read_body(scope, receive, worker.settings.max_body)
        ranked = scope.get(HEAVY_PAGE) or rank_here(worker, body, dry_run, explain, packed)
        reply = await finished(worker, ranked)
    except (HttpError, InputError) as error:
        refusal = HttpError.of(error)
        status = refusal.status
        reply = refusal.body
        headers = [(b"content-type", b"application/json"), *refusal.raw_headers]
        count_error(worker.cells, status)
    except Exception:
        count_error(worker.cells, 500)
        raise
    await send_reply(send, status, headers, reply)


def _options(query: bytes) -> tuple[bool, bool]:
    if not query:
        return False, False
    given = dict(parse_qsl(query.decode("latin-1"), keep_blank_values=True))
    for name, value in given.items():
        if name in _OPTIONS and value.lower() not in _SWITCHES:
            raise InputError.at(name, f"{quoted(value)} is not true or false")
    for name in islice(given, _MOST_NAMES_EXAMINED):
        # Otherwise a page with a misspelt `dry_run` would be counted.
        if name not in _OPTIONS and nearest(name, _OPTIONS):
            raise unknown_option(name, _OPTIONS)
    dry_run, explain = (_SWITCHES[given.get(name, "false").lower()] for name in _OPTIONS)
    return dry_run, explain
