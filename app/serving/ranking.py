"""Rank a request in this worker, and hand the served page to its parts."""

import time
from collections.abc import Iterator

from msgspec import Struct

from app.host.counters import SKIPPED, count_latency
from app.parts.receipts.part import no_key_yet
from app.serving.reply import reply_to
from app.serving.worker import Current, Worker
from pacerank.ranking.page import Page
from pacerank.ranking.pipeline import MOST_LIGHT_CELLS
from pacerank.ranking.served import ServedPage


class HeavyPage(Struct):
    """A page that is decoded and scored, and whose filling would stall the other requests.

    `current` is the snapshot and pipeline that it is ranked under. `fills` yields each time that
    the page must be filled again, as when a cap rejects an item. `started` is for the latency.
    """

    current: Current
    page: Page
    fills: Iterator[None]
    dry_run: bool
    packed: bool
    started: float


def rank_here(
    worker: Worker, body: bytes, dry_run: bool = False, explain: bool = False, packed: bool = False
) -> bytes | HeavyPage:
    """Rank a page on the event loop, and return the reply.

    For a page that is too heavy, it returns what `rank_on_a_thread` needs to finish it. If this
    raises, nothing was counted.
    """
    started = time.perf_counter()
    now = worker.clock()
    current = worker.ready_at(now)
    page = current.pipeline.open(body, now, packed)
    fills = current.pipeline.fills(page, explain, not dry_run)
    for _ in fills:
        # A page's `cells`, about its items times its slots, measure the work of filling it.
        if page.cells > MOST_LIGHT_CELLS:
            return HeavyPage(current, page, fills, dry_run, packed, started)
        page.fill()
    return _serve(worker, current, page, dry_run, packed, started)


async def finished(worker: Worker, ranked: bytes | HeavyPage) -> bytes:
    """The reply, given what `rank_here` returned."""
    return ranked if isinstance(ranked, bytes) else await rank_on_a_thread(worker, ranked)


async def rank_on_a_thread(worker: Worker, heavy: HeavyPage) -> bytes:
    """Finish a heavy page. Only its filling leaves the event loop."""
    page = heavy.page
    async with worker.page_thread.turn():
        await worker.page_thread.run(page.fill, True)
        for _ in heavy.fills:
            await worker.page_thread.run(page.fill, True)
        return _serve(worker, heavy.current, page, heavy.dry_run, heavy.packed, heavy.started)


def _serve(
    worker: Worker, current: Current, page: Page, dry_run: bool, packed: bool, started: float
) -> bytes:
    """Close a page that is filled, hand it to the parts, and return the reply."""
    page_id = None
    if (log := worker.page_log) and not dry_run:
        page_id = worker.parts.attempt(log, log.new_id, page.time, current.snapshot.version)
    served = current.pipeline.close(page, page_id or b"")
    receipts = _receipts(worker, current, served, dry_run) if served.meters.plan.receipts else None
    reply = reply_to(served, current.snapshot.version, packed, receipts)
    if not dry_run:
        worker.parts.read_page(served)
        cells = worker.shared.cells
        if served.skipped:
            cells[SKIPPED] += len(served.skipped)
        count_latency(cells, served.method, time.perf_counter() - started)
    return reply


def _receipts(worker: Worker, current: Current, served: ServedPage, dry_run: bool) -> list[str]:
    """The page's receipts.

    While the part that issues them is broken, each is empty text, so that a caller still finds one
    for each item.
    """
    part = worker.receipts
    receipts = worker.parts.attempt(part, part.issue, served, current.event_matcher.tag, dry_run)
    if receipts is not None:
        return receipts
    # A part that works gives no receipts only while it has no key to seal them with.
    if part.name not in worker.parts.broken:
        raise no_key_yet()
    return [""] * len(served.ranking)
