"""Workers follow the job's beliefs by their changes, through whatever happens to the store."""

import itertools
import time
from types import SimpleNamespace

import numpy as np
import pytest

from pacerank.core import lookup
from pacerank.learning.beliefs import Beliefs
from pacerank.store import beliefs as stored_beliefs
from pacerank.store import pieces
from pacerank.store.array_records import pack_arrays, unpack_arrays
from pacerank.store.beliefs import BeliefsWriter
from pacerank.store.ledger import GONE_AFTER
from pricing_job import publisher, teacher
from pricing_job.notices import Notices
from tests.support.beliefs import NO_KEYS, as_dict, beliefs_of
from tests.support.busy_site import BusySite
from tests.support.learning import LEARNING_PLAN
from tests.support.site import Clock

IDS = [f"item-{number}" for number in range(300)]
PAGE = {"items": [{"id": name} for name in IDS]}


class Rig:
    """A real worker and the job's publisher, with beliefs that the test makes up."""

    def __init__(self, site, redis, monkeypatch):
        self.site = site
        self.redis = redis
        self.key = site.store.connection.key
        self.rng = np.random.default_rng(0)
        self.clock = Clock()
        self.service = site.worker(LEARNING_PLAN, self.clock)
        self.fetches = 0
        stored = self.service.app.worker.store.beliefs
        latest = stored.latest

        def count_and_fetch():
            self.fetches += 1
            return latest()

        monkeypatch.setattr(stored, "latest", count_and_fetch)
        self.start_a_job()
        self.publish()
        self.check()

    def start_a_job(self):
        writer = BeliefsWriter(self.site.store.connection, "job")
        self.publisher = publisher.Publisher(writer, Notices())

    def make_up(self, count=20, signals=("click",)):
        keys = [lookup.key_of(str(name)) for name in self.rng.choice(IDS, count, replace=False)]
        self.beliefs = beliefs_of(self.rng, np.array(keys, np.uint64), signals)

    def publish(self, *arguments):
        self.make_up(*arguments)
        assert self.site.store.job_state.lease("job", 600)
        self.publisher.follow_the_store(self.clock.now)
        self.publisher.publish(self.beliefs, NO_KEYS, {}, self.clock.now)

    def check(self, service=None, signal="click"):
        service = service or self.service
        assert service.get("status")["broken"] == {}
        column = self.beliefs.signals.index(signal)
        known = dict(zip(self.beliefs.keys.tolist(), self.beliefs.factors[:, column, 0].tolist()))
        fresh = float(self.beliefs.fresh[column, 0])
        explained = service.rank(PAGE, explain=True)["explain"]
        values = {each["id"]: each["learned"][signal] for each in explained}
        assert values == {name: known.get(lookup.key_of(name), fresh) for name in IDS}


