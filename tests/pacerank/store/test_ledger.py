import time

from pacerank import Plan
from pacerank.plan.periods import DAY
from pacerank.store.ledger import WORKERS
from pacerank.store.ledger_writer import LedgerWriter

NOW = time.time()
PLAN = Plan.parse("{objective: dwell, period: 1000d}")
PERIOD = PLAN.calendar.period_at(NOW)


def served(writer, sessions):
    sums = writer.entry(PERIOD).sums
    sums["sessions"] = sums.get("sessions", 0) + sessions
    return writer


def test_a_repeated_or_late_write_does_not_count_twice(store):
    writer = LedgerWriter(WORKERS)
    early, late = served(writer, 3).prepare(NOW), served(writer, 4).prepare(NOW + 1)
    for write in (early, late, late, early):
        store.ledger.write(*write)
    assert store.ledger.progress(PLAN, NOW).sessions == 7


def test_folding_is_exact_even_if_a_silent_worker_comes_back(store):
    ended, silent, live = (LedgerWriter(WORKERS) for _ in range(3))
    served(ended, 1).write(store.ledger, NOW, final=True)
    served(silent, 10).write(store.ledger, NOW)
    assert store.ledger.fold(PERIOD, NOW + 900) == 1
    served(live, 100).write(store.ledger, NOW + 8 * DAY)
    assert store.ledger.fold(PERIOD, NOW + 8 * DAY) == 1
    assert store.ledger.progress(PLAN, NOW).sessions == 111
    served(silent, 1000).write(store.ledger, NOW + 8 * DAY)
    assert store.ledger.progress(PLAN, NOW).sessions == 1111
