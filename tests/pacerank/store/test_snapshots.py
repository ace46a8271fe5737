import time
from concurrent.futures import ThreadPoolExecutor

from pacerank import Plan
from pacerank.delivery.projection import JobReport
from tests.support.cases import NEWS_PLAN

PLAN = Plan.from_dict(NEWS_PLAN)


def test_concurrent_writers_each_get_a_version(store):
    store.snapshots.seed(PLAN, 1.0)

    def add_one(_):
        return store.snapshots.change(
            lambda old: old.pushed(time.time(), {"a": old.prices["a"] + 1}, None, "operator")
        )

    with ThreadPoolExecutor(4) as pool:
        assert sorted(each.version for _, each in pool.map(add_one, range(40))) == list(
            range(2, 42)
        )
    assert store.snapshots.read().prices == {"a": 40} and len(store.snapshots.history()) == 41


def test_a_stalled_job_cannot_publish(store):
    first = store.snapshots.seed(PLAN, 1.0)
    assert store.job_state.lease("one", 5) and not store.job_state.lease("two", 5)
    assert not store.snapshots.swap(first, first.priced(2.0, {"a": 1}), lease="two")
    assert (
        not store.job_state.save("two", b"", JobReport(0, 0, 0), None)
        and store.job_state.report() is None
    )
    _, held = store.snapshots.change(lambda old: old.pushed(2.0, {"a": 7}, None, "operator"))
    assert not store.snapshots.swap(first, first.priced(3.0, {"a": 1}), lease="one")
    assert store.snapshots.read() == held


def test_a_snapshot_that_the_store_lost_is_restored_under_a_newer_version(store):
    first = store.snapshots.seed(PLAN, 1.0)
    lost = first.pushed(2.0, {"a": 7}, None, "operator")
    for now in (3.0, 4.0):  # another version 2, and then a 3
        store.snapshots.change(lambda old, now=now: old.priced(now, {"a": 1}))
    mended = store.snapshots.follow(lost)
    assert (mended.version, mended.prices, mended.is_held(9.0)) == (4, {"a": 7}, True)
