"""Count what this worker has delivered, and write that to its own sheets of the ledger."""

import asyncio
import math
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from app.host.counters import FLUSHED, IMPLAUSIBLE, served_sessions
from app.host.shared_memory import SharedMemory
from app.parts.link import HEARTBEAT, Round
from app.parts.page_counts import PageCounts
from app.parts.part import InForce, Part
from pacerank.delivery.stretches import Book, Stretch
from pacerank.plan.periods import Span
from pacerank.plan.plan import Plan
from pacerank.ranking.served import Accounts, CountedEvent, ServedPage
from pacerank.runtime.process import Clock
from pacerank.store.changes import Change, Hashes
from pacerank.store.ledger import WORKERS
from pacerank.store.ledger_copy import LedgerCopy
from pacerank.store.ledger_writer import LedgerWriter
from pacerank.store.sheets import LEDGER, Need
from pacerank.store.store import Store

# The most seconds to wait for a replica, and for another process, to copy a write.
_WAIT_FOR_COPIES = 1.0
# After a wipe or a failover, every worker has put back what it holds within this many seconds plus
# two flushes.
_RESTATING = 1.0
_WAIT_FOR_OTHERS = 2.0  # seconds that the other workers get to take up this worker's plan


class Holdings(NamedTuple):
    """What a worker holds and needs of the hard caps.

    `claims` are the amounts that it has reserved. `needs` has, by account, how much one page needs,
    and when the worker last went without that because others held it.
    """

    claims: list[Stretch]
    needs: dict[str, Need]


