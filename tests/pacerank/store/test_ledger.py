import pytest

from pacerank import Plan
from pacerank.plan.periods import DAY, HOUR
from pacerank.store.changes import Hashes
from pacerank.store.folding import fold, ripe_sheets
from pacerank.store.ledger import WORKERS
from pacerank.store.ledger_copy import LedgerCopy
from pacerank.store.ledger_writer import LedgerWriter
from pacerank.store.sheets import LEDGER

PLAN = Plan.parse("{objective: dwell, period: 1000d}")
PERIOD = PLAN.calendar.period_at(2.1e9)
NOW = PERIOD.start + HOUR


def served(writer, sessions, now=NOW):
    writer.add(PERIOD, now, now, {"sessions": sessions})
    return writer


def sessions(store):
    return store.ledger.progress(PLAN, NOW).sessions


def fold_at(store, now, edges=()):
    """Returns how many sheets it folded."""
    records = store.ledger.facts(PLAN, now).records
    ripe = ripe_sheets(records, now)
    assert Hashes(store.connection).swap(fold(records, ripe, PLAN, edges, now), now)
    return len(ripe)


def test_a_repeated_or_late_write_does_not_count_twice(store):
    writer = LedgerWriter(WORKERS)
    early = served(writer, 3).prepare(NOW)
    late = served(writer, 4).prepare(NOW + 1)
    for write in (early, late, late, early):
        store.ledger.write(write)
    assert sessions(store) == 7


@pytest.mark.parametrize("folded_meanwhile", [True, False])
def test_folding_is_exact_even_if_a_silent_worker_comes_back(store, folded_meanwhile):
    ended, silent, live = (LedgerWriter(WORKERS) for _ in range(3))
    served(ended, 1).write(store.ledger, NOW, final=True)
    served(silent, 10).write(store.ledger, NOW)
    served(silent, 1000)  # and the store is away for it from here on
    assert fold_at(store, NOW + 900) == 1
    served(live, 100, NOW + 8 * DAY).write(store.ledger, NOW + 8 * DAY)
    assert not folded_meanwhile or fold_at(store, NOW + 8 * DAY) == 1
    assert sessions(store) == 111
    served(silent, 10_000, NOW + 8 * DAY).write(store.ledger, NOW + 8 * DAY)
    assert sessions(store) == 11_111
    fold_at(store, NOW + 9 * DAY)
    assert sessions(store) == 11_111


def test_a_stale_copy_cannot_bring_back_what_was_folded(store):
    served(LedgerWriter(WORKERS), 5).write(store.ledger, NOW, final=True)
    stale, current = (LedgerCopy(store.connection, "ended") for _ in range(2))
    stale.refresh(NOW)
    for hours in (1, 2):
        fold_at(store, NOW + hours * HOUR)
        served(LedgerWriter(WORKERS), 1).write(store.ledger, NOW, final=True)
    current.refresh(NOW)
    store.connection.run("redis.call('DEL', KEYS[1])", [LEDGER])
    for holder in (stale, current, stale):
        holder.distrust()
        holder.refresh(NOW)
    assert sessions(store) == 7


def test_old_stretches_get_coarser_but_never_cross_an_edge(store):
    writer = LedgerWriter(WORKERS)
    edge = NOW + 30 * HOUR
    for hour in range(0, 60 * 24, 3):
        now = NOW + hour * HOUR
        served(writer, 1, now).write(store.ledger, now)
        if hour % 240 == 0:
            fold_at(store, now, [edge])
    fold_at(store, now + HOUR, [edge])
    records = store.ledger.facts(PLAN, now).records
    assert sessions(store) == 480 and len(records.fields) < 8 * 8 + 35 + 6
    assert (
        sum(records.stretch(p).sums["sessions"] for p in records.index.parts if p.first < edge)
        == 10
    )
