"""Keep a worker and the store in step, off the request path."""

import asyncio
import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import compress
from typing import TypeVar

from app.host.counters import DROPS, EVENTS, FLUSHED, SAMPLED, STORE_ERRORS, served
from app.parts.events.matcher import post
from app.parts.events.pending import CLAIMS_AT_A_TIME
from app.parts.sample.sampler import Drawn
from app.serving.cap_keeper import CapKeeper
from app.serving.plan_file import PlanFile
from app.serving.worker import Worker
from pacerank import defaults
from pacerank.errors import StoreError
from pacerank.ranking.decode import as_utf8
from pacerank.sessions.forms import unpacked
from pacerank.sessions.learned import columns_of
from pacerank.store.claims import Batch
from pacerank.store.connection import StoreFullError
from pacerank.store.ledger_copy import LedgerCopy
from pacerank.store.sample import record_of
from pacerank.store.sheets import LEDGER

T = TypeVar("T")
# Seconds. An idle worker checks this often that the store still has its totals.
_HEARTBEAT = 1.0
_FIRST_GRANT = 3.0  # seconds
_LAST_TRIES = 5.0  # seconds that a stopping worker waits for the store
_WAIT_FOR_COPIES = 1.0  # seconds that it then waits for a replica, and for another process
_SAMPLES_IN_A_PERIOD = 8  # times the sample's size, for all workers together
_RATE_RANGE = (20.0, 400.0)  # sessions logged a second, likewise
logger = logging.getLogger("pacerank.app")


