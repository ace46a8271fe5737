"""Keep a worker and the store in step, off the request path."""

import asyncio
import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from app.worker.metric_counters import DROPS, EVENTS, FLUSHED, SAMPLED, STORE_ERRORS, served
from app.worker.sampler import Drawn
from app.worker.state import Worker
from pacerank import defaults
from pacerank.errors import StoreError
from pacerank.ranking.decode import as_utf8
from pacerank.store.connection import StoreFullError
from pacerank.store.sample import record_of

T = TypeVar("T")
# Seconds. An idle worker rewrites its totals this often, which mends a wiped store.
_HEARTBEAT = 1.0
_CLAIMS_AT_A_TIME = 1_000
_LAST_TRIES = 5.0  # seconds that a stopping worker waits for the store
_SAMPLES_IN_A_PERIOD = 8  # times the sample's size, for all workers together
_RATE_RANGE = (20.0, 400.0)  # sessions logged a second, likewise
logger = logging.getLogger("pacerank.app")


class Sync:
    """Calls to the store block, so they run on a thread of their own, one at a time."""

    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="store")
        self._turn = asyncio.Lock()
        self._seeded = worker.seed is None
        self._writers = 1
        self._written = self._limits_due = 0.0
        self._drawn = time.monotonic()

    async def run(self) -> None:
        while True:
            await asyncio.sleep(self._worker.settings.flush_every)
            await asyncio.shield(self.flush())

    async def flush(self) -> None:
        """One round with the store. A failure is noted, and leaves all but the sample to retry."""
        worker = self._worker
        async with self._turn:
            drawn = self._draw()
            try:
                await self._write_ledger()
                await self._follow()
                await self._claim_events()
                await self._log(drawn)
            except Exception as error:
                worker.cells[STORE_ERRORS] += 1
                cause = "store_full" if isinstance(error, StoreFullError) else "store_down"
                worker.cells[DROPS[cause]] += len(drawn)
                if str(error) != worker.trouble:
                    logger.warning("%s", error, exc_info=not isinstance(error, StoreError))
                worker.trouble = str(error)
            else:
                if worker.trouble not in (None, "starting"):
                    logger.info("in step with the store again")
                worker.trouble = None

    async def catch_up(self) -> None:
        """Wait until the ledger has all that this host has served so far, or a second at most."""
        shared, deadline = self._worker.shared, time.monotonic() + 1.0
        wanted = served(shared.totals()[0])
        await self.flush()
        while shared.totals()[0][FLUSHED] < wanted and time.monotonic() < deadline:
            await asyncio.sleep(0.02)

    async def close(self) -> None:
        """Write what is left, and wait a little for a store that is away."""
        worker, deadline = self._worker, time.monotonic() + _LAST_TRIES
        await self.flush()
        if worker.ledger.changed or worker.pending:
            logger.warning("waiting for the store to take the last deliveries")
        while (worker.ledger.changed or worker.pending) and time.monotonic() < deadline:
            await asyncio.sleep(0.1)
            await self.flush()
        if worker.ledger.changed or worker.pending:
            logger.error("stopping with deliveries that the store did not take: %s", worker.trouble)
        self._thread.shutdown(wait=False)

    async def _follow(self) -> None:
        worker, snapshots = self._worker, self._worker.store.snapshots
        current = worker.current()
        known = current.snapshot if current else None
        stored = await self._call(lambda: snapshots.follow(known))
        if not self._seeded and (seed := worker.seed):
            if stored is None and self._writers > 1:
                # The store may have been wiped. Let a worker that knows the last version restore it.
                await asyncio.sleep(2 * worker.settings.flush_every)
            stored = await self._call(lambda: snapshots.seed(seed, worker.clock()))
            self._seeded = True
        if stored is not None:
            worker.adopt(stored)
        if time.monotonic() > self._limits_due and (current := worker.current()):
            self._limits_due = time.monotonic() + _HEARTBEAT
            worker.signal_limits = await self._call(worker.store.job_state.signal_limits)
            current.pipeline.compiled.counter.set_signal_limits(worker.signal_limits)

    async def _write_ledger(self) -> None:
        ledger, now = self._worker.ledger, self._worker.clock()
        ledger.post()
        counted = served(self._worker.cells)
        if not ledger.changed and 0 <= now - self._written < _HEARTBEAT:
            return
        # The store ignores a write that is not later than the last, so this must always rise.
        self._written = stamp = max(now, self._written + 1e-3)
        writer, books = ledger.writer, ledger.packed()
        try:
            reply = await self._call(lambda: self._worker.store.ledger.write(writer, stamp, books))
        except StoreError:
            ledger.changed = True
            raise
        if not isinstance(reply, int):
            ledger.restart(reply)
            return
        self._writers = max(1, reply)
        self._worker.cells[FLUSHED] = counted
        if not self._worker.pending:
            ledger.forget_closed(now)

    async def _claim_events(self) -> None:
        worker, seconds = self._worker, self._worker.settings.event_memory
        for _ in range(-(-len(worker.pending) // _CLAIMS_AT_A_TIME)):
            claims = worker.pending.claims(_CLAIMS_AT_A_TIME)
            won = await self._making_room(lambda c=claims: worker.store.ledger.claim(c, seconds))  # type: ignore[misc]
            worker.pending.settle(won, worker.ledger)
            worker.cells[EVENTS["counted"]] += sum(won)
            worker.cells[EVENTS["repeated"]] += len(won) - sum(won)
            await self._write_ledger()

    def _draw(self) -> list[Drawn]:
        worker, now = self._worker, time.monotonic()
        if (current := worker.current()) is None:
            return []
        period = current.snapshot.plan.calendar.seconds
        scale = max(1.0, worker.settings.sample_size / defaults.SAMPLE_SIZE)
        low, high = (scale * each for each in _RATE_RANGE)
        rate = min(high, max(low, _SAMPLES_IN_A_PERIOD * worker.settings.sample_size / period))
        seconds, self._drawn = now - self._drawn, now
        return worker.sampler.draw(seconds * rate / self._writers)

    async def _log(self, drawn: list[Drawn]) -> None:
        if not drawn:
            return
        worker, settings = self._worker, self._worker.settings

        def append() -> tuple[int, int]:
            records = [record_of(as_utf8(each.body), each.time, each.weight) for each in drawn]
            fitting = [record for record in records if len(record) <= settings.sample_bytes / 8]
            most = 4 * settings.sample_size
            return len(fitting), worker.store.sample.append(fitting, most, settings.sample_bytes)

        logged, pushed_out = await self._making_room(append)
        worker.cells[SAMPLED] += logged
        worker.cells[DROPS["too_large"]] += len(drawn) - logged
        worker.cells[DROPS["over_bound"]] += pushed_out

    async def _making_room(self, write: Callable[[], T]) -> T:
        try:
            return await self._call(write)
        except StoreFullError:
            self._worker.cells[DROPS["store_full"]] += await self._call(
                self._worker.store.sample.halve
            )
            raise

    async def _call(self, function: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, function)
