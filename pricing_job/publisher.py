"""Keep the workers' beliefs in step with the learner's.

The store holds one *whole* copy of the beliefs, and the changes since. Only changes are sent,
unless the learned signals are different or it is not known what the workers have. A `Sender` picks
the changes for each round, and may put some off. Its `held` are the beliefs that the workers have.
"""

import math

import numpy as np

from pacerank.learning.beliefs import Beliefs
from pacerank.learning.changes import Sender
from pacerank.learning.report import Learned
from pacerank.learning.sums import Keys
from pacerank.plan.periods import DAY
from pacerank.store.beliefs import CHANGES, MOST_ENTRIES, REPORT, WHOLE, BeliefsWriter
from pacerank.store.records import DamagedError
from pricing_job.notices import Notices

# Beliefs count as at least this many bytes, so that small ones are seldom written whole.
_LEAST_WHOLE = 1 << 20
# The store keeps changes up to this many times the size of the whole. The whole is written anew
# once they are as large as it is, one round can add as much again, and the third part is for
# workers that lag.
_WHOLES_OF_CHANGES = 3
# The most bytes a second that are published for workers of an earlier release.
_FOR_OLDER_WORKERS = 1_200_000
_NO_KEYS = np.zeros(0, np.uint64)


class Publisher:
    """Writes the learner's beliefs and its report to the store, from which workers read them."""

    def __init__(self, stored: BeliefsWriter, notices: Notices) -> None:
        self._stored = stored
        self._notices = notices
        self._sender: Sender | None = None  # None unless this job knows what the workers have
        self._beliefs: Beliefs | None = None  # the learner's latest beliefs
        self._renewed_at = -math.inf
        # The beliefs that were last published for workers of an earlier release, and when.
        self._older_have: Beliefs | None = None
        self._older_served_at = -math.inf

    def stand_by(self) -> None:
        self._sender = None
        self._beliefs = None
        self._older_have = None

    def follow_the_store(self, now: float) -> bool:
        """Catch up with the store, and return whether it is as this job left it.

        What is damaged is deleted, so that it is written anew.
        """
        try:
            is_as_left = self._stored.is_report_as_left()
        except DamagedError:
            self._discard(REPORT, now)
            is_as_left = False
        try:
            if is_as_left and self._sender and self._stored.are_beliefs_as_left():
                return True
            self.stand_by()
            if held := self._stored.resume():
                self._sender = Sender(held, now)
        except DamagedError:
            self.stand_by()
            self._discard(WHOLE, now)
        return False

    def publish(
        self, beliefs: Beliefs | None, with_events: Keys, report: dict[str, Learned], now: float
    ) -> None:
        """Send workers the new beliefs, and store the report. With no `beliefs`, the last stay.

        `with_events` are the keys of the items that have just had events.
        """
        if beliefs:
            self._beliefs = beliefs
            self._send(beliefs, with_events, now)
        else:
            self._send_what_is_left(now)
        self._stored.put_report(report, now)
        self._renew_whole(now)
        self._serve_older_workers(now)

    def catch_up(self, now: float) -> None:
        """Send the changes to items' beliefs that earlier rounds of learning put off.

        Call it when there are no new events to learn from.
        """
        self._send_what_is_left(now)
        self._renew_whole(now)
        self._serve_older_workers(now)

    def _send_what_is_left(self, now: float) -> None:
        if self._beliefs and self._sender and self._sender.is_behind:
            self._send(self._beliefs, _NO_KEYS, now)

    def _send(self, beliefs: Beliefs, with_events: Keys, now: float) -> None:
        sender = self._sender
        # Left unset if the write fails, since it is then unknown what workers have.
        self._sender = None
        if sender and sender.held.signals == beliefs.signals:
            changes = sender.changes_toward(beliefs, with_events, now)
            if self._stored.append(changes, _WHOLES_OF_CHANGES * _size_of(beliefs)):
                self._sender = sender
        elif self._stored.start_over(beliefs):
            self._sender = Sender(beliefs, now)
            self._renewed_at = now

    def _renew_whole(self, now: float) -> None:
        """Store the whole beliefs again, once a day or when many changes have piled up.

        Then a worker that starts has few changes to read, and the record does not expire.
        """
        if self._sender is None:
            return
        held = self._sender.held
        is_outgrown = self._stored.size > _size_of(held) or self._stored.entries > MOST_ENTRIES // 4
        if (is_outgrown or abs(now - self._renewed_at) > DAY) and self._stored.renew_whole(held):
            self._renewed_at = now

    def _serve_older_workers(self, now: float) -> None:
        """Publish the beliefs for workers of an earlier release.

        Those fetch the whole beliefs each time, so the larger the beliefs, the less often this is
        done.
        """
        beliefs = self._beliefs
        if not self._stored.has_older_workers:
            self._older_have = None
        elif beliefs and beliefs is not self._older_have:
            seconds = _size_of(beliefs) / _FOR_OLDER_WORKERS
            if seconds < 1 or abs(now - self._older_served_at) >= seconds:
                self._older_served_at = now  # set first, so that a timeout is not retried at once
                if self._stored.put_for_older_workers(beliefs, now):
                    self._older_have = beliefs

    def _discard(self, key: str, now: float) -> None:
        self._stored.discard(key)
        what = key if key == REPORT else f"{key} or {CHANGES}"
        self._notices.note("learning", f"{what} was damaged, and is written anew", now)


def _size_of(beliefs: Beliefs) -> int:
    return max(_LEAST_WHOLE, len(beliefs.keys) * beliefs.row_bytes)
