"""The job's task of learning: take the workers' sums, run the learner, publish and store."""

import logging
import math
import time

from pacerank.learning.report import Learned
from pacerank.learning.sums import Sums
from pacerank.plan.plan import Plan
from pacerank.store.learning import BELIEFS, STATE, SUMS, LearnerStore, State, pack_arrays
from pacerank.store.records import DamagedError
from pricing_job.notices import Notices

_SHORTEST_ROUND = 1.0  # seconds
_IDLE_ROUND = 60.0  # with no sums, so that items still age and are forgotten
_BUSY = 1 / 3  # the most of its time that it spends on rounds
# Bytes a second. The store has to log and replicate them, and every worker to fetch the beliefs.
_PUBLISHING, _SAVING = 1_200_000, 500_000
_MOST_WRITERS = 10_000
_MOST_BATCHES = 2_000  # in one round
_MOST_FAILURES = 3  # rounds in a row, after which the state is suspected, and not the sums
logger = logging.getLogger("pacerank.job")


class Teacher:
    """Every job holds a copy of the state, so that whichever survives a wipe of the store carries on."""

    def __init__(self, stored: LearnerStore, notices: Notices, most_items: int) -> None:
        self._stored = stored
        self._notices = notices
        self._most = most_items
        self._state = State()
        self._state_mark = self._beliefs_mark = ""
        self._is_saved = True
        self._plan: object = None  # the settings that the published beliefs follow
        self._asked: object = None  # those that it last tried to follow
        self._due = self._save_due = 0.0
        self._published = 0  # bytes
        self._learned_at = -math.inf
        self._failures = 0
        self.seconds = 0.0  # that its last round took

    def copy(self) -> None:
        """Take the stored state, if it is another than the last."""
        mark, state = self._stored.state(self._state_mark)
        if state:
            self._state = state
            self._is_saved = True
        elif not mark:
            self._is_saved = False
        self._state_mark = mark

    def stand_by(self) -> None:
        """What the job with the lease stores from now on replaces whatever this one has not stored."""
        self._plan = self._asked = None

    def is_due(self, plan: Plan) -> bool:
        return time.monotonic() >= self._due or plan.learn != self._asked

    def teach(self, plan: Plan, now: float, force: bool = False) -> None:
        """One round, if there is something to learn. One that fails waits its turn like any other."""
        started = time.monotonic()
        self._asked = plan.learn
        try:
            self._follow_the_store(now)
            batches = self._new_sums(now)
            if batches or plan.learn != self._plan or abs(now - self._learned_at) > _IDLE_ROUND:
                self._round(plan, batches, now)
        finally:
            self.seconds = time.monotonic() - started
            self._due = started + max(
                _SHORTEST_ROUND, self.seconds / _BUSY, self._published / _PUBLISHING
            )
        if force or time.monotonic() >= self._save_due:
            self._save()

    def close(self) -> None:
        if self._asked and not self._is_saved:
            self.copy()  # it raises if a later release has stored its state meanwhile
            self._save()

    def _save(self) -> None:
        if self._is_saved:
            return
        data = pack_arrays(self._state)
        self._save_due = time.monotonic() + len(data) / _SAVING  # even if the store times out
        if mark := self._stored.save(data, self._state.cursor):
            self._state_mark = mark
            self._is_saved = True

    def _follow_the_store(self, now: float) -> None:
        """What is damaged is deleted, and so is written anew, as after a wipe."""
        try:
            self.copy()
        except DamagedError:
            self._stored.discard(STATE)
            self._is_saved = False
            how = "went on from the job's copy" if self._state.learner.signals else "began afresh"
            self._notices.note("learning", f"{STATE} was damaged, so learning {how}", now)
        try:
            mark = self._stored.check_beliefs(self._beliefs_mark)
        except DamagedError:
            self._stored.discard(BELIEFS)
            mark = ""
            self._notices.note("learning", f"{BELIEFS} was damaged, and is written anew", now)
        if not mark or mark != self._beliefs_mark:
            self._plan = None
        if key := self._stored.mend_sums():
            self._notices.note("learning", f"{key} was damaged, and is written anew", now)

    def _new_sums(self, now: float) -> list[Sums]:
        state = self._state
        cursor = state.cursor
        serials = dict(state.serials)
        batches = []
        for cursor, sent in self._stored.sums(state.cursor):  # noqa: B007
            if sent is None:
                self._notices.note("learning", f"damaged entries of {SUMS} were left out", now)
            elif sent.serial > serials.get(sent.writer, 0):
                serials.pop(sent.writer, None)
                serials[sent.writer] = sent.serial
                batches.append(sent.sums)
            if len(batches) >= _MOST_BATCHES:
                break
        state.cursor = cursor
        state.serials = dict(list(serials.items())[-_MOST_WRITERS:])
        return batches

    def _round(self, plan: Plan, batches: list[Sums], now: float) -> None:
        is_current = plan.learn == self._plan
        self._plan = None  # until it has published, so that a round that fails is made again
        self._is_saved = False
        try:
            beliefs, report = self._learn(self._state, plan, batches, now, is_current)
        except Exception as error:
            self._go_back()
            self._failures += 1
            if self._failures < _MOST_FAILURES:
                raise
            fresh = State(cursor=self._state.cursor, serials=self._state.serials)
            beliefs, report = self._learn(fresh, plan, batches, now, is_current=False)
            self._state = fresh
            logger.error("the learner failed on its stored state", exc_info=error)
            self._notices.note("learning", f"{STATE} was of no use, so learning began afresh", now)
            self._failures = 0
        if batches:
            self._failures = 0
        self._learned_at = now
        self._beliefs_mark = self._stored.publish(beliefs, report)
        self._plan = plan.learn
        if beliefs:
            self._published = len(beliefs)

    def _learn(
        self, state: State, plan: Plan, batches: list[Sums], now: float, is_current: bool
    ) -> tuple[bytes | None, dict[str, Learned]]:
        """The beliefs to publish, unless those in the store had better stay, and the report."""
        learner = state.learner
        learner.take(plan.learn, batches, now, self._most)
        stands_still = is_current and learner.stands_still
        beliefs = None if stands_still else pack_arrays(learner.beliefs(plan.learn))
        return beliefs, learner.report(plan.learn)

    def _go_back(self) -> None:
        """A failed round may have changed the state half-way. Take the stored one, and skip the sums."""
        cursor = self._state.cursor
        self._state = State()
        self._state_mark = ""
        self.copy()
        self._state.cursor = cursor
        self._is_saved = False
