"""Runs a worker's flushes, which are its rounds with the store.

They come regularly, and also before a report and as the worker stops.
"""

import asyncio
import logging
import time
import uuid
from functools import partial

from app.host.counters import FLUSHED, served_sessions
from app.parts.link import Round
from app.serving.worker import Worker
from pacerank.runtime.faults import Faults

_FIRST_GRANT = 3.0  # the most seconds that `settle` waits
_LAST_TRIES = 5.0  # seconds that a stopping worker waits for the store
logger = logging.getLogger("pacerank.app")


class Flusher:
    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._name = f"worker-{uuid.uuid4().hex[:16]}"
        self._reported: dict[str, str] = {}
        self._faults = Faults()  # faults of the flush itself, and not of a part

    async def run(self) -> None:
        worker = self._worker
        while True:
            is_hurried = not worker.parts.are_settled and worker.trouble is None
            await asyncio.sleep(worker.settings.flush_every / (4 if is_hurried else 1))
            await asyncio.shield(self.flush())

    async def flush(self, at_once: bool = False) -> None:
        """One round, in which each part takes its step. It never raises."""
        worker = self._worker
        with self._faults.guard("the flush"):
            async with worker.link.round(at_once) as flush:
                await worker.parts.flush(flush, worker.clock())
                await self._report(flush, worker.parts.broken)

    async def settle(self) -> None:
        """Flush until every part is settled, or a short wait is over.

        By then the other workers should have this plan, and this worker its allowances.
        """
        worker = self._worker
        deadline = time.monotonic() + _FIRST_GRANT
        await self.flush()
        while not (worker.parts.are_settled or worker.trouble) and time.monotonic() < deadline:
            await asyncio.sleep(0.03)
            await self.flush()

    async def catch_up(self) -> None:
        """Wait until the ledger has all that this host has served so far, or a second at most."""
        worker = self._worker
        deadline = time.monotonic() + 1.0
        wanted = served_sessions(worker.shared.totals()[0])
        await self.flush(at_once=True)
        if worker.ledger.name in worker.parts.broken:
            return
        if worker.ledger.has_unwritten:  # the store had lost something
            await self.flush()
        while worker.shared.totals()[0][FLUSHED] < wanted and time.monotonic() < deadline:
            await asyncio.sleep(0.02)

    async def close(self) -> None:
        """Write the last deliveries as the worker stops.

        It waits a little for a store that is away, and then for another process to copy the write.
        """
        worker = self._worker
        deadline = time.monotonic() + _LAST_TRIES
        await self.flush(at_once=True)
        if self._has_unwritten():
            logger.warning("waiting for the store to take the last deliveries")
        while not await self._hand_over(deadline) and time.monotonic() < deadline:
            await asyncio.sleep(0.05)
            await self.flush()
        if self._has_unwritten():
            cause = worker.trouble or worker.parts.broken
            logger.error("stopping with deliveries that the store did not take: %s", cause)

    def _has_unwritten(self) -> bool:
        return self._worker.ledger.has_unwritten or bool(self._worker.events.pending)

    async def _hand_over(self, deadline: float) -> bool:
        """Give up the allowances and write the final sheets. Returns whether the store has them."""
        worker = self._worker
        if worker.events.pending or worker.ledger.name in worker.parts.broken:
            return False
        worker.parts.attempt(worker.caps, worker.caps.give_up)
        async with worker.link.round() as flush:
            await self._report(flush, {})
            await worker.ledger.hand_over(flush, deadline)
        return not (worker.trouble or worker.ledger.has_unwritten)

    async def _report(self, flush: Round, broken: dict[str, str]) -> None:
        """Tell the store which parts are broken.

        The store forgets a report after a while, so it is repeated while anything is broken.
        """
        worker = self._worker
        if broken or self._reported:
            await flush.call(
                partial(worker.store.faults.report, self._name, broken, worker.clock())
            )
            self._reported = broken
