"""Redis fails under load. Every request is answered, and afterwards the ledger is exact."""

import signal
from contextlib import ExitStack

import pytest

from tests.support.cases import FLOOR, NEWS_PLAN, PAIR, news
from tests.support.load import Load
from tests.support.processes import Redis, eventually
from tests.support.site import Site

PLAN = NEWS_PLAN | {"commitments": [FLOOR, FLOOR | {"name": "seen", "count": "observed"}]}
EVENT = {"events": [{"id": "e", "signal": "click", "attributes": {"publisher": "A"}}]}


def ride_out(site, break_it, mend_it):
    service, other = (site.worker(PLAN, store_timeout=0.3) for _ in range(2))
    for price in (30, 20):
        held = service.push({"a": price})
    eventually(lambda: other.get("prices") == held)
    with Load([service, other], [PAIR]) as load:
        load.more()
        break_it()
        service.http.post("/feedback", json=EVENT).raise_for_status()
        eventually(lambda: service.metrics()["pacerank_store_errors_total"])
        load.more()
        assert service.http.get("/readyz").is_success and service.http.get("/metrics").is_success
        mend_it()
        load.more()
    assert not load.failures and load.versions_never_fell()
    assert all(reply["ranking"] == [2, 1] for of_client in load.replies for reply in of_client)
    eventually(lambda: service.get("status")["sessions"] == load.answered)
    eventually(lambda: service.standing("seen")["delivered"] == 1)
    assert service.standing("a")["delivered"] == pytest.approx(0.1 * load.answered)
    assert site.store.snapshots.read().prices == held["prices"]
    assert service.push({"a": 1})["version"] > held["version"]


@pytest.mark.parametrize("fault", ["killed", "restarted", "wiped", "frozen"])
def test_pages_are_served_and_counted_through_a_redis_outage(tmp_path, own_redis, fault):
    def break_it():
        if fault == "frozen":
            own_redis.process.send(signal.SIGSTOP)
        else:
            own_redis.process.stop(signal.SIGTERM if fault == "restarted" else signal.SIGKILL)
        if fault == "wiped":
            own_redis.wipe()

    def mend_it():
        own_redis.process.send(signal.SIGCONT) if fault == "frozen" else own_redis.start()

    with Site(tmp_path, own_redis.url) as site:
        ride_out(site, break_it, mend_it)


def test_a_full_redis_gives_up_the_sample_and_keeps_the_ledger(tmp_path, own_redis):
    with Site(tmp_path, own_redis.url) as site:
        service = site.worker(PLAN)
        with Load(service, news(20)) as load:
            load.more()
            own_redis.client.config_set("maxmemory", 1)
            eventually(lambda: site.store.sample.size() == 0)
            assert service.push({"a": 20})["version"] == 2
            load.more()
        eventually(lambda: service.get("status")["sessions"] == load.answered)
        assert (
            not load.failures
            and service.metrics()["pacerank_sample_dropped_total", "store_full"] > 0
        )
        own_redis.client.config_set("maxmemory", 0)
        service.rank(PAIR)
        eventually(site.store.sample.size)


@pytest.mark.long
def test_pages_are_served_and_counted_through_a_sentinel_failover(tmp_path):
    with ExitStack() as stack:
        master = stack.enter_context(Redis(tmp_path / "master", "--repl-diskless-sync-delay", "0"))
        replica = stack.enter_context(
            Redis(tmp_path / "replica", "--replicaof", "127.0.0.1", master.port)
        )
        eventually(lambda: replica.client.info()["master_link_status"] == "up")
        watch = f"sentinel monitor site 127.0.0.1 {master.port} 1\n"
        watch += "sentinel down-after-milliseconds site 1000\nsentinel failover-timeout site 3000\n"
        sentinel = stack.enter_context(Redis(tmp_path / "sentinel", sentinel=watch))
        eventually(lambda: sentinel.client.sentinel_slaves("site"))
        site = stack.enter_context(
            Site(tmp_path, f"redis+sentinel://127.0.0.1:{sentinel.port}/site")
        )

        def promoted():
            eventually(lambda: sentinel.client.sentinel_master("site")["port"] == replica.port)

        ride_out(site, lambda: master.process.stop(signal.SIGKILL), promoted)


@pytest.mark.long
def test_a_worker_that_starts_in_an_outage_says_why_it_is_not_ready(tmp_path, own_redis):
    own_redis.process.stop()
    with Site(tmp_path, own_redis.url.replace("//", "//default:hunter2@")) as site:
        service = site.serve(PLAN, wait="/healthz")
        for reply in (service.http.get("/readyz"), service.http.post("/rank", json=PAIR)):
            assert (
                reply.status_code == 503
                and f"store at 127.0.0.1:{own_redis.port}" in reply.json()["detail"]
            )
        assert service.metrics()["pacerank_ready"] == 0 and "hunter2" not in service.log.read_text()
        own_redis.start()
        assert service.wait().rank(PAIR)["prices_version"] == 1


@pytest.mark.long
def test_a_stopping_worker_waits_for_a_store_that_is_away(tmp_path, own_redis):
    with Site(tmp_path, own_redis.url) as site:
        service = site.serve(PLAN)
        own_redis.process.stop()
        service.rank(PAIR)
        service.send(signal.SIGTERM)
        eventually(lambda: "waiting for the store" in service.log.read_text())
        own_redis.start()
        service.popen.wait(30)
        assert site.worker().get("status")["sessions"] == 1


def test_the_job_puts_back_what_ended_workers_had_delivered(tmp_path, own_redis):
    with Site(tmp_path, own_redis.url) as site:
        ended = site.worker(PLAN)
        live = site.worker(PLAN)
        for service in [ended] * 30 + [live] * 5:
            service.rank(PAIR)
        ended.stop()
        job = site.pricing()
        job.tick()
        own_redis.client.flushall()
        job.tick(force=True)
        eventually(lambda: live.get("status")["sessions"] == 35)
