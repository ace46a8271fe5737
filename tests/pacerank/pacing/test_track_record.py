import numpy as np
import pytest

from pacerank.pacing.policy import Memory
from pacerank.pacing.track_record import TrackRecord
from pacerank.plan.periods import Span
from pacerank.store.records import pack, unpack
from tests.support.cases import FLOOR, NEWS_PLAN, news
from tests.support.site import Clock


def after(days, stated, kept_share, promises=5):
    record = TrackRecord()
    rng = np.random.default_rng(0)
    accounts = [f"a{n}" for n in range(promises)]
    for day in range(days):
        outcomes = {account: bool(rng.random() < kept_share) for account in accounts}
        for _ in range(2):
            record.note(
                [(account, Span(day, day + 1), stated) for account in accounts], outcomes, day + 0.5
            )
    return unpack(pack(record), TrackRecord)


def chance(record, stated, done=0.5):
    return record.corrected(np.array([stated]), np.array([done]))[0]


@pytest.mark.parametrize(("stated", "really"), [(0.97, 0.7), (0.6, 0.9), (0.85, 0.85)])
def test_a_stated_chance_is_calibrated_to_how_often_the_site_keeps_such_promises(stated, really):
    record = after(100, stated, really)
    assert len(record.ended) == 99 * 5
    assert chance(record, stated) == pytest.approx(really, abs=0.04)
    assert chance(record, stated, done=1.0) == pytest.approx(stated)
    assert (chance(record, 0.0), chance(record, 1.0)) == (0, 1)


def test_one_bad_day_counts_the_same_for_a_thousand_promises_as_for_ten():
    assert chance(after(2, 0.9, 0, 1000), 0.9) == pytest.approx(chance(after(2, 0.9, 0, 10), 0.9))


def test_an_outcome_is_never_matched_with_an_older_period():
    record = TrackRecord()
    for day in (0, 2):
        record.note([("a", Span(day, day + 1), 0.9)], {"a": False}, day + 0.5)
    assert not record.ended


def test_the_job_keeps_the_record_from_the_history(site):
    clock = Clock(2_088_288_000.0)  # a midnight
    service = site.worker(NEWS_PLAN | {"commitments": [FLOOR | {"at_least": 1}]}, clock)
    job = site.pricing(clock)
    for number, request in enumerate(news(120), 1):
        service.rank(request)
        clock.now += 1430
        if number % 10 == 0:
            service.get("status"), job.tick(force=True)
    assert [entry.kept for entry in site.store.job_state.memory(Memory).record.ended] == [True]
