"""A worker's part in learning: send the job its sums, and rank by the beliefs that the job publishes."""

import time
import uuid
from collections import deque
from collections.abc import Awaitable, Callable, Iterable
from itertools import count
from typing import Any

import numpy as np

from app.parts.events.matcher import Credit
from pacerank.learning.beliefs import Beliefs
from pacerank.plan.meters import Meters
from pacerank.ranking.corrector import Corrector, Notes
from pacerank.runtime.process import return_free_memory
from pacerank.store.learning import Sent, StoredLearning, pack_arrays

Call = Callable[[Callable[[], Any]], Awaitable[Any]]
_FLUSHES_TO_A_BATCH = 5
_MANY_ITEMS = 10_000  # whose old beliefs leave holes that are worth giving back
_MOST_BYTES_HELD = 8 << 20  # of sums that the store has yet to take


class WorkerLearning:
    """`corrector` is that of the plan in force, and None if it learns nothing."""

    def __init__(self, stored: StoredLearning, flush_every: float) -> None:
        self._stored, self._every = stored, _FLUSHES_TO_A_BATCH * flush_every
        self.corrector: Corrector | None = None
        self._beliefs: Beliefs | None = None
        self._tag, self._due = "", 0.0
        self._name, self._serials, self._rng = (
            uuid.uuid4().hex[:16],
            count(1),
            np.random.default_rng(),
        )
        self._notes: list[Notes] = []
        self._unsent: deque[bytes] = deque()

    @property
    def size(self) -> int:
        """About how many items it knows."""
        return len(self._beliefs.keys) if self._beliefs else 0

    def begin(self, meters: Meters) -> Corrector | None:
        """Go on under a plan that was just compiled."""
        self._take_notes()
        self.corrector = Corrector(meters) if meters.plan.learn else None
        if self.corrector:
            self.corrector.adopt(self.corrector.lookup_of(self._beliefs))
        else:
            self._beliefs, self._tag = None, ""
        return self.corrector

    def note_events(self, credits: Iterable[Credit]) -> None:
        for credit in credits if self.corrector else ():
            if self.corrector and (lesson := credit.lesson):
                event = lesson.item, credit.value, lesson.log_sent, credit.time
                self.corrector.notes.events[lesson.signal].append(event)

    async def sum_up(self, call: Call, now: float, at_once: bool) -> None:
        """It needs no store, so what a worker holds stays bounded while that is away."""
        if at_once or time.monotonic() >= self._due:
            self._due = time.monotonic() + self._every
            self._take_notes()
        while self._notes:
            self._unsent.append(await call(lambda: self._packed(self._notes.pop(0), now)))
        while len(self._unsent) > 1 and sum(map(len, self._unsent)) > _MOST_BYTES_HELD:
            self._unsent.popleft()

    async def send(self, call: Call) -> None:
        if self._unsent:
            await call(lambda: self._stored.append([*self._unsent]))
            self._unsent.clear()

    async def follow(self, call: Call) -> None:
        """New beliefs replace the old between two requests. A store that has none changes nothing."""
        if (corrector := self.corrector) is None:
            return
        tag, beliefs = await call(lambda: self._stored.beliefs(self._tag))
        if beliefs:
            lookup = await call(lambda: corrector.lookup_of(beliefs))
            if corrector is self.corrector:
                self._tag, self._beliefs = tag, beliefs
                corrector.adopt(lookup)
            if self.size > _MANY_ITEMS:
                await call(return_free_memory)

    def _take_notes(self) -> None:
        if self.corrector and self.corrector.notes:
            self._notes.append(self.corrector.take_notes())

    def _packed(self, notes: Notes, now: float) -> bytes:
        return pack_arrays(Sent(self._name, next(self._serials), notes.summed(now, self._rng)))
