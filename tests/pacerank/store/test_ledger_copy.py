"""Whoever holds a copy of the ledger mends a store that lost it, and nothing counts twice."""

import signal
import time

import pytest

from pacerank.store.changes import Hashes
from pacerank.store.ledger_copy import LedgerCopy
from tests.support.cases import NEWS_PLAN, PAIR
from tests.support.processes import Redis, eventually
from tests.support.site import Clock, Site

PLAN = NEWS_PLAN | {"period": "1000d"}


def send(service, sessions):
    for _ in range(sessions):
        service.rank(PAIR)
    service.get("status")


@pytest.mark.long
def test_a_stopped_hosts_deliveries_survive_the_promotion_of_a_replica_that_missed_them(
    tmp_path, own_redis
):
    own_redis.client.config_set("repl-diskless-sync-delay", 0)
    with Redis(tmp_path / "replica", "--replicaof", "127.0.0.1", own_redis.port) as replica:
        eventually(lambda: replica.client.info()["master_link_status"] == "up")
        watch = f"sentinel monitor site 127.0.0.1 {own_redis.port} 1\n"
        watch += "sentinel down-after-milliseconds site 500\n"
        with (
            Redis(tmp_path / "sentinel", sentinel=watch) as sentinel,
            Site(tmp_path, f"redis+sentinel://127.0.0.1:{sentinel.port}/site") as site,
        ):
            eventually(lambda: sentinel.client.sentinel_slaves("site"))
            live = site.worker(PLAN)
            ending = site.worker(PLAN)
            send(live, 10)
            replica.client.config_set("masterauth", "wrong")  # so that it cannot connect again
            own_redis.client.client_kill_filter(_type="replica")
            send(ending, 20)
            ending.stop()
            own_redis.process.stop(signal.SIGKILL)
            eventually(lambda: sentinel.client.sentinel_master("site")["port"] == replica.port)
            eventually(lambda: live.get("status")["sessions"] == 30, 10)


def test_a_standby_job_that_takes_over_a_wiped_store_restores_the_ledger(tmp_path, own_redis):
    with Site(tmp_path, own_redis.url) as site:
        ended = site.worker(PLAN)
        send(ended, 40)
        ended.stop()
        leader = site.pricing()
        standby = site.pricing()
        assert (leader.tick(), standby.tick()) == ("published", "standby")
        own_redis.client.flushall()
        assert standby.tick() != "standby"
        assert site.worker().get("status")["sessions"] == 40


@pytest.mark.parametrize("silence", [700, 8 * 86400])
def test_a_silent_workers_folded_sheets_count_once_after_a_wipe(tmp_path, own_redis, silence):
    with Site(tmp_path, own_redis.url) as site:
        clock = Clock()
        silent = site.worker(PLAN, clock, flush_every=3600)
        send(silent, 10)
        clock.now += silence
        job = site.pricing(clock)
        job.tick(), job.tick(force=True)
        own_redis.client.flushall()
        send(silent, 1)
        job.tick(force=True)
        assert silent.get("status")["sessions"] == 11


def test_a_write_is_safe_only_once_a_process_other_than_its_writer_has_copied_it(site):
    host = site.worker(PLAN)
    send(host, 1)
    host.stop()
    connection = site.store.connection
    serial = Hashes(connection).serial()
    writer = LedgerCopy(connection, "live")
    other = LedgerCopy(connection, "live")

    def copy_all(holder):
        for _ in range(2):  # the first reads the whole ledger, and the second notes how far it got
            holder.refresh(time.time())

    copy_all(writer)
    assert writer.others_hold(serial)  # there is no other process to wait for
    other.refresh(time.time())
    assert not writer.others_hold(serial)
    copy_all(other)
    assert writer.others_hold(serial)
