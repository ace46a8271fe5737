"""Count what this worker has delivered: its own entries in the ledger."""

from collections.abc import Mapping

from pacerank.delivery.progress import Book, merge, post_totals
from pacerank.plan.meters import SESSIONS, Meters
from pacerank.plan.periods import Span
from pacerank.store.ledger import WORKERS
from pacerank.store.ledger_writer import LedgerWriter


class WorkerLedger(LedgerWriter):
    """Requests add to `totals`, by meter. They are posted to the books at each flush, and before
    the period, a flight or the plan changes."""

    def __init__(self) -> None:
        super().__init__(WORKERS)
        self.totals: list[float] = []
        self.span = Span(0.0, 0.0)  # within which `totals` may be added to
        self._meters: Meters | None = None
        self._opened = 0.0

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
            post_totals(self._meters, self.totals, self._opened, self.book)
        self._meters, self.span = None, Span(0.0, 0.0)

    def enter(self, books: Mapping[Span | None, Book], period: Span, time: float) -> None:
        """Add a session that another process has counted."""
        self.entry(period).first = self.entry(period).first or time
        for span, book in books.items():
            merge(self.book(span), book)
