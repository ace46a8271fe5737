"""The steps of a flush that keep the caps: read everyone's use, claim, confirm and grant."""

import time
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from app.worker.allowances import Sums
from app.worker.state import Worker
from pacerank.errors import StoreError
from pacerank.store.ledger import Epoch
from pacerank.store.ledger_copy import LedgerCopy

# Seconds. After a wipe or a failover nothing is granted for this long, and for two flushes more,
# so that every worker can first restate what it holds.
_RESTATING = 1.0
_WAIT_FOR_COPY = 1.0  # the longest that a claim waits for another process to copy it
_BLIND_AFTER = 2.0


class CapKeeper:
    """`call` runs a function on the store's thread, and `write` writes the worker's ledger entries.

    A claim is granted once another process has copied it, so that it outlives the loss of both the
    worker and the store.
    """

    def __init__(
        self,
        worker: Worker,
        copy: LedgerCopy,
        call: Callable[[Callable[[], Any]], Awaitable[Any]],
        write: Callable[[], Awaitable[int]],
    ) -> None:
        self._worker, self._copy, self._call, self._write = worker, copy, call, write
        self._claim: tuple[bytes, int, float] | None = None  # its epoch, serial and time
        self._epoch_due = self._seen_at = 0.0
        self.store_lost_data = False
        self.settled = False  # whether the allowances are what they should be

    async def keep(self, workers: int) -> None:
        """The worker's entries have just been written."""
        worker, allowances = self._worker, self._worker.allowances
        if current := worker.current():
            allowances.open(current.pipeline.compiled.meters, worker.clock())
        allowances.look_ahead(worker.clock())
        self._copy.set_reach("live" if allowances.books else "ended")
        epoch = await self._epoch(allowances.has_hard)
        if not allowances.books:
            self.settled = True
            return
        if epoch and self._claim:
            await self._grant(epoch)
        restated = bool(epoch and epoch.seconds > _RESTATING + 2 * worker.settings.flush_every)
        may_claim = restated and not self._claim
        if allowances.review(await self._sums(), workers, may_claim) and epoch:
            try:
                serial = await self._write()
                allowances.confirm(await self._sums())
            except BaseException:
                allowances.withdraw()
                raise
            self._claim = epoch.name, serial, time.monotonic()
            await self._grant(await self._epoch(True))
        self._seen_at = time.monotonic()
        self.settled = not allowances.has_hard or (restated and not self._claim)

    def store_failed(self) -> None:
        if time.monotonic() - self._seen_at > _BLIND_AFTER:
            self._worker.allowances.lose_sight()

    async def _grant(self, epoch: Epoch | None) -> None:
        assert self._claim and epoch
        name, serial, since = self._claim
        if name != epoch.name:
            self._worker.allowances.withdraw()
        elif time.monotonic() > since + _WAIT_FOR_COPY or await self._call(
            partial(self._copy.others_hold, serial)
        ):
            self._worker.allowances.grant()
        else:
            return
        self._claim = None

    async def _epoch(self, needed: bool) -> Epoch | None:
        """It is started even with no hard cap, so that one which is added later need not wait."""
        if not (needed or self.store_lost_data or time.monotonic() > self._epoch_due):
            return None
        store, lost = self._worker.store, self.store_lost_data

        def read() -> Epoch:
            store.connection.follow_master()
            return store.ledger.epoch(restart=lost)

        epoch: Epoch = await self._call(read)
        self.store_lost_data, self._epoch_due = False, time.monotonic() + 1.0
        return epoch

    async def _sums(self) -> Sums:
        now, books = self._worker.clock(), self._worker.allowances.books

        def read() -> Sums:
            if not self._copy.refresh(now):
                raise StoreError("the ledger keeps changing while it is mended")
            return {book: self._copy.sums(book) for book in books}

        sums: Sums = await self._call(read)
        return sums
