"""A worker's part in learning: send the job its sums, and rank by the job's beliefs.

The *corrector* holds the beliefs in a lookup table, and takes *notes* of pages and events. The
notes are summed into a batch for the job every few flushes. The store's *news* is its latest
version of the beliefs, with the *steps* of changes that lead there from this worker's version.
"""

import time
import uuid
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from itertools import count

import numpy as np

from app.parts.link import Round
from app.parts.part import InForce, Part
from pacerank.plan.meters import Meters
from pacerank.plan.plan import Plan
from pacerank.plan.surface import Chances
from pacerank.ranking.corrector import Corrector
from pacerank.ranking.notes import Notes
from pacerank.ranking.page import Page
from pacerank.ranking.served import CountedEvent, ServedPage
from pacerank.runtime.process import Clock, return_free_memory
from pacerank.store.array_records import pack_arrays
from pacerank.store.beliefs import News, Step, StoredBeliefs, Version
from pacerank.store.learning import Sent, StoredLearning

_FLUSHES_TO_A_BATCH = 5
# From this size on, the memory that old beliefs free is worth returning to the system.
_MANY_ITEMS = 10_000
_MOST_READS = 8  # reads of changes in one flush, since the other parts wait meanwhile
_MOST_BYTES_HELD = 8 << 20  # bytes of sums that are kept while they wait for the store


class WorkerLearning(Part):
    """The part that corrects predictions, and sends the job what it needs to learn."""

    name = "learning"

    def __init__(
        self,
        stored: StoredLearning,
        beliefs: StoredBeliefs,
        clock: Clock,
        flush_every: float,
        seen: Callable[[], Chances],
    ) -> None:
        # Gives the learned chances that each slot is seen.
        self._seen = seen
        self._stored = stored
        self._clock = clock
        self._every = _FLUSHES_TO_A_BATCH * flush_every
        self._due = 0.0
        self._meters: Meters | None = None
        self._corrector: Corrector | None = None  # None if the plan learns nothing
        self._beliefs = beliefs
        self._version = Version()  # the version of the corrector's beliefs
        # What the store said when a fetch of the whole beliefs last failed to reach the latest
        # version.
        self._fetched_at: News | None = None
        self._sender = uuid.uuid4().hex[:16]
        self._serials = count(1)
        self._rng = np.random.default_rng()
        self._notes: list[Notes] = []
        self._unsent: deque[bytes] = deque()

    @property
    def size(self) -> int:
        """About how many items the worker has beliefs for."""
        return self._corrector.size if self._corrector else 0

    def begin(self, in_force: InForce, now: float) -> None:
        self._take_notes()
        last = self._corrector
        self._meters = in_force.meters
        self._corrector = None
        version = self._version
        self._version = Version()
        self._fetched_at = None
        if in_force.plan.learn:
            corrector = Corrector(in_force.meters)
            if last:
                corrector.take_over_from(last)
                if corrector.signals == last.signals:
                    self._version = version
            self._corrector = corrector

    def correct(self, page: Page, meters: Meters) -> bytes | None:
        """Put learned values in a page that is being ranked under these meters, and return them."""
        if self._corrector and meters is self._meters:
            return self._corrector.correct(page)
        return None

    def reads_pages(self, plan: Plan) -> bool:
        return bool(plan.learn)

    def read_page(self, served: ServedPage) -> None:
        if self._corrector and served.learned is not None and served.meters is self._meters:
            self._corrector.notes.read_page(served)

    def read_events(self, events: Sequence[CountedEvent]) -> None:
        if self._corrector:
            self._corrector.notes.read_events(events)

    async def flush(self, flush: Round) -> None:
        await self._sum_up(flush)
        await self._send(flush)
        await self.follow(flush)

    async def follow(self, flush: Round) -> None:
        """Take up the job's latest beliefs, between two requests.

        If the store has none, the worker keeps those that it has.
        """
        corrector = self._corrector
        for _ in range(_MOST_READS):
            if corrector is None or corrector is not self._corrector:
                return
            news = await flush.call(partial(self._beliefs.news, self._version))
            for step in news.steps:
                await self._apply(flush, corrector, step)
            if news.latest in ("", self._version.tag):
                return
            if not news.steps:
                await self._fetch_whole(flush, corrector, news)
                return

    async def _apply(self, flush: Round, corrector: Corrector, step: Step) -> None:
        """Apply one step, in a resized table if it needs one, unless the plan changes meanwhile."""
        table = await flush.work(partial(corrector.table_for, step.changes))
        if corrector is not self._corrector:
            return
        if table:
            corrector.adopt(table)
        corrector.apply(step.changes)
        self._version = step.version
        if table:
            await self._return_memory(flush)

    async def _fetch_whole(self, flush: Round, corrector: Corrector, news: News) -> None:
        """Fetch the whole beliefs.

        If damage kept the last fetch from the latest version, nothing is fetched until the store
        has changed.
        """
        if news == self._fetched_at:
            return
        version, beliefs = await flush.call(self._beliefs.latest)
        table = await flush.work(partial(corrector.lookup_of, beliefs)) if beliefs else None
        del beliefs
        if corrector is not self._corrector:
            return
        self._fetched_at = None if version.tag == news.latest else news
        if table:
            corrector.adopt(table)
            self._version = version
            await self._return_memory(flush)

    async def _return_memory(self, flush: Round) -> None:
        if self.size > _MANY_ITEMS:
            await flush.work(return_free_memory)

    async def _sum_up(self, flush: Round) -> None:
        """Pack the notes into sums to send.

        This needs no store, so a worker's memory stays bounded while the store is away.
        """
        if flush.at_once or time.monotonic() >= self._due:
            self._due = time.monotonic() + self._every
            self._take_notes()
        while self._notes:
            pack = partial(self._packed, self._notes.pop(0), self._clock(), self._seen())
            self._unsent.append(await flush.work(pack))
        while len(self._unsent) > 1 and sum(map(len, self._unsent)) > _MOST_BYTES_HELD:
            self._unsent.popleft()

    async def _send(self, flush: Round) -> None:
        if self._unsent:
            await flush.call(partial(self._stored.append, list(self._unsent)))
            self._unsent.clear()

    def _take_notes(self) -> None:
        if self._corrector and self._corrector.notes:
            self._notes.append(self._corrector.take_notes())

    def _packed(self, notes: Notes, now: float, seen: Chances) -> bytes:
        sums = notes.summed(now, self._rng, seen)
        return pack_arrays(Sent(self._sender, next(self._serials), sums))
