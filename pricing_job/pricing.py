"""The job's task of pricing: read the sample and the ledger, decide, publish."""

import logging
import math
import time
from collections.abc import Callable
from typing import Literal

from pacerank.delivery.cost_units import unit_start
from pacerank.delivery.progress import Progress
from pacerank.delivery.projection import JobReport, TracePoint
from pacerank.errors import StoreError
from pacerank.pacing.policy import Decision, Memory
from pacerank.plan.meters import Meters
from pacerank.plan.plan import Plan
from pacerank.plan.surface import Chances
from pacerank.runtime.process import Clock
from pacerank.sessions.matching import gate_states
from pacerank.solver.cluster import ClusterError
from pacerank.store.job_state import MEMORY
from pacerank.store.snapshot import Snapshot
from pacerank.store.store import Store
from pricing_job.archive import Archive
from pricing_job.archive_reader import ArchiveReader
from pricing_job.bookkeeper import Bookkeeper
from pricing_job.lease import Lease
from pricing_job.metrics import JobMetrics
from pricing_job.notices import Notices
from pricing_job.pricer import Pricer
from pricing_job.sample_reader import SampleReader
from pricing_job.settings import JobSettings
from pricing_job.values import Values, published

# How a turn of pricing ended. It is "held" if an operator holds all prices, and "overtaken" if
# another job has taken the lease or someone else has published first.
Outcome = Literal["published", "unchanged", "held", "overtaken", "standby", "idle"]
_MOST_FAILURES = 2  # after this many failures in a row, pricing rests between tries
REST = 1.5  # the shortest such rest, in seconds
logger = logging.getLogger("pacerank.job")


