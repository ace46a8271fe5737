"""The most that hard caps let a floor reach. It follows from the ledger, with no forecast."""

from collections.abc import Sequence
from typing import NamedTuple

from pacerank.delivery.progress import Progress
from pacerank.plan.commitment import Commitment
from pacerank.plan.covering_caps import CoveringCaps
from pacerank.plan.periods import Calendar, Span


class Limit(NamedTuple):
    """Under this `cap`, a floor ends at `most` or less."""

    cap: Commitment
    most: float


class CapLimits:
    """Finds the floors that a hard cap on the same items has put out of reach."""

    def __init__(
        self, commitments: Sequence[Commitment], calendar: Calendar, progress: Progress
    ) -> None:
        self._commitments = commitments
        self._covering = CoveringCaps(commitments)
        self._calendar = calendar
        self._progress = progress

    def out_of_reach(self, floor: Commitment) -> Limit | None:
        """The tightest cap under which this floor cannot be kept, if there is one."""
        caps = (self._commitments[place] for place in self._covering.over(floor))
        limits = filter(None, (self._limit(floor, cap) for cap in caps))
        tightest = min(limits, key=lambda limit: limit.most, default=None)
        if tightest is None or floor.keeps(min(tightest.most, floor.at_least or 0.0)):
            return None
        return tightest

    def _limit(self, floor: Commitment, cap: Commitment) -> Limit | None:
        """The most that the floor can reach under this cap, or None if it sets no sure limit."""
        progress = self._progress
        end = progress.window(floor).end
        if cap.flight and not (cap.flight.start <= progress.now and end <= cap.flight.end):
            return None
        bound = cap.at_most or 0.0
        room = max(0.0, bound - progress.delivered(cap))
        room += bound * self._periods_in(cap, Span(progress.window(cap).end, end))
        counts_alike = (cap.signal, cap.of, cap.count) == (floor.signal, floor.of, floor.count)
        # A cap that counts something else limits the floor only once it is used up and shuts the
        # items out. Even then, a floor that is counted from events may still get late ones.
        if not counts_alike and (room or floor.count == "observed"):
            return None
        return Limit(cap, progress.delivered(floor) + room)

    def _periods_in(self, cap: Commitment, later: Span) -> int:
        """How many of the cap's periods begin in the span `later`, which starts where one does."""
        if later.seconds <= 0:
            return 0
        calendar = cap.calendar or self._calendar
        # A millisecond before the end is still within the span.
        last = calendar.period_at(later.end - 1e-3)
        return round((last.start - later.start) / calendar.seconds) + 1
