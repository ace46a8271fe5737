"""A worker's part in learning: send the job its sums, and rank by the beliefs that the job publishes."""

import time
import uuid
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from itertools import count

import numpy as np

from app.parts.link import Round
from app.parts.part import InForce, Part
from pacerank.learning.beliefs import Beliefs
from pacerank.plan.meters import Meters
from pacerank.plan.plan import Plan
from pacerank.plan.surface import Chances
from pacerank.ranking.corrector import Corrector
from pacerank.ranking.notes import Notes
from pacerank.ranking.page import Page
from pacerank.ranking.served import CountedEvent, ServedPage
from pacerank.runtime.process import Clock, return_free_memory
from pacerank.store.learning import Sent, StoredLearning, pack_arrays

_FLUSHES_TO_A_BATCH = 5
_MANY_ITEMS = 10_000  # whose old beliefs leave holes that are worth giving back
_MOST_BYTES_HELD = 8 << 20  # of sums that the store has yet to take


class WorkerLearning(Part):
    name = "learning"

    def __init__(
        self, stored: StoredLearning, clock: Clock, flush_every: float, seen: Callable[[], Chances]
    ) -> None:
        self._seen = seen
        self._stored = stored
        self._clock = clock
        self._every = _FLUSHES_TO_A_BATCH * flush_every
        self._due = 0.0
        self._meters: Meters | None = None
        self._corrector: Corrector | None = None  # None if the plan learns nothing
        self._beliefs: Beliefs | None = None
        self._beliefs_tag = ""
        self._sender = uuid.uuid4().hex[:16]
        self._serials = count(1)
        self._rng = np.random.default_rng()
        self._notes: list[Notes] = []
        self._unsent: deque[bytes] = deque()

    @property
    def size(self) -> int:
        """About how many items it knows."""
        return len(self._beliefs.keys) if self._beliefs else 0

    def begin(self, in_force: InForce, now: float) -> None:
        self._take_notes()
        self._meters = in_force.meters
        self._corrector = None
        if in_force.plan.learn:
            corrector = Corrector(in_force.meters)
            corrector.adopt(corrector.lookup_of(self._beliefs))
            self._corrector = corrector
        else:
            self._beliefs = None
            self._beliefs_tag = ""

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
        """New beliefs replace the old between two requests. A store that has none changes nothing."""
        corrector = self._corrector
        if corrector is None:
            return
        tag, beliefs = await flush.call(partial(self._stored.beliefs, self._beliefs_tag))
        if not beliefs:
            return
        lookup = await flush.work(partial(corrector.lookup_of, beliefs))
        if corrector is self._corrector:
            self._beliefs = beliefs
            self._beliefs_tag = tag
            corrector.adopt(lookup)
        if self.size > _MANY_ITEMS:
            await flush.work(return_free_memory)

    async def _sum_up(self, flush: Round) -> None:
        """It needs no store, so what a worker holds stays bounded while that is away."""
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
