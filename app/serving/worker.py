"""One serving process: the snapshot that it ranks by, and its parts."""

import asyncio
import time
from functools import partial
from typing import Any, NamedTuple

from app.errors import HttpError
from app.host.counters import CELLS
from app.host.shared_memory import SharedMemory
from app.parts.caps.part import WorkerCaps
from app.parts.events.earlier_plans import EarlierPlans
from app.parts.events.matcher import EventMatcher
from app.parts.events.part import WorkerEvents
from app.parts.experiment import WorkerExperiment
from app.parts.learning import WorkerLearning
from app.parts.ledger import Holdings, WorkerLedger
from app.parts.link import Link
from app.parts.page_log import WorkerPageLog
from app.parts.part import InForce
from app.parts.receipts.part import WorkerReceipts
from app.parts.sample.part import WorkerSample
from app.serving.follower import Follower
from app.serving.page_thread import PageThread
from app.serving.parts import Parts
from app.settings import AppSettings
from pacerank.delivery.stretches import quarter_at
from pacerank.errors import InputError
from pacerank.plan.meters import Meters
from pacerank.plan.periods import Span
from pacerank.plan.surface import Chances
from pacerank.ranking.page import Page
from pacerank.ranking.pipeline import CompiledPlan, Pipeline
from pacerank.ranking.room import NoRoom
from pacerank.runtime.process import Clock
from pacerank.sessions.request import Limits
from pacerank.store.plans import tag_of
from pacerank.store.snapshot import Snapshot
from pacerank.store.store import Store

_NO_TIME = Span(0.0, 0.0)
# A plan with more commitments than this is too slow to compile on the event loop.
_MOST_COMPILED_ON_THE_LOOP = 100
# The seconds that the host's other workers get to compile a plan, after the flush that brings it.
_WAIT_FOR_SIBLINGS = 2.0


class Current(NamedTuple):
    """All that a request needs from one version. It is replaced whole, so no reply mixes two."""

    snapshot: Snapshot
    pipeline: Pipeline
    event_matcher: EventMatcher


class _Compiled(NamedTuple):
    for_pages: CompiledPlan
    for_events: EventMatcher