class Pricing:
    """Decides prices, and publishes them by compare-and-set on the snapshot that a run began with.

    `snapshot` is the one that its last run left in force, and `due` is when it means to run next.
    """

    def __init__(
        self,
        store: Store,
        books: Bookkeeper,
        lease: Lease,
        notices: Notices,
        settings: JobSettings,
        metrics: JobMetrics,
        clock: Clock,
        is_stopping: Callable[[], bool],
    ) -> None:
        self._store = store
        self._books = books
        self._lease = lease
        self._notices = notices
        self._settings = settings
        self._metrics = metrics
        self._clock = clock
        self._archive = Archive.of(settings)
        self._archived = ArchiveReader(settings.scheduler, is_stopping)
        self._memory = Memory()  # a copy, from which a wiped store is restored
        self._pricer: Pricer | None = None
        self._held_names: frozenset[str] = frozenset()
        self._gates: list[bool] = []
        self._values = Values()
        self._failures = 0
        self.failed_at = -math.inf
        self.snapshot: Snapshot | None = None
        self.due = 0.0

    @property
    def keeps_failing(self) -> bool:
        return self._failures >= _MOST_FAILURES

    def is_resting(self, now: float) -> bool:
        return self.keeps_failing and self.failed_at <= now < self.due

    def is_due(self, snapshot: Snapshot, now: float) -> bool:
        """Whether it is time to run, or someone else has changed the snapshot."""
        changed = snapshot is not self.snapshot or self._held_names != snapshot.held(now)
        return changed or now >= self.due or self._pricer is None or self._failures > 0

    def run(self, snapshot: Snapshot) -> Outcome:
        started = time.monotonic()
        self.snapshot = snapshot
        self._held_names = snapshot.held(self._clock())
        self.due = 0.0
        try:
            self._mend(self._clock())
            outcome = self._run_on_stored_or_fresh_memory(snapshot)
        except Exception as error:
            if not isinstance(error, StoreError):
                self._pricer = None  # start again from what is stored
            self._failures += 1
            self.failed_at = self._clock()
            # Rest for twice as long as the failure took, so that the other tasks get most of the
            # time.
            if self.keeps_failing:
                self.due = self.failed_at + max(REST, 2 * (time.monotonic() - started))
            raise
        self._failures = 0
        self._metrics.runs.labels(outcome).inc()
        return outcome

    def stand_by(self) -> None:
        self._pricer = None

    def copy(self) -> Memory:
        """The stored memory, or failing that the last copy of it."""
        self._memory = self._store.job_state.memory(Memory) or self._memory
        return self._memory

    def close(self) -> None:
        # A standby writes nothing, since the job with the lease has the same sessions.
        if self._archive and self._pricer:
            self._archive.flush()
        self._archived.close()

    def _mend(self, now: float) -> None:
        """Repair the job's stored records and the sample, and give notice of what was wrong."""
        findings = self._store.job_state.mend(Memory)
        for key in findings.damaged:
            self._notices.note("pricing", f"{key} was damaged, and is written anew", now)
        for why in findings.later.values():
            self._notices.note("pricing", f"{why}, and prices without it", now)
        for key in self._store.sample.mend():
            self._notices.note("sample", f"{key} was damaged, and is written anew", now)

    def _run_on_stored_or_fresh_memory(self, snapshot: Snapshot) -> Outcome:
        """Run with the stored memory, and with a fresh one if runs keep failing.

        A stored memory can decode and still hold nonsense. It is discarded only if a run works
        without it.
        """
        try:
            return self._run(snapshot, self.copy)
        except (ArithmeticError, LookupError, ValueError) as error:
            if not self._failures:
                raise
            self._pricer = None
            fresh = Memory()
            outcome = self._run(snapshot, lambda: fresh)
            self._memory = fresh
            logger.error("the policy failed on its stored memory", exc_info=error)
            text = f"{MEMORY} was of no use, so the traffic is learned afresh"
            self._notices.note("pricing", text, self._clock())
            return outcome

    def _run(self, snapshot: Snapshot, memory: Callable[[], Memory]) -> Outcome:
        plan = self._values.written_out(snapshot.plan, self._books, self._clock())
        pricer = self._pricer_for(plan, memory)
        pricer.reader.refresh(self._clock())
        now = self._clock()
        progress = self._progress_with_costs(pricer, snapshot, now)
        decision, report = self._decide(pricer, snapshot, progress, now)
        decision.prices = published(snapshot.plan, decision.prices)
        report.warnings += self._archived.warnings
        report.last_kept = self._books.last_outcomes
        self._metrics.seconds.observe(report.solve_seconds)
        self._metrics.gap.set(report.gap)
        report.due = now + pricer.wait(decision, progress, now, self._settings.price_every)

        if not self._lease.take():
            self._pricer = None
            return "overtaken"
        outcome = self._publish(snapshot, decision, pricer.seen, now)
        if outcome != "overtaken":
            prices = snapshot.prices if outcome == "held" else decision.prices
            self._save(pricer, report, pricer.point(progress, prices, now))
        return outcome

    def _pricer_for(self, plan: Plan, memory: Callable[[], Memory]) -> Pricer:
        """The last run's pricer, or a new one if the plan has changed or a gate has gone on or off.

        The compiled sample lacks the items that gates and block lists keep off pages. So it is read
        again when the flight of one of those starts or ends.
        """
        gates = gate_states(plan, self._clock())
        if self._pricer and (self._pricer.meters.plan, self._gates) == (plan, gates):
            return self._pricer
        started = time.monotonic()
        self._gates = gates
        meters = Meters(plan)
        if self._archive and self._pricer is None:
            self._archive.resume()
        sample = self._store.sample
        reader = SampleReader(sample, meters, self._settings, self._metrics, self._archive)
        self._pricer = Pricer(meters, reader, self._store, memory())
        reader.refresh(self._clock())
        self._values.rest(time.monotonic() - started)
        return self._pricer

    def _progress_with_costs(self, pricer: Pricer, snapshot: Snapshot, now: float) -> Progress:
        """Record what the prices have cost since the last run, and return the ledger's sums.

        The last run may have been in the period before this one.
        """
        plan = pricer.meters.plan
        period = plan.calendar.period_at(now)
        progress = self._books.progress(plan, now)
        pricer.learn_seen(snapshot, progress)
        last = pricer.report
        rates = pricer.reader.costs(snapshot.prices, last.time if last else period.start, now)
        # `rates` are costs per session, in this plan's objective. So the earlier period is charged
        # only if the objective has not changed since the last run.
        if last and not period.holds(last.time) and last.time >= unit_start(plan):
            before = self._books.progress(plan, last.time)
            self._books.enter_costs(pricer.meters, before, rates, now)
        self._books.enter_costs(pricer.meters, progress, rates, now)
        return progress

    def _decide(
        self, pricer: Pricer, snapshot: Snapshot, progress: Progress, now: float
    ) -> tuple[Decision, JobReport]:
        """Decide prices on the archive, if that is wanted and works, and else on the live sample."""
        if self._archive and self._settings.from_archive:
            try:
                archived = self._archived.traffic(
                    self._archive.recent_files(now), pricer.meters, now
                )
                return pricer.decide(snapshot, progress, archived, now)
            except ClusterError as error:
                self._archived.give_up(error, now)
        return pricer.decide(snapshot, progress, None, now)

    def _publish(
        self, snapshot: Snapshot, decision: Decision, seen: Chances, now: float
    ) -> Outcome:
        if snapshot.holds_all(now):
            return "held"
        # After a new plan or a hold, the job publishes its first prices even if they are unchanged,
        # so that the snapshot names the job as their source.
        is_first = snapshot.source != "job" and bool(decision.projections)
        if decision.prices == snapshot.prices and seen == snapshot.seen and not is_first:
            return "unchanged"
        new = snapshot.priced(self._clock(), decision.prices, seen)
        if not self._store.snapshots.swap(snapshot, new, self._lease.holder):
            return "overtaken"
        self.snapshot = new
        return "published"

    def _save(self, pricer: Pricer, report: JobReport, point: TracePoint | None) -> None:
        state = self._store.job_state
        state.save(self._lease.holder, pricer.memory, report, point)
        pricer.report = report
        self.due = report.due
        # These records expire after so many seconds, unless a later run renews them.
        lasting = 60 + 3 * self._settings.price_every
        state.set_signal_limits(pricer.reader.signal_limits(), lasting)
        state.set_rare(pricer.reader.rare_accounts(), lasting)
