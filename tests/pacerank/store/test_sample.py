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


def test_a_stream_whose_sequence_overflows_is_read_once(site, shared_redis):
    record = record_of(json.dumps(PAIR).encode(), time.time(), 1.0)
    ahead = int(time.time() * 1000) + 10**6
    key = site.store.connection.key("sample")
    sample = site.store.sample
    shared_redis.client.xadd(key, {"r": record}, f"{ahead}-65530")
    sample.append([record] * 20, 10_000, 10**9)
    shared_redis.client.xadd(key, {"r": record}, f"{ahead + 1}-0")
    first = sample.read(PLAN)
    assert len(set(first.ids)) == 22 and sample.read(PLAN, first.ids[15]).ids == first.ids[16:]
    sample.thin(first.ids[10:], {})
    assert sample.read(PLAN).ids == first.ids[:10]