class Worker:
    """One serving process. Its state is touched only on the event loop."""

    def __init__(self, settings: AppSettings, clock: Clock) -> None:
        if not settings.redis_url:
            raise InputError("PACERANK_REDIS_URL is not set; `pacerank serve` can start a store")
        self.settings = settings
        self.clock = clock
        self.store = Store(settings.redis_url, settings.namespace, settings.store_timeout)
        self.shared = SharedMemory(CELLS)
        self.link = Link(self.store.connection, self.shared)
        self.page_thread = PageThread()
        self._current: Current | None = None
        self._version = 0
        self._preparing = asyncio.Lock()  # so that an edit and a flush do not both compile a plan
        self._prepared: dict[str, _Compiled] = {}  # the next plan, by its JSON
        self._period = _NO_TIME  # the period in which the plan was compiled
        self._steady = _NO_TIME  # the ledger's present stretch, of which the parts have been told
        self._held: frozenset[str] = frozenset()  # the names whose prices an operator holds
        self.parts = Parts(on_change=self._renew_pipeline)
        self._add_parts()

    def _add_parts(self) -> None:
        """Add the parts, in the order in which they take their steps in a flush."""
        add = self.parts.add
        settings = self.settings
        store = self.store
        shared = self.shared
        clock = self.clock

        def workers() -> int:
            return self.ledger.workers

        def can_follow() -> bool:
            return self.prices.name not in self.parts.broken

        def seen() -> Chances:
            return self._current.snapshot.seen if self._current else {}

        self.ledger = add(WorkerLedger(store, shared, clock, settings.flush_every, self._holdings))
        add(WorkerExperiment(self.ledger.enter))
        self.receipts = add(WorkerReceipts(settings, store.receipt_keys, shared, clock))
        self.prices = add(
            Follower(
                settings,
                store,
                self.ledger,
                clock,
                known=self._known,
                take_up=self.take_up,
                tend=self._tend,
            )
        )
        self.plans = add(
            EarlierPlans(store, self.ledger, clock, settings.event_memory, self._known)
        )
        self.events = add(
            WorkerEvents(
                store.claims,
                shared,
                clock,
                settings.event_memory,
                count=self.parts.read_events,
                save=partial(self.parts.step, self.ledger),
                make_room=lambda flush: self.sample.make_room(flush),
                workers=workers,
            )
        )
        self.caps = add(WorkerCaps(store, self.ledger, self.events.pending, clock, can_follow))
        self.sample: WorkerSample = add(WorkerSample(settings, store, shared, workers))
        self.learning = add(
            WorkerLearning(store.learning, store.beliefs, clock, settings.flush_every, seen)
        )
        self.page_log: WorkerPageLog | None = None
        if settings.page_log:
            self.page_log = add(WorkerPageLog(settings.page_log, settings, shared, clock))

    @property
    def cells(self) -> Any:
        """This worker's counters, in the memory that the host's workers share."""
        return self.shared.cells

    @property
    def trouble(self) -> str | None:
        """What is wrong with the store, or None if the last round with it went well."""
        return self.link.trouble

    def current(self) -> Current | None:
        """The newest version that any worker on this host has seen."""
        if self.shared.version[0] > self._version and (snapshot := self.shared.snapshot()):
            self.adopt(snapshot)
        return self._current

    def ready(self) -> Current:
        """The `current` version. If there is none, it raises a 503 that says why."""
        if (current := self.current()) is None:
            why = self.trouble or self.parts.broken.get(self.prices.name)
            why = why or "the store has no plan; give --plan, or PUT /admin/plan"
            raise HttpError(503, f"not ready: {why}")
        return current

    def ready_at(self, now: float) -> Current:
        """The version to rank a page by. The parts are first told if a new stretch has begun."""
        current = self.current() or self.ready()
        if self._steady.start <= now < self._steady.end:
            return current
        plan = current.pipeline.compiled.plan
        if plan.families and not self._period.holds(now):
            # Compile the plan again in each period, so that values of `each` that did not come in
            # the last one make room for others.
            self._begin(current.snapshot, self._compile(current.snapshot))
        self.parts.turn(now)
        self._steady = current.pipeline.compiled.meters.steady_span(now).within(quarter_at(now))
        return self.ready()

    async def take_up(self, snapshot: Snapshot) -> None:
        """Put a snapshot in force. A new plan is compiled on a thread, while pages use the old."""
        async with self._preparing:
            if snapshot.version > self._version and not self._has_plan_of(snapshot):
                compiled = await asyncio.to_thread(self._compile, snapshot)
                self._prepared = {snapshot.plan_json: compiled}
                if len(compiled.for_pages.meters.commitments) > _MOST_COMPILED_ON_THE_LOOP:
                    await self._wait_for_siblings(snapshot, compiled.for_events.tag)
            self.adopt(snapshot)
            self._prepared = {}

    async def _wait_for_siblings(self, snapshot: Snapshot, tag: bytes) -> None:
        """Wait until the host's other workers have compiled this plan too, or have had time to.

        Once one worker has adopted it, no other may answer by an older version. So one that was not
        ready would have to compile it on its event loop.
        """
        self.shared.note_compiled(tag)
        deadline = time.monotonic() + self.settings.flush_every + _WAIT_FOR_SIBLINGS
        while self.shared.version[0] < snapshot.version and time.monotonic() < deadline:
            if self._current is None or self.shared.have_all_compiled(tag):
                return
            await asyncio.sleep(0.02)

    def adopt(self, snapshot: Snapshot) -> None:
        """Put a snapshot in force at once if it is newer, and show it to the host's workers."""
        if snapshot.version <= self._version:
            return
        old = self._current
        if old and self._has_plan_of(snapshot):
            pipeline = self._pipeline(old.pipeline.compiled, snapshot)
            self._current = Current(snapshot, pipeline, old.event_matcher)
        else:
            prepared = self._prepared.pop(snapshot.plan_json, None)
            self._begin(snapshot, prepared or self._compile(snapshot))
        self._version = snapshot.version
        self.shared.post(snapshot)

    def close(self) -> None:
        if self.page_log:
            self.page_log.close()
        self.page_thread.close()
        self.link.close()
        self.shared.close()
        self.store.connection.close()

    def _tend(self) -> None:
        self.shared.mend()
        if self._current and self._current.snapshot.held(self.clock()) != self._held:
            self._renew_pipeline()  # a hold has lapsed

    def _known(self) -> Snapshot | None:
        current = self.current()
        return current.snapshot if current else None

    def _has_plan_of(self, snapshot: Snapshot) -> bool:
        return self._current is not None and self._current.snapshot.plan_json == snapshot.plan_json

    def _compile(self, snapshot: Snapshot) -> _Compiled:
        """Compile a snapshot's plan. Any thread may call this."""
        plan = snapshot.plan
        compiled = CompiledPlan(plan, Limits(self.settings.max_items, self.settings.max_slots))
        matcher = EventMatcher(plan, tag_of(snapshot.plan_json), compiled.meters.steady_span)
        return _Compiled(compiled, matcher)

    def _begin(self, snapshot: Snapshot, compiled: _Compiled) -> None:
        """Start to rank by a newly compiled plan, and tell the parts of it."""
        now = self.clock()
        plan = compiled.for_pages.plan
        meters = compiled.for_pages.meters
        # Give meters at once to the values of `each` that have had candidates, or have a price.
        if self._current:
            meters.admit(self._current.pipeline.compiled.meters.members_offered())
            if not self._has_plan_of(snapshot):
                self.parts.attempt(self.plans, self.plans.keep, self._current.event_matcher)
        meters.admit(snapshot.prices)
        tag = f"{int.from_bytes(compiled.for_events.tag):x}"
        self.parts.begin(InForce(plan, meters, tag), now)
        pipeline = self._pipeline(compiled.for_pages, snapshot)
        self._current = Current(snapshot, pipeline, compiled.for_events)
        self._period = plan.calendar.period_at(now)
        self._steady = _NO_TIME

    def _renew_pipeline(self) -> None:
        if old := self._current:
            pipeline = self._pipeline(old.pipeline.compiled, old.snapshot)
            self._current = old._replace(pipeline=pipeline)

    def _pipeline(self, compiled: CompiledPlan, snapshot: Snapshot) -> Pipeline:
        self._held = snapshot.held(self.clock())
        are_caps_kept = self.parts.broken.keys().isdisjoint([self.caps.name, self.ledger.name])
        # With `NoRoom`, every cap is taken to be used up.
        room = self.caps.room if are_caps_kept else NoRoom()
        correct = partial(self._correct, compiled.meters) if compiled.plan.learn else None
        return Pipeline(compiled, snapshot.prices, room, self._held, correct, snapshot.seen)

    def _correct(self, meters: Meters, page: Page) -> bytes | None:
        return self.parts.attempt(self.learning, self.learning.correct, page, meters)

    def _holdings(self) -> Holdings | None:
        """The allowances of hard caps that this worker holds, for the ledger to write."""
        return self.parts.attempt(self.caps, self.caps.holdings)
