from pacerank import Plan
from pacerank.store.sample import record_of
from tests.support.cases import FLOOR, NEWS_PLAN

PAGE = b'{"items": [{"id": 1, "signals": {"dwell": 1}, "attributes": {"publisher": "A"}}]}'


def test_a_large_sample_is_read_again_after_a_minute_a_surge_or_for_a_new_name(site):
    sample = site.store.sample
    plan = Plan.from_dict(NEWS_PLAN)

    def add(count):
        sample.append([record_of(PAGE, 0.0, 1.0)] * count, 10_000, 1 << 30)

    add(999)
    assert len(sample.lately(plan, 0)) == 999
    add(1)
    assert len(sample.lately(plan, 0)) == 1000
    add(1)
    assert [len(sample.lately(plan, now)) for now in (59, 60)] == [1000, 1001]
    add(1)
    other = Plan.from_dict(NEWS_PLAN | {"commitments": [FLOOR | {"where": {"rare": "x"}}]})
    assert len(sample.lately(plan, 60, other)) == 1002
    add(500)
    assert len(sample.lately(plan, 60)) == 1502
