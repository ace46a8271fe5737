import json
import time

from pacerank import Plan
from pacerank.store.sample import record_of
from tests.support.cases import NEWS_PLAN, PAIR

PLAN = Plan.from_dict(NEWS_PLAN)


def test_the_sample_is_bounded_in_count_and_bytes(store):
    record = record_of(json.dumps(PAIR).encode(), time.time(), 2.0)
    assert store.sample.append([record] * 700, 600, 10**9) == 100
    ids = store.sample.read(PLAN).ids
    store.sample.thin(ids[:10], {ids[-1]: 9.0})
    assert store.sample.read(PLAN).table.weights.tolist() == [2.0] * 589 + [9.0]
    store.sample.append([record], 600, 50 * len(record))
    assert store.sample.size() == 50 * len(record) and store.sample.halve() == 25
