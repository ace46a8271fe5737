"""The job's task of learning: take the workers' sums, run the learner, publish and store.

A *batch* is the sums that one worker sends at one time, and each round takes the new batches. The
learner's state has a *cursor*, which is the last batch that it has read.
"""

import logging
import math
import time
from collections.abc import Iterator

import numpy as np

from pacerank.learning.beliefs import Beliefs
from pacerank.learning.report import Learned
from pacerank.learning.sums import Keys, Sums
from pacerank.plan.plan import Plan
from pacerank.store.array_records import pack_arrays
from pacerank.store.learning import STATE, SUMS, LearnerStore, State
from pacerank.store.pieces import NO_RECORD
from pacerank.store.records import DamagedError
from pricing_job.notices import Notices
from pricing_job.publisher import Publisher

_SHORTEST_ROUND = 1.0  # seconds from the start of one round to the next, at least
_IDLE_ROUND = 60.0  # a round runs this often even with no sums, so that items age and are forgotten
# After a round, learning rests for this many times the round's length, up to this many seconds.
_REST = 2.0
_LONGEST_REST = 1.0
_SAVING = 500_000  # the mean bytes a second of saving, which the store has to log and replicate
_LONGEST_UNSAVED = 120.0  # the most seconds between saves, however large the state is
_SAVING_AT_A_TIME = 0.1  # seconds, after which the job's other work has its turn
_FEWEST_STEPS = 4  # steps of a save in each turn, at least, so that a small state takes one turn
_MOST_WRITERS = 10_000  # the most workers whose last batch's serial number is remembered
_MOST_BATCHES = 2_000  # the most batches that one round takes
_MOST_FAILURES = 3  # after this many failed rounds in a row, the state is blamed and not the sums
logger = logging.getLogger("pacerank.job")


