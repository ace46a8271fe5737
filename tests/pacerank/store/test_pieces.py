"""A record in pieces is read whole or not at all, whatever befalls its writer."""

import itertools

import pytest

from pacerank.store import pieces
from pacerank.store.pieces import Pieces, finish

OLD = b"\x01" + b"old" * 12
NEW = b"\x01" + b"NEW" * 12
OTHER = b"\x01" + b"0th" * 12
STEPS = 5  # of a write of four pieces


@pytest.fixture
def record(site, monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_BYTES", 10)
    record = Pieces(site.store.connection, "record", "field")
    assert site.store.job_state.lease("first", 600)
    assert finish(record.write("first", OLD))
    return record


def begun(record, holder, data, steps):
    write = record.write(holder, data)
    assert len(list(itertools.islice(write, steps))) == steps
    return write


def hand_over(site, giver, taker):
    site.store.job_state.lease(giver, 0)
    assert site.store.job_state.lease(taker, 600)


def test_readers_get_the_old_record_until_the_last_step_of_a_write(record):
    mark, _ = record.read()
    write = record.write("first", NEW)
    for _ in range(STEPS):
        next(write)
        assert record.read() == (mark, OLD)
    written = finish(write)
    assert record.read(mark) == (written, NEW)
    assert record.read(written) == (written, None)


@pytest.mark.parametrize("steps", range(1, STEPS + 1))
@pytest.mark.parametrize("others_steps", [2, None])
def test_a_job_that_lost_its_lease_writes_no_more_even_if_it_gets_that_back(
    site, record, steps, others_steps
):
    write = begun(record, "first", NEW, steps)
    hand_over(site, "first", "second")
    assert finish(record.write("first", NEW)) is None
    if others_steps:
        begun(record, "second", OTHER, others_steps)
    else:
        assert finish(record.write("second", OTHER))
    hand_over(site, "second", "first")
    assert finish(write) is None
    assert record.read()[1] == (OLD if others_steps else OTHER)


def test_a_write_is_abandoned_if_the_store_reverts_to_an_earlier_state_meanwhile(
    site, shared_redis, record
):
    redis = shared_redis.client
    write = begun(record, "first", NEW, 2)
    replica = {key: redis.dump(key) for key in redis.keys(site.store.connection.key("record*"))}
    next(write)
    redis.delete(*redis.keys(site.store.connection.key("record*")))
    for key, dump in replica.items():
        redis.restore(key, 0, dump)
    assert finish(write) is None
    assert record.read()[1] == OLD


def test_a_reader_that_is_overtaken_starts_again(site, record, monkeypatch):
    run = site.store.connection.run
    calls = itertools.count()

    def run_and_overtake(*arguments):
        if next(calls) == 4:  # it has read two pieces
            finish(record.write("first", OTHER))
            finish(record.write("first", NEW))
        return run(*arguments)

    monkeypatch.setattr(site.store.connection, "run", run_and_overtake)
    assert record.read()[1] == NEW


def test_no_number_of_writes_leaves_more_than_two_records(site, shared_redis, record):
    for _ in range(4):
        begun(record, "first", OTHER, STEPS)
        finish(record.write("first", NEW))
        begun(record, "first", OTHER, STEPS)
    redis = shared_redis.client
    keys = redis.keys(site.store.connection.key("record:[ab]:*"))
    assert sorted(redis.hstrlen(key, "piece") for key in keys) == [7, 7, *[10] * 6]
    assert all(redis.ttl(key) > 0 for key in keys)