class Flusher:
    """Calls to the store block, so they run on a thread of their own, one at a time."""

    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="store")
        self._turn = asyncio.Lock()
        self._plan_file = PlanFile(worker.store, worker.seed)
        self._writers = 1
        self._write_due = self._limits_due = self._keys_due = 0.0
        self._plan_written = ""
        self._copy = LedgerCopy(worker.store.connection, "ended")
        self._caps = CapKeeper(worker, self._copy, self._call, self._write_ledger)
        self._serial = 0  # of this worker's last write to the ledger
        self._final = False
        self._drawn = time.monotonic()

    async def run(self) -> None:
        while True:
            hurried = not self._caps.settled and self._worker.trouble is None
            await asyncio.sleep(self._worker.settings.flush_every / (4 if hurried else 1))
            await asyncio.shield(self.flush())

    async def settle(self) -> None:
        """Flush, and wait a little for the other workers to have this plan, and the hard caps allowances."""
        deadline = time.monotonic() + _FIRST_GRANT
        await self.flush()
        while not (self._caps.settled or self._worker.trouble) and time.monotonic() < deadline:
            await asyncio.sleep(0.03)
            await self.flush()

    async def flush(self, at_once: bool = False) -> None:
        """One round with the store. A failure is noted, and leaves all but the sample to retry.

        The sums for learning go only every few rounds, unless they are wanted `at_once`.
        """
        worker = self._worker
        async with self._turn:
            drawn = self._draw()
            worker.ledger.post()
            try:
                worker.mend_shared_memory()
                worker.end_lapsed_holds()
                await worker.learning.sum_up(self._call, worker.clock(), False)
                await self._refresh_copy()
                await self._write_ledger()
                await self._fetch_keys()
                await self._follow()
                await worker.learning.follow(self._call)
                await self._claim_events()
                if not self._final:
                    await self._caps.keep(self._writers)
                await self._log(drawn)
                await worker.learning.sum_up(self._call, worker.clock(), at_once)
                await worker.learning.send(self._call)
            except Exception as error:
                worker.cells[STORE_ERRORS] += 1
                self._caps.store_failed()
                cause = "store_full" if isinstance(error, StoreFullError) else "store_down"
                worker.cells[DROPS[cause]] += len(drawn)
                if str(error) != worker.trouble:
                    logger.warning("%s", error, exc_info=not isinstance(error, StoreError))
                worker.trouble = str(error)
            else:
                if worker.trouble is not None:
                    await self._log_notice()
                if worker.trouble not in (None, "starting"):
                    logger.info("in step with the store again")
                worker.trouble = None

    async def catch_up(self) -> None:
        """Wait until the ledger has all that this host has served so far, or a second at most."""
        shared, deadline = self._worker.shared, time.monotonic() + 1.0
        wanted = served(shared.totals()[0])
        await self.flush(at_once=True)
        if self._worker.ledger.changed:  # the store had lost something
            await self.flush()
        while shared.totals()[0][FLUSHED] < wanted and time.monotonic() < deadline:
            await asyncio.sleep(0.02)

    async def close(self) -> None:
        """Write what is left, wait a little for a store that is away, and see the write copied."""
        worker, deadline = self._worker, time.monotonic() + _LAST_TRIES
        await self.flush(at_once=True)
        if worker.ledger.changed or worker.pending:
            logger.warning("waiting for the store to take the last deliveries")
        while not await self._hand_over(deadline) and time.monotonic() < deadline:
            await asyncio.sleep(0.05)
            await self.flush()
        if worker.ledger.changed or worker.pending:
            logger.error("stopping with deliveries that the store did not take: %s", worker.trouble)
        self._thread.shutdown(wait=False)

    async def _log_notice(self) -> None:
        with suppress(StoreError):
            if warning := await self._call(self._worker.store.connection.notice):
                logger.warning("%s", warning)

    async def _hand_over(self, deadline: float) -> bool:
        """Whether the final sheets are in the store, and were given time to be copied from it."""
        worker, connection = self._worker, self._worker.store.connection
        if worker.pending:
            return False
        self._final = True
        worker.allowances.withdraw(everything=True)
        try:
            await self._call(connection.close)  # after a failover, the old master may still answer
            await self._call(self._copy.leave)
            await self._write_ledger()
            serial, deadline = self._serial, min(deadline, time.monotonic() + _WAIT_FOR_COPIES)
            await self._call(lambda: connection.wait_for_replica(_WAIT_FOR_COPIES))
            while serial and time.monotonic() < deadline:
                if await self._call(lambda: self._copy.others_hold(serial)):
                    break
                await asyncio.sleep(0.02)
            await self._write_ledger()  # this notices a store that has lost them meanwhile
        except StoreError as error:
            worker.trouble = str(error)
            return False
        return not worker.ledger.changed

    async def _fetch_keys(self) -> None:
        """Whatever the plan, so that an edit which turns receipts on finds them ready."""
        worker, keyring, now = self._worker, self._worker.receipts.keyring, self._worker.clock()
        if worker.gives_receipts or time.monotonic() > self._keys_due:
            keyring.take(
                await self._call(lambda: keyring.fetch(worker.store.receipt_keys, now)), now
            )
            self._keys_due = time.monotonic() + _HEARTBEAT

    async def _follow(self) -> None:
        worker, snapshots = self._worker, self._worker.store.snapshots
        current = worker.current()
        known = current.snapshot if current else None
        stored = await self._call(lambda: snapshots.follow(known))
        if self._plan_file.is_due(stored):
            if stored is None and self._writers > 1:
                # The store may have been wiped. Let a worker that knows the last version restore it.
                await asyncio.sleep(2 * worker.settings.flush_every)
            stored = await self._call(partial(self._plan_file.publish, stored, worker.clock()))
        if stored is not None:
            worker.adopt(stored)
        if time.monotonic() > self._limits_due and (current := worker.current()):
            self._limits_due = time.monotonic() + _HEARTBEAT
            worker.signal_limits = await self._call(worker.store.job_state.signal_limits)
            current.pipeline.compiled.set_signal_limits(worker.signal_limits)
            current.pipeline.compiled.set_rare(await self._call(worker.store.job_state.rare))

    async def _write_ledger(self) -> int:
        """Returns the serial of the last write that changed a sheet."""
        worker, ledger = self._worker, self._worker.ledger
        ledger.post()
        ledger.state(*worker.allowances.state())
        counted, plan = served(worker.cells), worker.plan_tag
        due = time.monotonic() > self._write_due or not self._caps.settled
        if not (due or ledger.changed or self._final or plan != self._plan_written):
            return self._serial
        self._write_due = time.monotonic() + _HEARTBEAT
        write = ledger.prepare(worker.clock(), plan, self._final)
        try:
            reply = await self._call(lambda: worker.store.ledger.write(write))
        except Exception:
            ledger.fail()
            raise
        self._copy.keep(ledger.acknowledge(write, reply))
        self._writers, self._plan_written = max(1, reply.writers), plan
        self._caps.plan_shared = "" if reply.apart else plan
        worker.cells[FLUSHED] = counted
        if any(change.new for change in write.changes):
            self._serial = reply.serial
        if not reply.whole:
            self._copy.distrust()
            self._caps.store_lost_data = True
        return self._serial

    async def _refresh_copy(self) -> None:
        if not self._final:
            now = self._worker.clock()
            await self._call(lambda: self._copy.refresh(now))
            if LEDGER in self._copy.changed:  # then the store may have been mended
                self._write_due = 0.0
            self._copy.changed.clear()

    async def _claim_events(self) -> None:
        """Count the events that are new. An empty batch finds out whether the store is full, or has
        lost what this worker has claimed."""
        worker, pending = self._worker, self._worker.pending
        is_watching = worker.store_full or pending.has_bitmaps or worker.gives_receipts
        for _ in range(-(-len(pending) // CLAIMS_AT_A_TIME) + 1 if pending else is_watching):
            if (batch := pending.batch()) is None:
                return
            if (won := await self._claim(batch)) is None:
                now = worker.clock()
                await self._call(
                    partial(worker.store.claims.restore, batch, [*pending.bitmaps(now)], now)
                )
                pending.wait_for_others()
                continue
            credits = pending.settle(batch, self._writers)
            post(compress(credits, won), worker.ledger)
            worker.learning.note_events(compress(credits, won))
            events = [credit.events for credit in credits]
            worker.cells[EVENTS["counted"]] += (counted := sum(compress(events, won)))
            worker.cells[EVENTS["repeated"]] += sum(events) - counted
            await self._write_ledger()
            if not pending:
                return

    async def _claim(self, batch: Batch) -> list[bool] | None:
        """Events that were acknowledged are counted even by a full store. New ones are refused."""
        worker = self._worker
        claim = partial(
            worker.store.claims.claim, batch, worker.settings.event_memory, worker.clock()
        )
        try:
            won, worker.store_full = await self._making_room(claim), False
        except StoreFullError:
            worker.store_full = True
            won = await self._call(partial(claim, even_if_full=True))
        return won

    def _draw(self) -> list[Drawn]:
        worker, now = self._worker, time.monotonic()
        if (current := worker.current()) is None:
            return []
        period = current.snapshot.plan.calendar.seconds
        scale = max(1.0, worker.settings.sample_size / defaults.SAMPLE_SIZE)
        low, high = (scale * limit for limit in _RATE_RANGE)
        rate = min(high, max(low, _SAMPLES_IN_A_PERIOD * worker.settings.sample_size / period))
        seconds, self._drawn = now - self._drawn, now
        return worker.samplers.draw(seconds * rate / self._writers)

    async def _log(self, drawn: list[Drawn]) -> None:
        if not drawn:
            return
        worker, settings = self._worker, self._worker.settings

        def append() -> tuple[int, int]:
            bodies = ((unpacked if session.packed else as_utf8)(session.body) for session in drawn)
            records = [
                record_of(
                    body,
                    session.time,
                    session.weight,
                    columns_of(*session.learned) if session.learned else {},
                )
                for body, session in zip(bodies, drawn)
            ]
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
