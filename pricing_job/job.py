"""The job's three tasks: bookkeeping, learning and pricing. One's failure stops no other."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from pacerank.errors import InputError, StoreError
from pacerank.plan.plan import Plan
from pacerank.runtime.faults import Faults
from pacerank.runtime.process import Clock
from pacerank.store.beliefs import BeliefsWriter
from pacerank.store.learning import LearnerStore
from pacerank.store.receipt_keys import MadeKeys
from pacerank.store.records import UnreadableError
from pacerank.store.snapshot import Snapshot
from pacerank.store.store import Store
from pricing_job.bookkeeper import Bookkeeper
from pricing_job.lease import Lease
from pricing_job.metrics import JobMetrics
from pricing_job.notices import Notices
from pricing_job.pricing import REST, Outcome, Pricing
from pricing_job.publisher import Publisher
from pricing_job.settings import JobSettings
from pricing_job.teacher import Teacher

_COPY_EVERY = 30.0  # seconds between a standby's copies of what has been learned
_LEDGER_COPY = "the copy of the ledger"


class Job:
    """One pricing job.

    Any number may run. The one with the lease does the tasks, and the others stand by.
    """

    def __init__(
        self, settings: JobSettings, metrics: JobMetrics, clock: Clock = time.time
    ) -> None:
        if not settings.redis_url:
            raise InputError("--redis-url is required, or PACERANK_REDIS_URL")
        self._metrics = metrics
        self._clock = clock
        self.stop = threading.Event()
        self._store = store = Store(settings.redis_url, settings.namespace, settings.store_timeout)
        self._lease = Lease(store.job_state)
        self._faults = Faults()  # faults in the tasks, which the job with the lease reports
        # Faults in keeping the copies from which a wiped store is restored.
        self._copying = Faults()
        self._notices = Notices()
        self._books = Bookkeeper(store)
        learned = LearnerStore(store.connection, self._lease.holder)
        publisher = Publisher(BeliefsWriter(store.connection, self._lease.holder), self._notices)
        self._teacher = Teacher(learned, publisher, self._notices, settings.max_learned_items)
        self._pricing = Pricing(
            store,
            self._books,
            self._lease,
            self._notices,
            settings,
            metrics,
            clock,
            self.stop.is_set,
        )
        self._receipt_keys = MadeKeys()
        self._copied_at = -math.inf
        self._is_leading = False
        self._pricing_seconds = 0.0  # how long the last pricing run took
        self.snapshot: Snapshot | None = None
        # When the next pricing run is due, or for a standby, its next try for the lease.
        self.due = 0.0

    def tick(self, force: bool = False) -> Outcome:
        """Do the tasks that are due, or with `force` all of them. Returns what came of pricing.

        A failure of bookkeeping or pricing is raised, but only once the other tasks have had their turn.
        """
        now = self._clock()
        self._follow_the_store()
        with self._copying.guard("the copy of the receipts' keys"):
            self._receipt_keys = self._store.receipt_keys.merged(self._receipt_keys)
        if not self._is_leading or self.snapshot is None:
            self._stand_by(now)
            return "idle" if self._is_leading else "standby"
        try:
            return self._do_the_tasks(self.snapshot, now, force)
        finally:
            self.due = self._pricing.due
            self._report()
            if self._pricing.keeps_failing:  # so that a standby takes over, if there is one
                self._lease.give_up()

    def why_not_ready(self) -> str | None:
        """Why the job could not price now, or None.

        Call it after a tick. A standby counts as ready once it holds the ledger and has read the
        plan.
        """
        if self.snapshot is None or not self.snapshot.plan:
            return "the store has no plan"
        if not self._is_leading and _LEDGER_COPY in self._copying.current:
            return self._copying.current[_LEDGER_COPY]
        is_broken = self._is_leading and self._faults.current.keys() & {"bookkeeping", "pricing"}
        # A failure still counts for a while after it, in which pricing rests and does not try.
        if is_broken or 0 <= self._clock() - self._pricing.failed_at < 2 * REST:
            return "its last run failed; see its log"
        return None

    def close(self) -> None:
        self._pricing.close()
        self._books.leave(self._clock())
        with suppress(StoreError):
            self._teacher.close()
        self._lease.give_up()

    def _follow_the_store(self) -> None:
        """Read the snapshot and try for the lease. Every task needs both."""
        try:
            with self._noting("store"):
                self.snapshot = self._store.snapshots.follow(self.snapshot)
                self._is_leading = self._lease.take()
        except UnreadableError:
            self._report()
            raise
        self._metrics.leader.set(self._is_leading)

    def _stand_by(self, now: float) -> None:
        self._pricing.stand_by()
        self._teacher.stand_by()
        self.due = now + 1
        with self._copying.guard(_LEDGER_COPY):
            self._books.copy(now)
        if not self._is_leading and abs(now - self._copied_at) > _COPY_EVERY:
            self._copied_at = now
            with self._copying.guard("the copy of what is learned"):
                self._pricing.copy()
                self._teacher.copy()

    def _do_the_tasks(self, snapshot: Snapshot, now: float, force: bool) -> Outcome:
        failure = None
        try:
            with self._noting("bookkeeping"):
                self._books.copy(now)
                self._books.close_ended(snapshot, now)
        except Exception as error:
            failure = error
        self._learn(snapshot.plan, now, force)
        outcome = self._price(snapshot, now, force)
        if failure:
            raise failure
        return outcome

    def _learn(self, plan: Plan, now: float, force: bool) -> None:
        if not plan.learn:
            self._faults.clear("learning")
        elif force or self._teacher.is_due(plan):
            with self._faults.guard("learning"):
                self._teacher.teach(plan, now, force)
            self._lease.allow_for(self._pricing_seconds + self._teacher.seconds)

    def _price(self, snapshot: Snapshot, now: float, force: bool) -> Outcome:
        if self._pricing.is_resting(now):
            return "standby"
        if not (force or self._pricing.is_due(snapshot, now)):
            return "idle"
        started = time.monotonic()
        try:
            with self._noting("pricing"):
                outcome = self._pricing.run(snapshot)
        finally:
            self.snapshot = self._pricing.snapshot
        self._pricing_seconds = time.monotonic() - started
        self._lease.allow_for(self._pricing_seconds + self._teacher.seconds)
        return outcome

    def _report(self) -> None:
        """Store what is broken in this job, for the status to show."""
        now = self._clock()
        broken = self._notices.current(now) | self._faults.current
        with suppress(StoreError):  # the next tick will meet the same error
            self._store.faults.report(self._lease.holder, broken, now)

    @contextmanager
    def _noting(self, name: str) -> Iterator[None]:
        """Record an error as the fault of the task `name`, and raise it. Success clears it."""
        try:
            yield
        except Exception as error:
            self._faults.note(name, error)
            raise
        self._faults.clear(name)
