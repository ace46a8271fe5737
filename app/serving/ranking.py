"""Rank a request in this worker: run the pipeline, then add it to the ledger and the sample."""

import time

from app.host.counters import IMPLAUSIBLE, SKIPPED, count_latency
from app.serving.reply import reply_to
from app.serving.worker import Worker
from pacerank.delivery.progress import sums_of
from pacerank.delivery.slots import SlotTally
from pacerank.plan.plan import Plan
from pacerank.ranking.page import Result


def rank_here(
    worker: Worker, body: bytes, dry_run: bool = False, explain: bool = False, packed: bool = False
) -> bytes:
    """Rank, count and log a session, or raise and do none of it. A heavy page raises TooHeavyError."""
    started, now = time.perf_counter(), worker.clock()
    snapshot, pipeline, _ = current = worker.ready()
    ledger = worker.ledger
    seal = worker.receipts.keyring.seal(now) if pipeline.compiled.shown else None
    if not ledger.span.start <= now < ledger.span.end:
        pipeline = worker.open(current, now).pipeline
    result = pipeline.rank(body, now, None if dry_run else ledger.totals, explain, packed, True)
    receipts = worker.receipts.issue(seal, result, now, dry_run) if seal else None
    reply = reply_to(result, snapshot.version, packed, receipts)
    if not dry_run:
        ledger.last = now
        if result.shown:
            _tally(ledger.slots, result)
        _log(worker, snapshot.plan, result, body, now, packed, started)
    return reply


async def rank_on_a_thread(
    worker: Worker, body: bytes, dry_run: bool, explain: bool, packed: bool
) -> bytes:
    """The same for a page that would stall the others. Only the filling of it leaves the event loop."""
    started = time.perf_counter()
    async with worker.page_thread.turn():
        now = worker.clock()
        snapshot, pipeline, _ = worker.open(worker.ready(), now)
        seal = worker.receipts.keyring.seal(now) if pipeline.compiled.shown else None
        page, meters = pipeline.open(body, now, packed), pipeline.compiled.meters
        for _ in pipeline.fills(page, explain, not dry_run):
            await worker.page_thread.run(page.fill, True)
        result = pipeline.close(page, None if dry_run else (totals := list[float]()))
    if not dry_run:
        sums = sums_of(meters, totals) | _tally(SlotTally(), result).drain()
        worker.ledger.add(meters.steady_span(now), now, now, sums)
        _log(worker, snapshot.plan, result, body, now, packed, started)
    receipts = worker.receipts.issue(seal, result, now, dry_run) if seal else None
    return reply_to(result, snapshot.version, packed, receipts)


def _tally(slots: SlotTally, result: Result) -> SlotTally:
    if shown := result.shown:
        clicks = shown.clicks if result.counted else [0.0] * len(shown.clicks)
        slots.add(shown.surface, shown.first_slot, clicks)
    return slots


def _log(
    worker: Worker,
    plan: Plan,
    result: Result,
    body: bytes,
    now: float,
    packed: bool,
    started: float,
) -> None:
    if not result.counted:
        worker.cells[IMPLAUSIBLE] += 1
    if result.sifted and result.skipped:
        worker.cells[SKIPPED] += len(result.skipped)
        body, packed = result.sifted, False
    sampler = worker.samplers.rare if result.is_rare else worker.samplers.common
    sampler.offer(body, now, packed, (result.learned, plan) if result.learned else None)
    count_latency(worker.cells, result.method, time.perf_counter() - started)
