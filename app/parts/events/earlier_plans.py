"""Keep the plans that were in force before, for the events of the pages that they ranked.

Their records come with the worker's copy of the ledger, so they are at hand while the store is
away. To compile a plan is to build its matcher. A few are kept compiled. Any other is compiled on a
thread, and only the events that need it wait.
"""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from app.errors import HttpError
from app.parts.events.matcher import EventMatcher
from app.parts.events.timeline import Reign, Timeline
from app.parts.ledger import WorkerLedger
from app.parts.link import HEARTBEAT, Round
from app.parts.part import Part
from pacerank.errors import InputError, StoreError
from pacerank.plan.meters import Meters
from pacerank.runtime.process import Clock
from pacerank.store.plans import KEPT_FOR, PLANS, PlanRecord
from pacerank.store.records import unpack
from pacerank.store.snapshot import Snapshot, read_plan_json
from pacerank.store.store import Store

# Limits on the plans that are kept compiled. The plan that was used last is kept even beyond them.
MOST_PLANS = 16
MOST_COMMITMENTS = 20_000
# How many of the latest plans are compiled early, since most late events are theirs.
_COMPILED_AHEAD = 2
_MOST_LOST = 1_000  # the most tags of lost plans that are remembered


class EarlierPlans(Part):
    """The part that keeps earlier plans.

    Receipts last for `memory` seconds. `known` gives the snapshot in force.
    """

    name = "plans"

    def __init__(
        self,
        store: Store,
        ledger: WorkerLedger,
        clock: Clock,
        memory: float,
        known: Callable[[], Snapshot | None],
    ) -> None:
        self._store = store
        self._ledger = ledger
        self._clock = clock
        self._memory = memory
        self._known = known
        self._timeline = Timeline({}, None, None)
        self._plan_json = ""  # of the plan that was in force when the timeline was made
        self._is_whole = False  # whether the timeline lacks no plan before that one
        # The tags of the plans that the store is known to lack. b"" stands for the plans from
        # before its oldest record.
        self._lost: set[bytes] = set()
        self._matchers: dict[bytes, EventMatcher] = {}  # by tag, with the most recently used last
        self._compiling = asyncio.Lock()
        self._ahead: asyncio.Task[None] | None = None
        self._memory_due = 0.0

    def find(self, tag: bytes, page_time: float, present: EventMatcher) -> Reign | None:
        """The plan that ranked a page, or None if the store must be asked first.

        `present` is the matcher of the plan in force. If the page's plan is lost, the plan that is
        nearest in time is used in its place.
        """
        timeline = self._timeline
        if timeline.tag_in_force != present.tag or not (tag or self._is_whole):
            return None
        reign = timeline.find(tag, page_time)
        if reign is None and tag in self._lost:
            return timeline.nearest(page_time)
        return reign

    async def look_for(self, flush: Round, wanted: list[tuple[bytes, float]]) -> None:
        """Ask the store for the plans of these tags and times, and give up on any it lacks."""
        epoch = await flush.call(self._store.ledger.epoch)
        is_read = await flush.call(partial(self._ledger.copy.refresh, self._clock()))
        await self._make_timeline(flush, is_whole=is_read)
        # Early in an epoch no plan is given up, since another process may yet write it back.
        if is_read and epoch.seconds > self._ledger.restating:
            if len(self._lost) > _MOST_LOST:
                self._lost.clear()
            self._lost.update(tag for tag, when in wanted if not self._timeline.find(tag, when))

    async def matcher_for(self, reign: Reign, present: EventMatcher) -> EventMatcher:
        if reign.tag == present.tag:
            return present
        matcher = self._matchers.get(reign.tag) or await asyncio.shield(self._compile(reign))
        self.keep(matcher)
        matcher.retire(reign.span, present.plan)
        return matcher

    def keep(self, matcher: EventMatcher) -> None:
        """Cache a matcher, dropping those that have gone unused the longest to make room."""
        matchers = self._matchers
        matchers.pop(matcher.tag, None)
        size = matcher.size + sum(other.size for other in matchers.values())
        while matchers and (len(matchers) >= MOST_PLANS or size > MOST_COMMITMENTS):
            size -= matchers.pop(next(iter(matchers))).size
        matchers[matcher.tag] = matcher

    async def flush(self, flush: Round) -> None:
        snapshot = self._known()
        if snapshot is None:
            return
        has_new_records = self._records().keys() != self._timeline.by_field.keys()
        if has_new_records or snapshot.plan_json != self._plan_json:
            await self._make_timeline(flush, is_whole=False)
            if self._ahead is None or self._ahead.done():
                self._ahead = asyncio.create_task(self._compile_ahead(snapshot))
        # If receipts last longer than the store usually keeps plans, ask it to keep them longer.
        if self._memory > KEPT_FOR and time.monotonic() > self._memory_due:
            await flush.call(partial(self._store.plans.keep_for, self._memory, self._clock()))
            self._memory_due = time.monotonic() + HEARTBEAT

    def _records(self) -> dict[str, bytes]:
        return self._ledger.copy.records(PLANS)

    async def _make_timeline(self, flush: Round, is_whole: bool) -> None:
        """Rebuild the timeline from the records of the plans.

        Each plan is recorded before the next is published. So if the plan in force has a record, no
        earlier plan is still to come.
        """
        snapshot = self._known()
        timeline = await flush.work(partial(Timeline, self._records(), snapshot, self._timeline))
        if timeline.by_field.keys() != self._timeline.by_field.keys():
            self._lost.clear()
        self._timeline = timeline
        self._plan_json = snapshot.plan_json if snapshot else ""
        self._is_whole = is_whole or timeline.has_plan_in_force

    async def _compile_ahead(self, in_force: Snapshot) -> None:
        """Compile the latest earlier plans before an event needs them.

        A failure is ignored here, and is reported when an event does need the plan.
        """
        plan = in_force.plan
        if not (plan.receipts or any(each.count == "observed" for each in plan.commitments)):
            return
        for reign in self._timeline.reigns[-_COMPILED_AHEAD - 1 : -1]:
            if reign.record and reign.end > self._clock() - self._memory:
                with suppress(HttpError):
                    await self._compile(reign)

    async def _compile(self, reign: Reign) -> EventMatcher:
        """Compile an earlier plan on a thread.

        Only one is compiled at a time, so that neither the work nor the memory grows with the
        number of requests that wait.
        """
        async with self._compiling:
            matcher = self._matchers.get(reign.tag)
            if matcher is None:
                try:
                    matcher = await asyncio.to_thread(_matcher_of, reign)
                except (InputError, StoreError) as error:
                    cause = f"an earlier plan cannot be read: {error}"
                    raise HttpError(503, f"events: none taken, since {cause}") from error
                self.keep(matcher)
            return matcher


def _matcher_of(reign: Reign) -> EventMatcher:
    plan = read_plan_json(unpack(reign.record, PlanRecord).plan_json)
    return EventMatcher(plan, reign.tag, Meters(plan).steady_span)
