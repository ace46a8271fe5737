"""Count what this worker has delivered: its own entries in the ledger."""

import uuid

from pacerank.delivery.progress import merge, post_totals
from pacerank.plan.meters import SESSIONS, Meters
from pacerank.plan.periods import Span
from pacerank.store.ledger import RUNNING, Entry, book_name, span_of
from pacerank.store.records import pack

_MOST_BOOKS = 2_000  # periods held through an outage


class WorkerLedger:
    """Requests add to `totals`, by meter. They are posted to the books at each flush, and before
    the period, a flight or the plan changes."""

    def __init__(self) -> None:
        self.writer = uuid.uuid4().hex[:16]
        self.totals: list[float] = []
        self.span = Span(0.0, 0.0)  # within which `totals` may be added to
        self.changed = False
        self._meters: Meters | None = None
        self._opened = 0.0
        self._entries = {RUNNING: Entry()}

    def open(self, meters: Meters, now: float) -> None:
        """Start adding up sessions from `now`."""
        self.post()
        self._meters, self._opened = meters, now
        self.totals, self.span = [0.0] * len(meters), meters.steady_span(now)

    def post(self) -> None:
        """Move `totals` into the books. The next session opens them anew, which notes its time."""
        if self._meters and self.totals[SESSIONS]:
            entry = self.entry(self._meters.plan.calendar.period_at(self._opened))
            entry.first = entry.first or self._opened
            post_totals(self._meters, self.totals, entry.sums, self._entries[RUNNING].sums)
        self._meters, self.span = None, Span(0.0, 0.0)

    def entry(self, period: Span | None) -> Entry:
        """The entry for a period, or the running one, to be added to."""
        self.changed = True
        if len(self._entries) > _MOST_BOOKS:
            del self._entries[next(name for name in self._entries if name != RUNNING)]
        return self._entries.setdefault(RUNNING if period is None else book_name(period), Entry())

    def packed(self) -> dict[str, bytes]:
        self.changed = False
        return {name: pack(entry) for name, entry in self._entries.items()}

    def forget_closed(self, now: float) -> None:
        """After a write, drop the periods that not even a late event can add to."""
        for name in [name for name in self._entries if name != RUNNING]:
            span = span_of(name)
            if not self.changed and now > span.end + 1.5 * span.seconds:
                del self._entries[name]

    def restart(self, folded: dict[str, Entry]) -> None:
        """Go on under a new name, less what the job folded when it gave this worker up for dead."""
        self.writer, self.changed = uuid.uuid4().hex[:16], True
        for name, entry in folded.items():
            if name in self._entries:
                merge(self._entries[name].sums, entry.sums, times=-1.0)
