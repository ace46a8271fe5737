"""The steps of a flush that keep the caps: read everyone's use, claim, confirm and grant."""

import time
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from app.parts.caps.allowances import Totals
from app.serving.worker import Worker
from pacerank.errors import StoreError
from pacerank.store.ledger import Epoch
from pacerank.store.ledger_copy import LedgerCopy
from pacerank.store.tally import Tally

# Seconds. After a wipe or a failover nothing is granted for this long, and for two flushes more,
# so that every worker can first restate what it holds.
_RESTATING = 1.0
_WAIT_FOR_COPY = 1.0  # the longest that a claim waits for another process to copy it
_WAIT_FOR_OTHERS = 2.0  # the longest that it waits for the other workers to take up its plan
_BLIND_AFTER = 2.0


class CapKeeper:
    """`call` runs a function on the store's thread, and `write` writes the worker's sheets.

    A claim is granted once another process has copied it, so that it outlives the loss of both the
    worker and the store. After an edit nothing is claimed until the other workers rank by the new
    plan too, since until then they may deliver what no claim of theirs shows.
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
        self._tallies = Tally(), Tally()
        self._plan = "", 0.0  # its tag, and since when the worker has had it
        self.store_lost_data = False
        self.plan_shared = ""  # the tag of the plan that all workers had at the last write
        self.settled = False  # whether the allowances are what they should be

    async def keep(self, workers: int) -> None:
        """The worker's sheets have just been written."""
        worker, allowances = self._worker, self._worker.allowances
        if current := worker.current():
            allowances.open(current.pipeline.compiled.meters, worker.clock())
        allowances.look_ahead(worker.clock())
        if worker.plan_tag != self._plan[0]:
            self._plan = worker.plan_tag, time.monotonic()
            await self._write()
        shared = (
            self.plan_shared == self._plan[0] or time.monotonic() > self._plan[1] + _WAIT_FOR_OTHERS
        )
        self._copy.set_reach("live" if allowances.terms else "ended")
        epoch = await self._epoch(allowances.has_hard)
        if not allowances.terms:
            self.settled = shared
            return
        if epoch and self._claim:
            await self._grant(epoch)
        restated = bool(epoch and epoch.seconds > _RESTATING + 2 * worker.settings.flush_every)
        totals = await self._totals()
        may_claim = restated and shared and not self._claim and worker.plan_tag == self._plan[0]
        if allowances.review(totals, workers, may_claim, worker.clock()) and epoch:
            try:
                serial = await self._write()
                allowances.confirm(await self._totals())
            except BaseException:
                allowances.withdraw()
                raise
            self._claim = epoch.name, serial, time.monotonic()
            await self._grant(await self._epoch(True))
        self._seen_at = time.monotonic()
        self.settled = shared and (not allowances.has_hard or (restated and not self._claim))

    def store_failed(self) -> None:
        if time.monotonic() - self._seen_at > _BLIND_AFTER:
            self._worker.allowances.block_observed_hard_caps()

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

    async def _totals(self) -> Totals:
        now, wanted = self._worker.clock(), self._worker.allowances.terms
        plan = self._worker.ready().snapshot.plan

        def read() -> Totals:
            if not self._copy.refresh(now):
                raise StoreError("the ledger keeps changing while it is mended")
            facts = self._copy.facts()
            return [
                (own, tally.total(facts, own, plan)) for own, tally in zip(wanted, self._tallies)
            ]

        totals: Totals = await self._call(read)
        return totals
