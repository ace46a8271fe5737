"""`POST /rank`, as a plain ASGI handler: the framework would cost more than the ranking."""

import time
from typing import Any
from urllib.parse import parse_qsl

from starlette.types import Receive, Scope, Send

from app.errors import HttpError, read_body, require_token
from app.worker.metric_counters import IMPLAUSIBLE, count_error, count_latency
from app.worker.pool_tasks import rank_large
from app.worker.reply import reply_to
from app.worker.state import Current, Worker
from pacerank.errors import InputError, did_you_mean, nearest, quoted
from pacerank.ranking.score import TooHeavyError

# Beyond either, a page takes over a few milliseconds and goes to the helper process.
LARGEST_INLINE_BODY = 256 << 10
_MOST_INLINE_CELLS = 45_000
_SWITCHES = {"true": True, "1": True, "": True, "false": False, "0": False}
_OPTIONS = ("dry_run", "explain")


async def serve_rank(worker: Worker, scope: Scope, receive: Receive, send: Send) -> None:
    status, headers = 200, [(b"content-type", b"application/json")]
    try:
        check_client(worker, scope["headers"])
        dry_run, explain = _options(scope["query_string"])
        body = await read_body(scope, receive, worker.settings.max_body)
        try:
            reply = rank(worker, body, dry_run, explain)
        except TooHeavyError:
            reply = await _rank_elsewhere(worker, body, dry_run, explain)
    except (HttpError, InputError) as error:
        refusal = HttpError.of(error)
        status, reply = refusal.status, refusal.body
        headers += [(name.encode(), value.encode()) for name, value in refusal.headers.items()]
        count_error(worker.cells, status)
    except Exception:
        count_error(worker.cells, 500)
        raise
    headers.append((b"content-length", b"%d" % len(reply)))
    await send({"type": "http.response.start", "status": status, "headers": headers})
    await send({"type": "http.response.body", "body": reply})


def rank(worker: Worker, body: bytes, dry_run: bool = False, explain: bool = False) -> bytes:
    """Rank, count and log a session, or raise and do none of it."""
    started, now = time.perf_counter(), time.time()
    snapshot, pipeline, _ = ready(worker)
    if len(body) > LARGEST_INLINE_BODY:
        raise TooHeavyError
    ledger = worker.ledger
    if not dry_run and not ledger.span.start <= now < ledger.span.end:
        ledger.open(pipeline.compiled.meters, now)
    page = pipeline.rank(body, now, None if dry_run else ledger.totals, explain, _MOST_INLINE_CELLS)
    reply = reply_to(page, snapshot.version)
    if not dry_run:
        if not page.counted:
            worker.cells[IMPLAUSIBLE] += 1
        worker.sampler.offer(body, now)
        count_latency(worker.cells, page.method, time.perf_counter() - started)
    return reply


def ready(worker: Worker) -> Current:
    if (current := worker.current()) is None:
        why = worker.trouble or "the store has no plan; give --plan, or PUT /admin/plan"
        raise HttpError(503, f"not ready: {why}")
    return current


def check_client(worker: Worker, headers: Any) -> None:
    if worker.settings.client_token:
        require_token(headers, worker.settings.client_token)


async def _rank_elsewhere(worker: Worker, body: bytes, dry_run: bool, explain: bool) -> bytes:
    started, now = time.perf_counter(), time.time()
    snapshot, pipeline, _ = ready(worker)
    reply, method, totals, counted = await worker.pools.pages.run(
        rank_large, snapshot, worker.limits, worker.signal_limits, body, now, explain
    )
    if not dry_run:
        worker.ledger.open(pipeline.compiled.meters, now)
        worker.ledger.totals = totals
        worker.ledger.post()
        worker.cells[IMPLAUSIBLE] += not counted
        worker.sampler.offer(body, now)
        count_latency(worker.cells, method, time.perf_counter() - started)
    return reply


def _options(query: bytes) -> tuple[bool, bool]:
    if not query:
        return False, False
    given = dict(parse_qsl(query.decode("latin-1"), keep_blank_values=True))
    for name, value in given.items():
        if name in _OPTIONS and value.lower() not in _SWITCHES:
            raise InputError(f"{name}: {quoted(value)} is not true or false")
        if name not in _OPTIONS and nearest(name, _OPTIONS):  # a misspelt dry run would be counted
            raise InputError(f"{quoted(name)}: no such option{did_you_mean(name, _OPTIONS)}")
    dry_run, explain = (_SWITCHES[given.get(name, "false").lower()] for name in _OPTIONS)
    return dry_run, explain
