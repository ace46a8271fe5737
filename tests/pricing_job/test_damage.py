"""Whatever is written over what the job stores, it bills and prices on, and the status says so."""

import pytest

from pacerank.pacing.policy import Memory
from pacerank.store.array_records import pack_arrays
from pacerank.store.pieces import Pieces, finish
from pacerank.store.records import pack
from tests.support.busy_site import BusySite

FIELDS = [
    ("learning:2:state", "state"),
    ("learning:beliefs", "beliefs"),
    ("learning:beliefs", "report"),
    ("learning:2:beliefs", "whole"),
]
STRINGS = ["job:memory", "job:outlook", "job:plausible", "job:rare", "sample:weights"]
COUNTERS = ["learning:sums:bytes", "sample:bytes"]
OTHERS = ["learning:2:state", "learning:beliefs", "learning:sums", "job:trace", "sample"]
OTHERS += ["learning:2:beliefs", "learning:2:changes"]
JUNK = [b"", b"\x00", b"\x01junk", b"\x01\x07", b"garbage", b"\xff\xfe\xfd"]
AN_HOUR = 3600


@pytest.fixture
def busy(site, shared_redis):
    return BusySite(site, shared_redis.client)


def check_mended(busy, key):
    """The damage is named for a while, and then all is as it should be."""
    assert busy.service.admin.get("/admin/trace").is_success
    status = busy.run_at_once()
    assert key in " ".join(status["broken"].values())
    assert key in " ".join(status["warnings"])
    assert status["priced_at"] == status["time"]
    for part in status["broken"]:
        assert busy.service.metrics()["pacerank_broken", part] == 1
    before = busy.exposure()
    status = busy.run_after(AN_HOUR)
    assert status["broken"] == {}
    assert status["priced_at"] == status["time"]
    assert busy.exposure() > before


@pytest.mark.parametrize(("key", "field"), FIELDS)
def test_a_damaged_field_is_written_anew_from_the_jobs_copy(busy, key, field):
    for junk in JUNK[::2]:
        learned = busy.exposure()
        busy.redis.hset(busy.key(key), field, junk)
        check_mended(busy, key)
        assert busy.exposure() > learned


@pytest.mark.parametrize("key", STRINGS + COUNTERS)
def test_a_damaged_string_is_replaced(busy, key):
    for junk in JUNK[3::2]:
        busy.redis.set(busy.key(key), junk)
        check_mended(busy, key)


@pytest.mark.parametrize("key", STRINGS + COUNTERS + OTHERS)
def test_a_key_of_the_wrong_type_is_replaced(busy, key):
    with busy.redis.pipeline() as both:
        both.delete(busy.key(key)).sadd(busy.key(key), "member").execute()
    check_mended(busy, key)


def test_a_lease_of_the_wrong_type_does_not_stop_pricing(busy):
    busy.redis.delete(busy.key("job:lease"))
    busy.redis.sadd(busy.key("job:lease"), "member")
    status = busy.run_at_once()
    assert status["priced_at"] == status["time"]


def test_damaged_entries_are_passed_over(busy):
    for junk in JUNK:
        busy.redis.rpush(busy.key("job:trace"), junk)
    check_mended(busy, "job:trace")
    no_array = pack(["writer", 1, {"time": 0, "pages": 1, "offered": []}])
    for junk in (*JUNK, no_array):
        busy.redis.xadd(busy.key("learning:sums"), {"r": junk, "more": "fields"})
        busy.redis.xadd(busy.key("sample"), {"r": junk, "more": "fields"})
    check_mended(busy, "learning:sums")


@pytest.mark.parametrize("key", ["learning:2:state", "learning:2:beliefs"])
@pytest.mark.parametrize("harm", ["alter", "delete", "retype"])
def test_a_damaged_piece_is_written_anew_from_the_jobs_copy(busy, key, harm):
    for piece in busy.redis.keys(busy.key(f"{key}:[ab]:*")):
        busy.redis.delete(piece)
        if harm == "alter":
            busy.redis.hset(piece, "piece", b"\x01junk")
        if harm == "retype":
            busy.redis.sadd(piece, "member")
    check_mended(busy, key)
    assert busy.site.store.beliefs.latest()[1].signals == ["click"]


