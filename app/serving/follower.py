"""Follow the plan and the prices that are published in the store."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from functools import partial

from app.parts.ledger import WorkerLedger
from app.parts.link import HEARTBEAT, Round
from app.parts.part import Part
from app.serving.plan_file import PlanFile
from app.settings import AppSettings
from pacerank.runtime.process import Clock
from pacerank.store.snapshot import Snapshot
from pacerank.store.store import Store


class Follower(Part):
    """The part that follows the published snapshot.

    `known` returns the snapshot in force, and `take_up` puts another in force. `tend` does the
    worker's upkeep that needs no store, such as ending a hold that has lapsed.
    """

    name = "prices"

    def __init__(
        self,
        settings: AppSettings,
        store: Store,
        ledger: WorkerLedger,
        clock: Clock,
        *,
        known: Callable[[], Snapshot | None],
        take_up: Callable[[Snapshot], Awaitable[None]],
        tend: Callable[[], None],
    ) -> None:
        self._flush_every = settings.flush_every
        self._plan_file = PlanFile(store, settings.load_plan())
        self._store = store
        self._ledger = ledger
        self._clock = clock
        self._known = known
        self._take_up = take_up
        self._tend = tend
        self._limits_due = 0.0

    async def flush(self, flush: Round) -> None:
        self._tend()
        stored = await flush.call(partial(self._store.snapshots.follow, self._known()))
        # Publish the plan file that this host was started with, if that is yet to be done.
        if self._plan_file.is_due(stored):
            if stored is None and self._ledger.workers > 1:
                # The store may have been wiped. Let a worker with the last version restore it.
                await asyncio.sleep(2 * self._flush_every)
            stored = await flush.call(partial(self._plan_file.publish, stored, self._clock))
        if stored is not None:
            await self._take_up(stored)
        if time.monotonic() > self._limits_due:
            self._ledger.set_signal_limits(await flush.call(self._store.job_state.signal_limits))
            self._limits_due = time.monotonic() + HEARTBEAT
