"""The state of one serving process: the snapshot that it ranks by, and what it has counted."""

import random
import zlib
from typing import NamedTuple

from app.errors import HttpError
from app.host.counters import CELLS
from app.host.shared_memory import SharedMemory
from app.parts.caps.allowances import Allowances
from app.parts.events.matcher import EventMatcher
from app.parts.events.pending import PendingEvents
from app.parts.learning import WorkerLearning
from app.parts.ledger import WorkerLedger
from app.parts.receipts.keyring import Keyring
from app.parts.receipts.layout import Receipts
from app.parts.sample.sampler import Samplers
from app.serving.page_thread import PageThread
from app.settings import AppSettings
from pacerank.errors import InputError
from pacerank.plan.periods import Span
from pacerank.plan.plan import Plan
from pacerank.ranking.pipeline import CompiledPlan, Pipeline
from pacerank.ranking.shown import ShownReader
from pacerank.runtime.process import Clock
from pacerank.sessions.request import Limits
from pacerank.store.snapshot import Snapshot
from pacerank.store.store import Store


class Current(NamedTuple):
    """All that a request needs from one version. It is replaced whole, so no reply mixes two."""

    snapshot: Snapshot
    pipeline: Pipeline
    event_matcher: EventMatcher


class Worker:
    """Its state is touched on the event loop alone."""

    def __init__(self, settings: AppSettings, clock: Clock) -> None:
        if not settings.redis_url:
            raise InputError("PACERANK_REDIS_URL is not set; `pacerank serve` can start a store")
        self.settings, self.clock = settings, clock
        self.store = Store(settings.redis_url, settings.namespace, settings.store_timeout)
        self.seed = settings.load_plan()
        self.limits = Limits(settings.max_items, settings.max_slots)
        self.shared = SharedMemory(CELLS)
        self.cells = self.shared.cells
        self.ledger = WorkerLedger()
        self.allowances = Allowances()
        self.samplers = Samplers(settings.sample_size / 2, random.Random())
        self.pending = PendingEvents()
        self.receipts = Receipts(Keyring(settings, self.shared), settings.event_memory)
        self.learning = WorkerLearning(self.store.learning, settings.flush_every)
        self.page_thread = PageThread()
        self.trouble: str | None = "starting"  # why the store is not in step, if it is not
        self.store_full = False
        self.signal_limits: dict[str, float] = {}  # the job's limits on what a session can yield
        self.plan_tag = ""  # the same on all workers that rank by the same plan
        self._current: Current | None = None
        self._version = 0
        self._period = Span(0.0, 0.0)  # in which the plan was compiled
        self._held: frozenset[str] = frozenset()

    def current(self) -> Current | None:
        """The newest version that any worker on this host has seen."""
        if self.shared.version[0] > self._version and (snapshot := self.shared.snapshot()):
            self.adopt(snapshot)
        return self._current

    @property
    def gives_receipts(self) -> bool:
        return self._current is not None and self._current.snapshot.plan.receipts

    def ready(self) -> Current:
        """The same, or a 503 that says why there is none."""
        if (current := self.current()) is None:
            why = self.trouble or "the store has no plan; give --plan, or PUT /admin/plan"
            raise HttpError(503, f"not ready: {why}")
        return current

    def adopt(self, snapshot: Snapshot) -> None:
        if snapshot.version <= self._version:
            return
        old = self._current
        if old and old.snapshot.plan_json == snapshot.plan_json:
            compiled, event_matcher = old.pipeline.compiled, old.event_matcher
        else:
            compiled, event_matcher = self._compile(snapshot.plan)
            self.ledger.begin(snapshot.plan, self.clock())
            self.plan_tag = f"{zlib.crc32(snapshot.plan_json.encode()):x}"
        self._current = Current(snapshot, self._pipeline(compiled, snapshot), event_matcher)
        self._version = snapshot.version
        self.shared.post(snapshot)

    def open(self, current: Current, now: float) -> Current:
        """Start counting sessions from `now`, by the version that this returns."""
        if current.snapshot.plan.families and not self._period.holds(now):
            # Values that did not come in the last period make room for others.
            compiled, event_matcher = self._compile(current.snapshot.plan)
            pipeline = self._pipeline(compiled, current.snapshot)
            self._current = current = Current(current.snapshot, pipeline, event_matcher)
        meters = current.pipeline.compiled.meters
        self.ledger.open(meters, now)
        self.allowances.open(meters, now)
        if self.ledger.has_lapsed(now):
            self.allowances.withdraw(everything=True)
        return current

    def end_lapsed_holds(self) -> None:
        if (old := self._current) and old.snapshot.held(self.clock()) != self._held:
            self._current = old._replace(
                pipeline=self._pipeline(old.pipeline.compiled, old.snapshot)
            )

    def _compile(self, plan: Plan) -> tuple[CompiledPlan, EventMatcher]:
        compiled, self._period = (
            CompiledPlan(plan, self.limits),
            plan.calendar.period_at(self.clock()),
        )
        compiled.set_signal_limits(self.signal_limits)
        compiled.shown = ShownReader(plan) if plan.receipts else None
        compiled.corrector = self.learning.begin(compiled.meters)
        self.ledger.post()
        if self._current:
            old = self._current.pipeline.compiled.meters
            compiled.meters.admit(
                commitment.name for number in old.posted for commitment in old.members[number]
            )
        return compiled, EventMatcher(plan, compiled.meters.steady_span)

    def _pipeline(self, compiled: CompiledPlan, snapshot: Snapshot) -> Pipeline:
        self._held = snapshot.held(self.clock())
        self.allowances.open(compiled.meters, self.clock())
        return Pipeline(compiled, snapshot.prices, self.allowances, self._held)

    def mend_shared_memory(self) -> None:
        if self.shared.mend():
            self.cells = self.shared.cells

    def close(self) -> None:
        self.page_thread.close()
        self.shared.close()
        self.store.connection.close()
