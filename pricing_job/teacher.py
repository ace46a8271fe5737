"""The job's part in learning: take the workers' sums, run the learner, publish and store."""

import logging
import math
import time
import uuid

from pacerank.errors import StoreError
from pacerank.learning.sums import Sums
from pacerank.plan.plan import Plan
from pacerank.store.learning import State, StoredLearning, pack_arrays

_SHORTEST_ROUND = 1.0  # seconds
_IDLE_ROUND = 60.0  # with no sums, so that items still age and are forgotten
_BUSY = 1 / 3  # the most of its time that it spends on rounds
# Bytes a second. The store has to log and replicate them, and every worker to fetch the beliefs.
_PUBLISHING, _SAVING = 1_200_000, 500_000
_MOST_WRITERS = 10_000
_MOST_BATCHES = 2_000  # in one round
logger = logging.getLogger("pacerank.job")


class Teacher:
    """Every job holds a copy of the state, so that whichever survives a wipe of the store carries on."""

    def __init__(self, stored: StoredLearning, holder: str, most_items: int) -> None:
        self._stored, self._holder, self._most = stored, holder, most_items
        self._state, self._state_tag, self._beliefs_tag = State(), "", ""
        self._plan: object = None
        self._due = self._save_due = 0.0
        self._published = 0  # bytes
        self._learned_at, self._is_saved = -math.inf, True
        self.seconds = 0.0  # that its last round took

    def copy(self) -> bool:
        """Take the stored state, if it is another than the last. Returns whether the store has one."""
        tag, state = self._stored.state(self._state_tag)
        if state:
            self._state, self._state_tag, self._is_saved = state, tag, True
        return bool(tag)

    def stand_by(self) -> None:
        """What the job with the lease stores from now on replaces whatever this one has not stored."""
        self._plan = None

    def teach(self, plan: Plan, now: float, force: bool = False) -> None:
        started = time.monotonic()
        if not (force or started >= self._due or plan.learn != self._plan):
            return
        self._is_saved &= self.copy()
        batches = self._new_sums()
        is_published = self._stored.beliefs(self._beliefs_tag)[0] == self._beliefs_tag != ""
        is_current = is_published and plan.learn == self._plan
        if batches or not is_current or abs(now - self._learned_at) > _IDLE_ROUND:
            self._round(plan, batches, now, is_current)
        self.seconds = time.monotonic() - started
        self._due = started + max(
            _SHORTEST_ROUND, self.seconds / _BUSY, self._published / _PUBLISHING
        )
        if force or time.monotonic() >= self._save_due:
            self.save()

    def save(self) -> None:
        if self._is_saved:
            return
        data, tag = pack_arrays(self._state), uuid.uuid4().hex
        self._save_due = time.monotonic() + len(data) / _SAVING  # even if the store times out
        if self._stored.save(self._holder, tag, data, self._state.cursor):
            self._state_tag, self._is_saved = tag, True

    def _new_sums(self) -> list[Sums]:
        state, batches = self._state, list[Sums]()
        cursor, serials = state.cursor, dict(state.serials)
        for cursor, sent in self._stored.sums(state.cursor):  # noqa: B007
            if sent and sent.serial > serials.get(sent.writer, 0):
                serials.pop(sent.writer, None)
                serials[sent.writer] = sent.serial
                batches.append(sent.sums)
            if len(batches) >= _MOST_BATCHES:
                break
        state.cursor, state.serials = cursor, dict(list(serials.items())[-_MOST_WRITERS:])
        return batches

    def _round(self, plan: Plan, batches: list[Sums], now: float, is_current: bool) -> None:
        learner, tag = self._state.learner, uuid.uuid4().hex
        self._plan, self._learned_at, self._is_saved = plan.learn, now, False
        try:
            learner.take(plan.learn, batches, now, self._most)
            stands_still = is_current and learner.stands_still
            beliefs = None if stands_still else pack_arrays(learner.beliefs(plan.learn))
        except (ArithmeticError, LookupError, ValueError):  # prices must not wait on this
            logger.exception("learning failed, and starts again from what is stored")
            cursor, self._state, self._state_tag = self._state.cursor, State(), ""
            self.copy()
            self._state.cursor, self._is_saved = cursor, False
            return
        try:
            if (
                self._stored.publish(self._holder, tag, beliefs, learner.report(plan.learn))
                and beliefs
            ):
                self._beliefs_tag, self._published = tag, len(beliefs)
        except StoreError:
            self._beliefs_tag = ""
            raise