class Teacher:
    """Runs the learner and saves its state.

    Every job holds a copy of the state, so that whichever survives a wipe of the store carries on.
    """

    def __init__(
        self, stored: LearnerStore, publisher: Publisher, notices: Notices, most_items: int
    ) -> None:
        self._stored = stored
        self._publisher = publisher
        self._notices = notices
        self._most = most_items
        self._state = State()
        # Identifies the stored state that was last read or written. With none, its digest is empty.
        self._state_mark = NO_RECORD
        self._is_saved = True  # true while a save is under way, too
        self._saving: Iterator[None] | None = None  # the steps that are left of a save
        self._plan: object = None  # the `learn` settings that the published beliefs follow
        self._asked: object = None  # the settings that the last round tried to follow
        self._due = 0.0
        self._save_due = 0.0
        self._learned_at = -math.inf
        self._failures = 0
        self.seconds = 0.0  # how long the last round took

    def copy(self) -> None:
        """Take the stored state, if it has changed since it was last read or written."""
        mark, state = self._stored.state(self._state_mark)
        if state:
            self._state = state
            self._saving = None
            self._is_saved = True
        elif not mark.digest:
            self._is_saved = False
        self._state_mark = mark

    def stand_by(self) -> None:
        """Stop learning. What this job has not saved will be replaced by the state of the job with
        the lease.
        """
        self._plan = None
        self._asked = None
        self._give_up_saving()
        self._publisher.stand_by()

    def is_due(self, plan: Plan) -> bool:
        return self._is_round_due(plan) or self._saving is not None

    def teach(self, plan: Plan, now: float, force: bool = False) -> None:
        """One round, if it is due and there is something to learn. Then some of the work of saving."""
        if force or self._is_round_due(plan):
            self._take_a_turn(plan, now)
        if force:
            self._save_now()
        else:
            self._save_a_little()

    def close(self) -> None:
        if self._asked and (self._saving or not self._is_saved):
            self.copy()  # it raises if a later release has stored its state meanwhile
            self._save_now()

    def _is_round_due(self, plan: Plan) -> bool:
        return time.monotonic() >= self._due or plan.learn != self._asked

    def _take_a_turn(self, plan: Plan, now: float) -> None:
        """Run one round, and set when the next is due, whether or not this one fails."""
        started = time.monotonic()
        self._asked = plan.learn
        try:
            self._follow_the_store(now)
            batches = self._new_sums(now)
            if batches or plan.learn != self._plan or abs(now - self._learned_at) > _IDLE_ROUND:
                self._round(plan, batches, now)
            else:
                self._publisher.catch_up(now)
        finally:
            self.seconds = time.monotonic() - started
            rest = min(_REST * self.seconds, _LONGEST_REST)
            self._due = started + max(_SHORTEST_ROUND, self.seconds + rest)

    def _save_now(self) -> None:
        self._give_up_saving()
        if not self._is_saved:
            for _ in self._steps_of_a_save():
                pass

    def _save_a_little(self) -> None:
        if not (self._saving or self._is_saved) and time.monotonic() >= self._save_due:
            self._saving = self._steps_of_a_save()
        # After long rounds, save for longer, so that a save ends soon even with few turns.
        deadline = time.monotonic() + max(_SAVING_AT_A_TIME, self.seconds / 10)
        saving = self._saving
        self._saving = None
        for step, _ in enumerate(saving or (), 1):
            if step >= _FEWEST_STEPS and time.monotonic() > deadline:
                self._saving = saving
                return

    def _steps_of_a_save(self) -> Iterator[None]:
        """Save the learner's state in steps, so that rounds of learning can go on between them.

        What is saved is the state as it was at the first step.
        """
        data = pack_arrays(self._state)
        cursor = self._state.cursor
        self._save_due = time.monotonic() + min(len(data) / _SAVING, _LONGEST_UNSAVED)
        self._is_saved = True
        try:
            mark = yield from self._stored.save(data)
        except Exception:
            self._is_saved = False
            raise
        if mark is None:
            self._is_saved = False
            return
        self._state_mark = mark
        self._stored.drop_what_is_saved(cursor)

    def _give_up_saving(self) -> None:
        if self._saving:
            self._saving = None
            self._is_saved = False

    def _follow_the_store(self, now: float) -> None:
        """Catch up with the store. What is damaged is deleted, and then written anew as after a wipe."""
        try:
            self.copy()
        except DamagedError:
            key = self._stored.discard_state()
            self._is_saved = False
            how = "went on from the job's copy" if self._state.learner.signals else "began afresh"
            self._notices.note("learning", f"{key} was damaged, so learning {how}", now)
        if not self._publisher.follow_the_store(now):
            self._plan = None
        if mended := self._stored.mend_sums():
            self._notices.note("learning", f"{mended} was damaged, and is written anew", now)

    def _new_sums(self, now: float) -> list[Sums]:
        """The batches after the cursor, which moves on. One that was sent twice is taken once."""
        state = self._state
        cursor = state.cursor
        serials = dict(state.serials)
        batches = []
        for cursor, sent in self._stored.sums(state.cursor):  # noqa: B007
            if sent is None:
                self._notices.note("learning", f"damaged entries of {SUMS} were left out", now)
            elif sent.serial > serials.get(sent.writer, 0):
                # Move the writer to the end, so that the longest silent are forgotten first.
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
        self._plan = None  # set again once published, so that a round that fails is repeated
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
        self._publisher.publish(beliefs, _with_events(batches), report, now)
        self._plan = plan.learn

    def _learn(
        self, state: State, plan: Plan, batches: list[Sums], now: float, is_current: bool
    ) -> tuple[Beliefs | None, dict[str, Learned]]:
        """Run the learner. Returns the beliefs to publish, or None to keep those in force, and the
        report.

        `is_current` says that the beliefs in force follow the plan's `learn` settings. They are
        then kept if the learner `stands_still`, which means that all events have stopped.
        """
        learner = state.learner
        learner.take(plan.learn, batches, now, self._most)
        stands_still = is_current and learner.stands_still
        beliefs = None if stands_still else learner.beliefs(plan.learn)
        return beliefs, learner.report(plan.learn)

    def _go_back(self) -> None:
        """Return to the stored state, since a failed round may have half changed this one.

        The sums of that round are skipped.
        """
        cursor = self._state.cursor
        self._state = State()
        self._state_mark = NO_RECORD
        self._saving = None
        self.copy()
        self._state.cursor = cursor
        self._is_saved = False


def _with_events(batches: list[Sums]) -> Keys:
    """The keys of the items that had events in these batches."""
    keys = [rows.keys for sums in batches for rows in sums.events.values()]
    return np.concatenate([np.zeros(0, np.uint64), *keys])
