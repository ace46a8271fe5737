"""Keep the caps: in each flush, read all sheets, and then claim, confirm and grant allowances."""

import time
from collections.abc import Callable, Iterable
from functools import partial

from app.parts.caps.allowances import Allowances, Totals
from app.parts.caps.waiting_events import ObservedHardCaps
from app.parts.ledger import Holdings, WorkerLedger
from app.parts.link import HEARTBEAT, Round
from app.parts.part import InForce, Part
from pacerank.errors import StoreError
from pacerank.ranking.room import Room
from pacerank.ranking.served import CountedEvent
from pacerank.runtime.process import Clock
from pacerank.store.ledger import Epoch
from pacerank.store.store import Store
from pacerank.store.tally import Tally


class WorkerCaps(Part):
    """The part that enforces caps.

    A page spends from `room` while it is filled, since what is left decides what it may show.

    After an edit nothing is claimed until the other workers rank by the new plan too, since until
    then they may deliver what no claim of theirs shows.

    `waiting` are the events that the worker has accepted and not yet counted. `can_follow` says
    whether the worker is able to learn of an edit of the plan.
    """

    name = "caps"

    def __init__(
        self,
        store: Store,
        ledger: WorkerLedger,
        waiting: Iterable[CountedEvent],
        clock: Clock,
        can_follow: Callable[[], bool],
    ) -> None:
        self._store = store
        self._ledger = ledger
        self._waiting = waiting
        self._observed: ObservedHardCaps | None = None
        self._clock = clock
        self._can_follow = can_follow
        self._allowances = Allowances()
        self._tallies = Tally(), Tally()  # they add up the present terms, and the coming ones
        self._in_force: InForce | None = None
        self._epoch_due = 0.0
        self._losses_handled = 0  # how many losses of the store's data have begun a new epoch
        self._is_settled = False
        self._has_ended = False

    @property
    def room(self) -> Room:
        return self._allowances

    @property
    def is_settled(self) -> bool:
        """Whether all workers have this plan, and no allowance waits to be granted."""
        return self._is_settled

    def begin(self, in_force: InForce, now: float) -> None:
        self._in_force = in_force
        self._observed = ObservedHardCaps(in_force.plan)
        self._allowances.open(in_force.meters, now)

    def turn(self, now: float) -> None:
        if self._in_force:
            self._allowances.open(self._in_force.meters, now)
        # Allowances are void once the worker has gone an hour without writing its sheet.
        if self._ledger.has_lapsed(now):
            self._allowances.withdraw(everything=True)

    def holdings(self) -> Holdings:
        holdings = self._allowances.state()
        if self._observed:
            holdings.claims.extend(self._observed.claims_for(self._waiting))
        return holdings

    def give_up(self) -> None:
        """Leave all allowances to the other workers, since this one is stopping."""
        self._has_ended = True
        self._allowances.withdraw(everything=True)

    async def flush(self, flush: Round) -> None:
        """Review the allowances. The ledger's part has just written the worker's sheets."""
        if self._has_ended:
            return
        self.turn(self._clock())
        try:
            await self._keep(flush)
        except StoreError:
            self._allowances.block_observed_hard_caps()
            raise

    async def _keep(self, flush: Round) -> None:
        allowances = self._allowances
        allowances.look_ahead(self._clock())
        planned = self._in_force
        is_plan_shared = self._ledger.is_plan_shared
        # The copy needs the others' unfinished sheets only while there is a cap to keep.
        self._ledger.copy.set_reach("live" if allowances.terms else "ended")
        epoch = await self._epoch_if_due(flush)
        if not allowances.terms:
            self._is_settled = is_plan_shared
            return
        # Until every worker has restated, the totals may lack deliveries and claims.
        is_restated = epoch is not None and epoch.seconds > self._ledger.restating
        is_informed = is_restated and not self._may_have_missed_an_edit()
        has_all_events = is_informed and not await self._is_any_ledger_broken(flush)
        totals = await self._totals(flush)
        is_same_plan = planned is self._in_force
        may_claim = is_informed and is_plan_shared and is_same_plan
        has_claimed = allowances.review(
            totals,
            self._ledger.workers,
            self._clock(),
            may_claim=may_claim,
            has_all_events=has_all_events,
        )
        if has_claimed and epoch:
            await self._enter_claim(flush, epoch)
        self._is_settled = is_plan_shared and (is_restated or not allowances.has_hard)

    def _may_have_missed_an_edit(self) -> bool:
        """Whether the other workers may have a newer plan, whose caps could be lower."""
        return not self._can_follow() and not self._ledger.has_plan_of_all

    async def _is_any_ledger_broken(self, flush: Round) -> bool:
        """Whether any worker's ledger is broken.

        Such a worker would accept events that the totals do not show.
        """
        if not self._observed:
            return False
        broken = await flush.call(partial(self._store.faults.read, self._clock()))
        return self._ledger.name in broken

    async def _enter_claim(self, flush: Round, epoch: Epoch) -> None:
        """Write the claim to the ledger, and grant it unless the store has lost data meanwhile."""
        try:
            await self._ledger.write(flush)
            self._allowances.confirm(await self._totals(flush))
            if (await self._epoch(flush)).name == epoch.name:
                self._allowances.grant()
        finally:
            self._allowances.withdraw()  # whatever was not granted

    async def _epoch_if_due(self, flush: Round) -> Epoch | None:
        """Ask how long the store has had the ledger without a break, if it is time to.

        This is done now and then even if the plan has no hard cap, so that a cap which is added
        later need not wait.
        """
        has_lost = self._ledger.losses != self._losses_handled
        if self._allowances.has_hard or has_lost or time.monotonic() > self._epoch_due:
            return await self._epoch(flush)
        return None

    async def _epoch(self, flush: Round) -> Epoch:
        losses = self._ledger.losses

        def read() -> Epoch:
            self._store.connection.follow_master()
            return self._store.ledger.epoch(restart=losses != self._losses_handled)

        epoch = await flush.call(read)
        self._losses_handled = losses
        self._epoch_due = time.monotonic() + HEARTBEAT
        return epoch

    async def _totals(self, flush: Round) -> Totals:
        assert self._in_force
        plan = self._in_force.plan
        copy = self._ledger.copy
        now = self._clock()
        wanted = self._allowances.terms

        def read() -> Totals:
            if not copy.refresh(now):
                raise StoreError("the ledger keeps changing while it is mended")
            facts = copy.facts()
            return [
                (terms, tally.total(facts, terms, plan))
                for terms, tally in zip(wanted, self._tallies)
            ]

        return await flush.call(read)
