"""Count what this worker has delivered: its own sheets of the ledger."""

from pacerank.delivery.progress import sums_of
from pacerank.delivery.slots import SlotTally
from pacerank.delivery.stretches import quarter_at
from pacerank.plan.meters import SESSIONS, Meters
from pacerank.plan.periods import Span
from pacerank.store.ledger import WORKERS
from pacerank.store.ledger_writer import LedgerWriter


class WorkerLedger(LedgerWriter):
    """Requests add to `totals`, by meter, and note their time in `last`. The totals are posted to a
    stretch at each flush, and before the stretch ends or the plan changes."""

    def __init__(self) -> None:
        super().__init__(WORKERS)
        self.totals: list[float] = []
        self.slots = SlotTally()  # likewise, under `receipts`
        self.span = Span(0.0, 0.0)  # within which `totals` may be added to
        self.last = 0.0
        self._meters: Meters | None = None
        self._opened = 0.0

    def open(self, meters: Meters, now: float) -> None:
        """Start adding up sessions from `now`."""
        self.post()
        self._meters, self._opened, self.last = meters, now, now
        self.totals = [0.0] * len(meters)
        self.span = meters.steady_span(now).within(quarter_at(now))

    def post(self) -> None:
        """Move `totals` into a stretch. The next session opens them anew, which notes its time."""
        if self._meters and self.totals[SESSIONS]:
            sums = sums_of(self._meters, self.totals) | self.slots.drain()
            self.add(self.span, self._opened, self.last, sums)
        self._meters, self.span = None, Span(0.0, 0.0)