@pytest.mark.parametrize("harm", ["add", "remove", "miscount"])
def test_a_damaged_stream_of_belief_changes_is_replaced(busy, harm):
    key = busy.key("learning:2:changes")
    if harm == "add":
        busy.redis.xadd(key, {"r": b"garbage"})
    elif harm == "remove":
        busy.redis.xdel(key, busy.redis.xrange(key)[0][0])
    else:
        busy.redis.set(f"{key}:bytes", b"garbage")
    check_mended(busy, "learning:2:changes")


def test_a_job_with_no_copy_learns_afresh_and_bills_all_the_same(busy):
    busy.restart_the_job()
    busy.redis.hset(busy.key("learning:2:state"), mapping={"tag": b"\xff", "state": b"\xff\xfe"})
    status = busy.run_after(AN_HOUR)
    assert status["broken"] == {
        "learning": "learning:2:state was damaged, so learning began afresh"
    }
    assert status["priced_at"] == status["time"]
    assert busy.stored_rows() == 1
    assert busy.exposure() == 0
    for _ in range(3):
        busy.run_after(10)
    assert busy.exposure() > 0


def test_the_status_names_what_it_cannot_read_though_no_job_runs(busy):
    busy.redis.set(busy.key("job:outlook"), pack({"time": 1e300, "due": 0, "period_start": 0}))
    busy.redis.hset(busy.key("learning:beliefs"), "report", b"\x02")
    assert list(busy.service.get("status")["broken"]) == ["learning", "pricing"]
    assert busy.service.metrics()["pacerank_store_up"] == 1


@pytest.mark.parametrize(("key", "field"), FIELDS)
def test_what_a_later_release_learned_is_left_untouched(busy, key, field):
    newer = b"\x02" + (busy.redis.hget(busy.key(key), field) or b"")[1:]
    busy.redis.hset(busy.key(key), field, newer)
    stored = busy.redis.hgetall(busy.key(key))
    for _ in range(2):
        status = busy.run_after(AN_HOUR)
        assert f"{key}: a stored record has format 2" in status["broken"]["learning"]
        assert status["priced_at"] == status["time"]
        busy.restart_the_job()
    assert busy.stored_rows() == 2
    assert busy.redis.hgetall(busy.key(key)) == stored


@pytest.mark.parametrize("key", STRINGS[:4])
def test_what_a_later_job_stored_is_left_untouched(busy, key):
    busy.redis.set(busy.key(key), b"\x02later")
    version = busy.service.get("prices")["version"]
    assert f"{key}: a stored record has format 2" in busy.run_after(60)["broken"]["pricing"]
    assert busy.service.get("prices")["version"] > version
    assert busy.redis.get(busy.key(key)) == b"\x02later"


def test_a_learning_state_that_decodes_but_is_unusable_is_discarded(busy):
    busy.restart_the_job()
    assert busy.site.store.job_state.lease("test", 600)
    state = busy.site.store.learning.state()[1]
    state.learner.catalogue.offers = state.learner.catalogue.offers[:0]
    pieces = Pieces(busy.site.store.connection, "learning:2:state", "state")
    assert finish(pieces.write("test", pack_arrays(state)))
    busy.site.store.job_state.lease("test", 0)
    for _ in range(3):
        status = busy.run_after(1)
        assert status["priced_at"] == status["time"]
        assert list(status["broken"]) == ["learning"]
    assert "afresh" in status["broken"]["learning"]
    assert busy.run_after(AN_HOUR)["broken"] == {}


def test_beliefs_whose_arrays_disagree_never_reach_a_worker(busy):
    beliefs = busy.site.store.beliefs.latest()[1]
    beliefs.factors = beliefs.factors[:1]
    fields = {"tag": "new", "beliefs": pack_arrays(beliefs)}
    busy.redis.hset(busy.key("learning:beliefs"), mapping=fields)
    busy.redis.delete(busy.key("learning:2:beliefs"))
    assert busy.site.store.beliefs.latest()[1] is None
    check_mended(busy, "learning:beliefs")


def test_a_pricing_memory_that_decodes_but_is_unusable_is_discarded(busy):
    busy.restart_the_job()
    memory = busy.site.store.job_state.memory(Memory)
    memory.history.counts = {cycle: [] for cycle in memory.history.counts}
    busy.redis.set(busy.key("job:memory"), pack(memory))
    with pytest.raises(IndexError):
        busy.run_after(1)
    check_mended(busy, "job:memory")
