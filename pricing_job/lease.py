"""The right to keep the books, learn and price, which one job holds at a time."""

import uuid
from contextlib import suppress

from pacerank.errors import StoreError
from pacerank.store.job_state import JobState

LEASE_SECONDS = 4.0


class Lease:
    def __init__(self, state: JobState) -> None:
        self._state = state
        self._seconds = LEASE_SECONDS
        self.holder = uuid.uuid4().hex

    def take(self) -> bool:
        """Take the lease, or extend it. False if another job has it."""
        return self._state.lease(self.holder, self._seconds)

    def allow_for(self, seconds: float) -> None:
        """From now on, take the lease for long enough to outlast work of this length."""
        self._seconds = max(LEASE_SECONDS, 3 * seconds)

    def give_up(self) -> None:
        with suppress(StoreError):
            self._state.lease(self.holder, 0)
