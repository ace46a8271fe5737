"""The table of events' ids, on a store whose clock the tests move."""

import json
import random
import time
from itertools import count

import pytest

from pacerank.store import event_ids, id_table
from pacerank.store.claims import Batch
from pacerank.store.connection import Connection
from pacerank.store.event_ids import EventId
from pacerank.store.id_table import ENTRY_BYTES, FEWEST_BUCKETS, STATE, IdTable
from pacerank.store.store import Store

MEMORY = 7_999  # the store adds a second
SPAN = 1_000  # of a generation


class Rig:
    """Redis expires keys by its real clock, so the one that its scripts read starts far ahead."""

    def __init__(self, redis, namespace):
        self.client = redis.client
        self.stores = [Store(redis.url, namespace) for _ in range(2)]
        self.key = self.stores[0].connection.key
        self.now = int(time.time()) + 100_000
        self._serials = [count(1), count(1)]

    def claim(self, ids, host=0):
        self.client.set(self.key("clock"), self.now)
        batch = Batch(str(host), next(self._serials[host]), [EventId("s", str(n)) for n in ids])
        return self.stores[host].claims.claim(batch, MEMORY, self.now)

    def size(self):
        return json.loads(self.client.get(self.key(STATE)))["size"]

    def bucket(self, number):
        return self.key(id_table.key_of_bucket(number))


@pytest.fixture
def rig(site, shared_redis, monkeypatch):
    run = Connection.run

    def run_on_the_clock(connection, script, *words):
        clock = f"({{redis.call('GET', '{connection.key('clock')}')}})"
        return run(connection, script.replace("redis.call('TIME')", clock), *words)

    monkeypatch.setattr(Connection, "run", run_on_the_clock)
    return Rig(shared_redis, site.variables["PACERANK_NAMESPACE"])


@pytest.fixture
def crowded(monkeypatch):
    """An id is a number, which is its own fingerprint. All start in the first bucket."""

    def digest(text):
        return int(text.rpartition("s")[2]).to_bytes(7) + bytes(5)

    monkeypatch.setattr(event_ids, "_digest", digest)


@pytest.mark.long
def test_two_hosts_drop_every_repeat_while_the_table_grows_and_shrinks(rig, monkeypatch):
    monkeypatch.setattr(id_table, "IDS_IN_A_BUCKET", 1)
    monkeypatch.setattr(id_table, "_STEPS_AT_A_TIME", 2_000)
    for turn, first in enumerate(range(0, 18_000, 2_000)):
        rig.now += SPAN // 2 + 1
        repeats = range(0, first, 50)
        outcomes = rig.claim([*range(first, first + 2_000), *repeats], host=turn % 2)
        assert outcomes == [True] * 2_000 + [False] * len(repeats)
    assert rig.size() == 18_000
    assert not any(rig.claim(range(0, 18_000, 3), host=1))

    rig.now += MEMORY  # only the last batch is left
    for turn in range(6):
        assert not any(rig.claim(range(16_000, 18_000, 2), host=turn % 2))
    assert rig.size() == FEWEST_BUCKETS
    assert all(rig.claim(range(0, 16_000, 16)))


@pytest.mark.parametrize("bit", [0, 7, 8, 17])
def test_a_bucket_splits_and_joins_in_a_table_of_any_size(rig, crowded, monkeypatch, bit):
    monkeypatch.setattr(event_ids.EventIds, "resize", lambda ids: None)
    monkeypatch.setattr(id_table, "_STEPS_AT_A_TIME", 1)
    table = IdTable(rig.stores[0].connection)
    table.size = half = FEWEST_BUCKETS << bit
    rig.client.set(rig.key(STATE), json.dumps({"size": half, "tag": 0, "generations": []}))
    ids = [number << bit for number in range(1, 10)]
    for some in (ids[:3], ids[3:6], ids[6:]):
        rig.now += SPAN + 1
        assert all(rig.claim(some))

    table.resize_for(10**15)
    assert [rig.client.strlen(rig.bucket(n)) // ENTRY_BYTES for n in (0, half)] == [4, 5]
    assert not any(rig.claim(ids))

    table.resize_for(0)
    assert not rig.client.exists(rig.bucket(half))
    rig.now += MEMORY - SPAN
    assert rig.claim(ids, host=1) == [True] * 3 + [False] * 6


def test_a_caller_with_a_stale_size_does_not_resize_the_table(rig):
    rig.claim([1])
    ahead, behind = (IdTable(store.connection) for store in rig.stores)
    for table in (ahead, ahead, behind):
        table.resize_for(10**9)
    assert rig.size() == ahead.size == behind.size == FEWEST_BUCKETS + 64


def test_an_id_is_remembered_for_the_set_time_and_at_most_an_eighth_longer(rig, crowded):
    chance = random.Random(1)
    counted_at = {}
    for _ in range(600):
        rig.now += chance.choice([1, SPAN // 2, SPAN + 1, 3 * SPAN])
        ids = chance.sample(range(60), 5)
        for number, is_new in zip(ids, rig.claim(ids)):
            age = rig.now - counted_at.get(number, 0)
            assert age > MEMORY if is_new else age <= MEMORY + SPAN
            if is_new:
                counted_at[number] = rig.now
        assert rig.client.expiretime(rig.bucket(0)) > max(counted_at.values()) + MEMORY
        assert rig.client.strlen(rig.bucket(0)) < 100 * ENTRY_BYTES


def test_bytes_that_span_two_entries_are_not_taken_for_an_id(rig, crowded):
    first = 0x0A0B0C0D0E
    second = 0x1A1B1C1D1E
    across = 0x0D0E011A1B  # the end of the first, its tag of 1, and the start of the second
    assert rig.claim([first, second, across, across, 0, 0]) == [1, 1, 1, 0, 1, 0]


def test_a_user_with_only_the_rights_of_earlier_releases_counts_ids(own_redis, crowded):
    rights = ("on", ">secret", "~*", "+@all", "-setrange")
    own_redis.client.execute_command("ACL", "SETUSER", "earlier", *rights)
    claims = Store(own_redis.url.replace("://", "://earlier:secret@")).claims
    batch = Batch("a", 1, [EventId("s", number) for number in "123123"])
    assert claims.claim(batch, 60, time.time()) == [True] * 3 + [False] * 3


def test_the_table_resizes_on_a_redis_cluster(store):
    batches = (Batch("a", n, [EventId("s", str(i)) for i in range(2_000)]) for n in (1, 2))
    assert all(store.claims.claim(next(batches), 60, time.time()))
    table = IdTable(store.connection)
    for _ in range(10):
        table.resize_for(10**9)
    assert table.size == FEWEST_BUCKETS + 320
    assert not any(store.claims.claim(next(batches), 60, time.time()))
