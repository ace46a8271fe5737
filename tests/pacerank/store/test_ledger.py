import time

from app.worker.ledger import WorkerLedger
from pacerank.plan.periods import Span

PERIOD = Span(time.time() - 100, time.time() + 3600)


def served(ledger, sessions):
    ledger.entry(PERIOD).sums["sessions"] = ledger.entry(PERIOD).sums.get("sessions", 0) + sessions
    return ledger.packed()


def test_a_repeated_or_late_write_does_not_count_twice(store):
    ledger, now = WorkerLedger(), time.time()
    early, late = served(ledger, 3), served(ledger, 4)
    for stamp, books in ((now, early), (now + 1, late), (now + 1, late), (now, early)):
        store.ledger.write(ledger.writer, stamp, books)
    assert store.ledger.progress(PERIOD).sessions == 7


def test_folding_is_exact_even_if_the_worker_comes_back(store):
    gone, back, live, now = WorkerLedger(), WorkerLedger(), WorkerLedger(), time.time()
    for ledger, sessions, stamp in ((gone, 1, now - 900), (back, 10, now - 900), (live, 100, now)):
        store.ledger.write(ledger.writer, stamp, served(ledger, sessions))
    assert store.ledger.fold(now - 600) == 2 and store.ledger.progress(PERIOD).sessions == 111
    back.restart(store.ledger.write(back.writer, now, served(back, 1000)))
    assert store.ledger.write(back.writer, now, back.packed()) == 2
    assert store.ledger.progress(PERIOD).sessions == 1111


def test_a_retried_claim_wins_again_and_a_repeat_loses(store):
    assert store.ledger.claim([("e1", "t1"), ("e1", "t2"), ("e2", "t3")], 60) == [True, False, True]
    assert store.ledger.claim([("e1", "t1"), ("e2", "t4")], 60) == [True, False]
