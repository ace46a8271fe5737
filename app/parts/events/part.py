"""Turn accepted events into counted ones: ask the store which are new, and drop the rest."""

import math
from collections.abc import Awaitable, Callable, Sequence
from functools import partial

from app.errors import HttpError
from app.host.counters import EVENTS
from app.host.shared_memory import SharedMemory
from app.parts.events.matcher import Credit
from app.parts.events.pending import CLAIMS_AT_A_TIME, PendingEvents
from app.parts.link import Round
from app.parts.part import InForce, Part
from pacerank.ranking.served import CountedEvent
from pacerank.runtime.process import Clock
from pacerank.store.claims import Batch, Claims, Outcome
from pacerank.store.connection import StoreFullError
from pacerank.store.largest import Rise

Step = Callable[[Round], Awaitable[None]]
_CELLS = {
    Outcome.REPEAT: EVENTS["repeated"],
    Outcome.NEW: EVENTS["counted"],
    Outcome.NEW_VIEW: EVENTS["counted"],
    Outcome.OVER_MAX_VIEWS: EVENTS["over_max_views"],
}


class WorkerEvents(Part):
    """The part that counts each event once.

    `count` hands events to the other parts, `save` writes the ledger, and `make_room` is called
    when the store is full.

    An event is remembered for `memory` seconds. `workers` returns the number of the site's workers.
    """

    name = "events"

    def __init__(
        self,
        claims: Claims,
        shared: SharedMemory,
        clock: Clock,
        memory: float,
        *,
        count: Callable[[Sequence[CountedEvent]], None],
        save: Step,
        make_room: Step,
        workers: Callable[[], int],
    ) -> None:
        self.pending = PendingEvents()
        self._claims = claims
        self._shared = shared
        self._clock = clock
        self._memory = memory
        self._count = count
        self._save = save
        self._make_room = make_room
        self._workers = workers
        self._is_store_full = False
        self._has_receipts = False

    def begin(self, in_force: InForce, now: float) -> None:
        self._has_receipts = in_force.plan.receipts

    def has_room_for(self, credits: int) -> bool:
        return not self._is_store_full and self.pending.has_room_for(credits)

    def take(self, credits: list[Credit]) -> None:
        """Queue all of these credits, or else raise and take none.

        A credit with no claim cannot be recognised as a repeat, so it is counted at once.
        """
        if self._is_store_full and any(credit.claim for credit in credits):
            raise HttpError(503, "events: none taken, since the store has no room for their ids")
        if not self.pending.has_room_for(len(credits)):
            raise HttpError(
                503, f"events: none taken, since {len(self.pending)} wait for the store"
            )
        cells = self._shared.cells
        anonymous = []
        for credit in credits:
            if not credit.claim:
                anonymous.append(credit)
            elif not self.pending.add(credit.claim, credit):
                cells[EVENTS["repeated"]] += credit.events
        self._count(anonymous)
        cells[EVENTS["counted"]] += sum(credit.events for credit in anonymous)

    async def flush(self, flush: Round) -> None:
        """Claim the waiting events, and count those that are new.

        Even with none waiting, an empty batch may be sent. It finds out whether the store is full,
        or has lost this worker's claims.
        """
        pending = self.pending
        is_watching = self._is_store_full or pending.has_claimed or self._has_receipts
        if not (pending or is_watching):
            return
        batches = math.ceil(len(pending) / CLAIMS_AT_A_TIME)
        for _ in range(batches + 1):  # one more, in case the store must first be restored
            if (batch := pending.batch()) is None:
                return
            outcomes = await self._claim(flush, batch)
            if outcomes is None:
                await self._restore(flush, batch)
                continue
            self._settle(batch, outcomes)
            await self._save(flush)
            if not pending:
                return

    async def _claim(self, flush: Round, batch: Batch) -> list[Outcome | Rise] | None:
        """Ask the store which events of a batch are new.

        Even a full store must take this batch, since its events were already accepted. Later events
        are refused until there is room.

        It returns None if the store has lost this worker's earlier claims.
        """
        claim = partial(self._claims.claim, batch, self._memory, self._clock())
        try:
            outcomes = await flush.call(claim)
        except StoreFullError:
            self._is_store_full = True
            await self._make_room(flush)
            return await flush.call(partial(claim, even_if_full=True))
        self._is_store_full = False
        return outcomes

    async def _restore(self, flush: Round, batch: Batch) -> None:
        """Write the claims that this worker remembers back to a store that has lost them."""
        now = self._clock()
        bitmaps = list(self.pending.bitmaps(now))
        if views := self.pending.views.copies(now):
            # Restoring many views of cached pages takes a second. After a loss of data, that is all
            # the time that a worker has to restate its use of hard caps, so the ledger goes first.
            await self._save(flush)
            await flush.call(partial(self._claims.restore_views, batch.claimant, views, now))
        if values := self.pending.largest_values(now):
            await flush.call(partial(self._claims.restore_largest, values, now))
        await flush.call(partial(self._claims.restore, batch, bitmaps, now))
        self.pending.wait_for_others()

    def _settle(self, batch: Batch, outcomes: list[Outcome | Rise]) -> None:
        credits = self.pending.settle(batch, outcomes, self._workers())
        by_outcome: dict[Outcome, list[Credit]] = {outcome: [] for outcome in Outcome}
        for credit, outcome in zip(credits, outcomes):
            # Under `repeats: largest`, this value is above the one that counted `before`, so only
            # the difference is added.
            if isinstance(outcome, Rise):
                credit.before = outcome.before
                credit.value -= outcome.before
                outcome = Outcome.NEW
            by_outcome[outcome].append(credit)
        self._count(by_outcome[Outcome.NEW] + by_outcome[Outcome.NEW_VIEW])
        for outcome, alike in by_outcome.items():
            self._shared.cells[_CELLS[outcome]] += sum(credit.events for credit in alike)
