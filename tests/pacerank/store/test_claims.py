import time

import pytest

from pacerank.store.bits import BITMAP_BYTES, BITS, Bit
from pacerank.store.claims import Batch
from pacerank.store.event_ids import EventId
from pacerank.store.store import Store

NOW = time.time()
FIRST = EventId("click", "e1")
SECOND = EventId("click", "e2")


def bit(serial, signal="click", writer=7):
    return Bit((b"%d %d" % (writer, serial // BITS), signal), serial % BITS, NOW + 60)


def claim(store, claimant, serial, *claims, seconds=60):
    return store.claims.claim(Batch(claimant, serial, claims), seconds, NOW)


def test_a_retried_batch_gets_the_same_answer_and_a_repeated_event_is_refused(store):
    batch = (bit(1), FIRST, bit(40_000), FIRST, bit(1), SECOND)
    for _ in range(2):
        assert claim(store, "a", 1, *batch) == [True, True, True, False, False, True]
    others = (bit(2), bit(1, "dwell"), bit(1, writer=8), EventId("dwell", "e1"))
    assert claim(store, "b", 1, *batch, *others) == [False] * 6 + [True] * 4


def test_a_batch_that_lands_late_does_not_spoil_the_answer_to_the_next(store):
    claim(store, "a", 1, FIRST)
    assert claim(store, "a", 2, SECOND, FIRST) == [True, False]
    claim(store, "a", 1, FIRST)
    assert claim(store, "a", 2, SECOND, FIRST) == [True, False]


def test_a_store_that_lost_a_batch_says_so_and_lets_the_worker_restore_its_claims(store):
    assert claim(store, "b", 1, bit(1)) == [True]
    batch = Batch("a", 5, [bit(0), bit(1), bit(2)])
    assert store.claims.claim(batch, 60, NOW) is None
    store.claims.restore(
        batch, [(bit(0).bitmap, NOW + 60, b"\x80".ljust(BITMAP_BYTES, b"\0"))], NOW
    )
    assert store.claims.claim(batch, 60, NOW) == [False, False, True]


def test_hosts_with_memories_of_different_lengths_see_each_others_ids(store):
    assert claim(store, "short", 1, FIRST) == [True]
    assert claim(store, "long", 1, FIRST, SECOND, seconds=6000) == [False, True]
    assert claim(store, "short", 2, FIRST, SECOND) == [False, False]


@pytest.mark.long
def test_an_event_takes_under_20_bytes_and_expires_in_time(own_redis):
    store = Store(own_redis.url)
    client = own_redis.client
    count = 100_000
    kinds = {"ids": lambda n: EventId("click", f"e-{n}"), "bits": lambda n: bit(n)}
    for name, make in kinds.items():
        started = time.time()
        for serial, first in enumerate(range(0, count, 2000), 1):
            events = map(make, range(first, first + 2000))
            assert all(claim(store, name, serial, *events, seconds=480))
        keys = client.keys(f"*:{name}:*")
        assert 0 < sum(map(client.memory_usage, keys)) < 20 * count
        expiries = [client.expiretime(key) for key in keys[:50]]
        assert started + 30 < min(expiries) and int(max(expiries) - time.time()) <= 660