class WorkerLedger(Part):
    """The part that counts pages and events into the ledger.

    `holdings` is called at each write, so that the sheet has the allowances and the deliveries of
    the same moment. After a write, `workers` is the number of the site's workers, and `losses`
    counts the times that the store was found to have lost an earlier write.

    `copy` is this worker's copy of the ledger, with which it can restore the store.
    """

    name = "ledger"

    def __init__(
        self,
        store: Store,
        shared: SharedMemory,
        clock: Clock,
        flush_every: float,
        holdings: Callable[[], Holdings | None],
    ) -> None:
        # The copy takes in only the "ended" sheets, until the caps ask for the unfinished too.
        self.copy = LedgerCopy(store.connection, "ended")
        self.restating = _RESTATING + 2 * flush_every
        self.workers = 1
        self.losses = 0
        self._store = store
        self._shared = shared
        self._clock = clock
        self._holdings = holdings
        self._sheets = LedgerWriter(WORKERS)
        self._counts: PageCounts | None = None  # of the pages since the last write
        self.signal_limits: dict[str, float] = {}  # the job's limits on what one session can yield
        self._plan: Plan | None = None
        self._tag = ""
        self._tag_since = 0.0
        self._tag_written = ""
        self._tag_of_all = ""  # the plan's tag at the last write, if all workers had that plan
        self._serial = 0  # of the last write that changed a sheet
        self._write_due = 0.0
        self._copied_in: Round | None = None  # the flush that last refreshed `copy`
        self._is_ending = False

    @property
    def has_unwritten(self) -> bool:
        return self._sheets.changed

    @property
    def has_plan_of_all(self) -> bool:
        """Whether all workers had this worker's plan at its last write."""
        return self._tag_of_all == self._tag

    @property
    def is_plan_shared(self) -> bool:
        """Whether all workers rank by this worker's plan, or have had enough time to take it up."""
        return self.has_plan_of_all or time.monotonic() > self._tag_since + _WAIT_FOR_OTHERS

    @property
    def is_settled(self) -> bool:
        return self.is_plan_shared

    def has_lapsed(self, now: float) -> bool:
        """Whether the last successful write is so old that this worker's allowances are void."""
        return self._sheets.has_lapsed(now)

    def set_signal_limits(self, limits: dict[str, float]) -> None:
        """Take the job's limits on signals' values. They hold from the next write on."""
        self.signal_limits = limits

    def begin(self, in_force: InForce, now: float) -> None:
        self._post()
        if in_force.plan is not self._plan:
            self._sheets.begin(in_force.plan, now)
        self._plan = in_force.plan
        if in_force.tag != self._tag:
            self._tag = in_force.tag
            self._tag_since = time.monotonic()

    def read_page(self, served: ServedPage) -> None:
        counts = self._counts
        if not (
            counts and counts.meters is served.meters and counts.start <= served.time < counts.end
        ):
            self._post()
            counts = self._counts = PageCounts(served.meters, served.time, self.signal_limits)
        if not counts.add(served):
            self._shared.cells[IMPLAUSIBLE] += 1

    def missed_page(self, served: ServedPage) -> None:
        """Count a page for which `read_page` failed, since no page may be served uncounted."""
        if self._counts is None or self._counts.newest is not served:
            alone = PageCounts(served.meters, served.time, self.signal_limits)
            alone.add(served)
            alone.post_to(self._sheets)

    def read_events(self, events: Sequence[CountedEvent]) -> None:
        """Sum the events by their accounts, and then enter the sums.

        A failure while summing enters none, so `missed_events` cannot count one twice.
        """
        by_accounts: dict[Accounts, list[CountedEvent]] = defaultdict(list)
        for event in events:
            by_accounts[event.accounts].append(event)
        stretches = {accounts: _summed(group) for accounts, group in by_accounts.items()}
        for accounts, stretch in stretches.items():
            self._sheets.add(accounts.span, stretch.first, stretch.last, stretch.sums)

    def enter(self, steady: Span, first: float, last: float, sums: Book) -> None:
        """Add another part's sums to the ledger, which stores them as safely as its own.

        They are from the times `first` to `last`. `steady` is a span around those in which no
        stretch ends.
        """
        self._sheets.add(steady, first, last, sums)

    def missed_events(self, events: Sequence[CountedEvent]) -> None:
        """Count the events one by one, so that a bad one does not lose those before it."""
        for event in events:
            self._sheets.add(event.accounts.span, event.time, event.time, _summed([event]).sums)

    async def flush(self, flush: Round) -> None:
        self._post()
        if flush is not self._copied_in and not self._is_ending:
            self._copied_in = flush
            await flush.call(partial(self.copy.refresh, self._clock()))
            # The refresh found the ledger changed, perhaps by a restore, so write without delay.
            if LEDGER in self.copy.changed:
                self._write_due = 0.0
            self.copy.changed.clear()
        await self.write(flush)

    async def write(self, flush: Round) -> int:
        """Write this worker's sheets. Returns the serial of the last write that changed one."""
        sheets = self._sheets
        self._post()
        if holdings := self._holdings():
            sheets.state(holdings.claims, holdings.needs)
        sessions = served_sessions(self._shared.cells)
        tag = self._tag
        is_due = self._is_ending or not self.is_plan_shared or time.monotonic() > self._write_due
        if not (is_due or sheets.changed or tag != self._tag_written):
            return self._serial
        self._write_due = time.monotonic() + HEARTBEAT
        write = sheets.prepare(self._clock(), tag, self._is_ending)
        try:
            reply = await flush.call(partial(self._store.ledger.write, write))
        except Exception:
            sheets.fail()
            raise
        self.copy.keep(sheets.acknowledge(write, reply))
        self.workers = max(1, reply.writers)
        # `apart` counts the workers that rank by another plan.
        self._tag_of_all = "" if reply.apart else tag
        self._tag_written = tag
        self._shared.cells[FLUSHED] = sessions
        if any(change.new for change in write.changes):
            self._serial = reply.serial
        if not reply.whole:  # the store has lost an earlier write
            self.copy.distrust()
            self.losses += 1
        return self._serial

    async def hand_over(self, flush: Round, deadline: float) -> None:
        """Write the final sheets, and give them time to be copied from the store."""
        connection = self._store.connection
        self._is_ending = True
        await flush.work(connection.close)  # after a failover, the old master may still answer
        await flush.call(self.copy.leave)
        serial = await self.write(flush)
        await self._wait_for_copies(flush, serial, deadline)
        await self.write(flush)  # this notices a store that has lost them meanwhile

    async def insure(self, flush: Round, change: Change) -> None:
        """Have a record that was just written survive the loss of the store or of this worker."""
        await flush.call(partial(self.copy.insure, change, self._clock()))
        serial = await flush.call(Hashes(self._store.connection).serial)
        await self._wait_for_copies(flush, serial, math.inf)

    async def _wait_for_copies(self, flush: Round, serial: int, deadline: float) -> None:
        deadline = min(deadline, time.monotonic() + _WAIT_FOR_COPIES)
        await flush.call(partial(self._store.connection.wait_for_replica, _WAIT_FOR_COPIES))
        while serial and time.monotonic() < deadline:
            if await flush.call(partial(self.copy.others_hold, serial)):
                break
            await asyncio.sleep(0.02)

    def _post(self) -> None:
        """Move the sums of the latest pages onto this worker's sheets."""
        if self._counts:
            self._counts.post_to(self._sheets)
            self._counts = None


def _summed(events: Sequence[CountedEvent]) -> Stretch:
    """Add up events that all count toward the same accounts."""
    accounts = events[0].accounts
    values = [event.value for event in events]
    times = [event.time for event in events]
    sums = dict.fromkeys(accounts.sums, sum(values))
    if accounts.squares:
        sums |= dict.fromkeys(accounts.squares, sum(event.square for event in events))
    return Stretch(min(times), max(times), sums if any(values) else {})