@pytest.fixture
def rig(site, shared_redis, monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_BYTES", 1_000)
    monkeypatch.setattr(stored_beliefs, "_ENTRY_BYTES", 1_000)
    monkeypatch.setattr(publisher, "_LEAST_WHOLE", 10_000)
    return Rig(site, shared_redis.client, monkeypatch)


def test_a_worker_fetches_all_beliefs_only_once_as_rows_come_and_go_and_jobs_change(rig):
    for count in (21, 300, 5, 0, 200, 280, 100, 300):
        rig.publish(count)
        rig.check()
        if count < 10:
            rig.start_a_job()
    assert rig.fetches == 1
    assert int(rig.redis.get(rig.key("learning:2:changes:bytes"))) <= 30_000
    rig.check(rig.site.worker(LEARNING_PLAN, rig.clock))


def test_a_worker_that_has_fallen_behind_fetches_all_beliefs_again(rig, monkeypatch):
    with monkeypatch.context() as patch:
        away = stored_beliefs.News("", b"", [])
        patch.setattr(rig.service.app.worker.store.beliefs, "news", lambda version: away)
        rig.service.get("status")
        for _ in range(8):
            rig.publish(300)
    rig.check()
    assert rig.fetches == 2


@pytest.mark.parametrize("is_wiped", [False, True])
def test_a_worker_that_is_ahead_of_the_store_ends_up_with_what_the_job_has(rig, is_wiped):
    everything = rig.key("learning:[2b]*")
    replica = {key: rig.redis.dump(key) for key in rig.redis.keys(everything)}
    for _ in range(2):
        rig.publish()
        rig.check()
    with rig.redis.pipeline() as at_once:
        at_once.delete(*rig.redis.keys(everything))
        for key, dump in replica.items() if not is_wiped else ():
            at_once.restore(key, 0, dump)
        at_once.execute()
    if is_wiped:
        rig.check()
    for _ in range(3):
        rig.publish()
    rig.check()


def test_a_job_without_the_lease_publishes_nothing_and_later_makes_up_for_it(rig):
    rig.site.store.job_state.lease("job", 0)
    rig.publisher.publish(beliefs_of(rig.rng, NO_KEYS), NO_KEYS, {}, rig.clock.now)
    rig.check()
    rig.publish()
    rig.check()


def test_damaged_beliefs_are_fetched_once_and_not_in_every_flush(rig):
    with rig.redis.pipeline() as at_once:
        at_once.hset(rig.key("learning:2:beliefs"), "latest", "another")
        at_once.delete(rig.key("learning:2:beliefs:a:0")).execute()
    for _ in range(3):
        rig.check()
    assert rig.fetches == 2


def test_an_edit_keeps_the_beliefs_and_a_new_signal_gets_its_own(rig):
    edited = LEARNING_PLAN | {"objective": {"dwell": 1, "click": 1}}
    rig.service.admin.put("/admin/plan", json=edited).raise_for_status()
    rig.check()
    assert rig.fetches == 1
    rig.publish(20, ["click", "dwell"])
    rig.check()
    edited["learn"] = {"dwell": {}, "click": {}}
    rig.service.admin.put("/admin/plan", json=edited).raise_for_status()
    rig.check(signal="dwell")
    rig.publish(30, ["click", "dwell"])
    rig.check(signal="dwell")
    rig.redis.delete(rig.key("learning:2:beliefs"))
    rig.service.admin.put("/admin/plan", json=LEARNING_PLAN).raise_for_status()
    rig.check()


def test_beliefs_are_written_in_format_1_only_while_an_older_worker_is_running(rig):
    key = rig.key("learning:beliefs")
    assert rig.redis.hkeys(key) == [b"report"]
    rig.redis.zadd(rig.key("ledger:writers"), {"2-r0123456789abcdef": rig.clock.now})
    tags = set()
    for _ in range(2):
        rig.publish()
        rig.check()
        assert as_dict(unpack_arrays(rig.redis.hget(key, "beliefs"), Beliefs)) == as_dict(
            rig.beliefs
        )
        tags.add(rig.redis.hget(key, "tag"))
    assert len(tags) == 2
    assert rig.fetches == 1
    rig.clock.now += GONE_AFTER + 1
    rig.publish()
    assert rig.redis.hkeys(key) == [b"report"]


def test_workers_take_an_older_jobs_beliefs_only_while_there_are_no_others(rig):
    older = beliefs_of(rig.rng, rig.beliefs.keys)
    fields = {"tag": "0123abcd", "beliefs": pack_arrays(older)}
    rig.redis.hset(rig.key("learning:beliefs"), mapping=fields)
    rig.check()
    rig.redis.delete(rig.key("learning:2:beliefs"))
    rig.beliefs = older
    rig.check()
    rig.publish()
    rig.check()


def test_an_older_jobs_state_is_taken_over_once_and_is_left_for_it_to_read(site, shared_redis):
    """A job of 9dfa0e1 stops pricing if it finds a later format in its key."""
    busy = BusySite(site, shared_redis.client)
    busy.restart_the_job()
    key = busy.key("learning:state")
    older = {b"tag": b"first", b"state": pack_arrays(site.store.learning.state()[1])}
    learned = busy.exposure()
    busy.redis.hset(key, mapping=older)
    busy.redis.delete(busy.key("learning:2:state"))
    assert busy.exposure() == learned
    busy.run_after(10)
    assert busy.exposure() > learned
    assert busy.redis.hgetall(key) == older
    assert 0 < busy.redis.ttl(key) <= 86_400
    learned = busy.exposure()
    busy.restart_the_job()
    busy.redis.hset(key, "tag", "second")  # an older standby had the lease meanwhile
    busy.run_at_once()
    assert busy.exposure() >= learned
    busy.redis.delete(busy.key("learning:2:state"))
    busy.run_at_once()
    assert busy.exposure() >= learned


def test_an_older_jobs_damaged_state_is_named(site, shared_redis):
    busy = BusySite(site, shared_redis.client)
    busy.restart_the_job()
    busy.redis.delete(busy.key("learning:2:state"))
    busy.redis.hset(busy.key("learning:state"), mapping={"tag": "first", "state": "garbage"})
    broken = busy.run_after(10)["broken"]
    assert broken == {"learning": "learning:state was damaged, so learning began afresh"}


def test_learning_goes_on_during_a_long_save_and_no_sums_are_lost(site, shared_redis, monkeypatch):
    busy = BusySite(site, shared_redis.client)
    before = busy.exposure()
    busy.run_after(10)
    of_a_round = busy.exposure() - before
    size = len(pack_arrays(site.store.learning.state()[1]))
    monkeypatch.setattr(pieces, "PIECE_BYTES", size // 16)
    for name in ("_SHORTEST_ROUND", "_REST", "_LONGEST_UNSAVED"):
        monkeypatch.setattr(teacher, name, 0)
    # Each look at this clock finds a minute gone, so a turn takes the fewest steps of a save.
    minutes = itertools.count(time.monotonic() + 60, 60)
    monkeypatch.setattr(teacher, "time", SimpleNamespace(monotonic=lambda: next(minutes)))
    versions = set()
    for _ in range(3):
        busy.serve()
        busy.clock.now += 10
        busy.job.tick()
        versions.add(site.store.beliefs.latest()[0])
        assert busy.exposure() == pytest.approx(before + of_a_round)
    assert len(versions) == 3
    for _ in range(20):
        busy.job.tick()
        if busy.exposure() > before + 1.5 * of_a_round:
            break
    assert busy.exposure() == pytest.approx(before + 2 * of_a_round, rel=0.1)
    busy.redis.delete(busy.key("job:lease"))  # the job dies, and another goes on from that save
    busy.job = site.pricing(busy.clock)
    busy.run_at_once()
    assert busy.exposure() == pytest.approx(before + 4 * of_a_round, rel=0.1)
