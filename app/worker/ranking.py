"""Rank a request in this worker: run the pipeline, then add it to the ledger and the sample."""

import time

from msgspec import structs

from app.worker.metric_counters import IMPLAUSIBLE, SKIPPED, count_latency
from app.worker.pool_tasks import LargePage, rank_large
from app.worker.reply import reply_to
from app.worker.state import Worker
from pacerank.errors import TooHeavyError

# Beyond either, a page takes over a few milliseconds and goes to the helper process.
LARGEST_INLINE_BODY = 256 << 10
_MOST_INLINE_CELLS = 45_000


def rank_here(
    worker: Worker, body: bytes, dry_run: bool = False, explain: bool = False, packed: bool = False
) -> bytes:
    """Rank, count and log a session, or raise and do none of it."""
    started, now = time.perf_counter(), worker.clock()
    snapshot, pipeline, _ = current = worker.ready()
    if len(body) > LARGEST_INLINE_BODY:
        raise TooHeavyError
    ledger = worker.ledger
    if not ledger.span.start <= now < ledger.span.end:
        pipeline = worker.open(current, now).pipeline
    page = pipeline.rank(
        body, now, None if dry_run else ledger.totals, explain, _MOST_INLINE_CELLS, packed
    )
    reply = reply_to(page, snapshot.version, packed)
    if not dry_run:
        ledger.last = now
        if not page.counted:
            worker.cells[IMPLAUSIBLE] += 1
        if page.sifted and page.skipped:
            worker.cells[SKIPPED] += len(page.skipped)
            body, packed = page.sifted, False
        samplers = worker.samplers
        sampler = samplers.for_meters(page.matched()) if samplers.rare_meters else samplers.common
        sampler.offer(body, now, packed)
        count_latency(worker.cells, page.method, time.perf_counter() - started)
    return reply


async def rank_in_helper(
    worker: Worker, body: bytes, dry_run: bool, explain: bool, packed: bool
) -> bytes:
    """The same for a page that would stall the others.

    The helper ranks on a copy of the allowances. If others have spent them meanwhile, it ranks
    again, and in the end with none.
    """
    started = time.perf_counter()
    for tries_left in (2, 1, 0):
        current, now = worker.ready(), worker.clock()
        current = worker.open(current, now)
        allowances = dict(worker.allowances.allowances)
        copies = {
            account: structs.replace(
                each, left=each.left * bool(tries_left or not each.hard), refused=0.0
            )
            for account, each in allowances.items()
        }
        task = LargePage(
            body,
            now,
            explain,
            copies,
            current.snapshot.held(now),
            worker.signal_limits,
            worker.rare,
            packed,
        )
        ranked = await worker.pools.pages.run(rank_large, current.snapshot, worker.limits, task)
        if dry_run:
            return ranked.reply
        spent = [(allowances[account], amount) for account, amount in ranked.spent.items()]
        if all(amount <= each.left or not each.hard for each, amount in spent):
            break
    meters = current.pipeline.compiled.meters
    meters.admit(ranked.members)  # so that their caps get allowances
    for number in list(meters.members) if ranked.members else ():
        for cap in (each for each in meters.members[number] if each.caps_items):
            allowances[cap.account] = worker.allowances.allowance(cap)
    for each, amount in spent:
        each.left -= amount
    for account, after in ranked.refusing.items():
        if own := allowances.get(account):
            own.refused, own.smallest = (
                own.refused + after.refused,
                min(own.smallest, after.smallest),
            )
    worker.ledger.add(meters.steady_span(now), now, now, ranked.sums)
    worker.cells[IMPLAUSIBLE] += not ranked.counted
    worker.cells[SKIPPED] += ranked.skipped
    sampler = worker.samplers.rare if ranked.rare else worker.samplers.common
    sampler.offer(ranked.sifted or body, now, packed and not ranked.sifted)
    count_latency(worker.cells, ranked.method, time.perf_counter() - started)
    return ranked.reply
