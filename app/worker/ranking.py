"""Rank a request in this worker: run the pipeline, then add it to the ledger and the sample."""

import time

from app.worker.metric_counters import IMPLAUSIBLE, count_latency
from app.worker.pool_tasks import rank_large
from app.worker.reply import reply_to
from app.worker.state import Worker
from pacerank.ranking.score import TooHeavyError

# Beyond either, a page takes over a few milliseconds and goes to the helper process.
LARGEST_INLINE_BODY = 256 << 10
_MOST_INLINE_CELLS = 45_000


def rank_here(worker: Worker, body: bytes, dry_run: bool = False, explain: bool = False) -> bytes:
    """Rank, count and log a session, or raise and do none of it."""
    started, now = time.perf_counter(), worker.clock()
    snapshot, pipeline, _ = worker.ready()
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


async def rank_in_helper(worker: Worker, body: bytes, dry_run: bool, explain: bool) -> bytes:
    """The same for a page that would stall the others."""
    started, now = time.perf_counter(), worker.clock()
    snapshot, pipeline, _ = worker.ready()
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
