import random
import signal

import httpx
import pytest

from pacerank import Plan
from tests.support.cases import FLOOR, FRESH_PLAN, NEWS_PLAN, PAIR, news, priced_by_job
from tests.support.load import Load
from tests.support.processes import eventually, free_port
from tests.support.site import Clock, parse_metrics


def test_a_standby_takes_over_from_a_stalled_job_and_neither_overwrites_a_hold(site, shared_redis):
    service = site.worker(FRESH_PLAN)
    first = site.pricing()
    second = site.pricing()
    for request in news(50):
        service.rank(request)
    service.get("status")
    assert (first.tick(), second.tick()) == ("published", "standby")
    shared_redis.client.delete(site.store.connection.key("job:lease"))  # as when it lapses
    assert (second.tick(), first.tick(force=True)) == ("published", "standby")
    held = service.push({"fresh": 0.001})
    assert (second.tick(), first.tick(force=True)) == ("held", "standby")
    assert service.standing("fresh")["projected"] < 2.15  # at the held price
    assert service.get("prices") == held
    service.admin.delete("/admin/prices/hold")
    assert second.tick() == "published"
    eventually(lambda: priced_by_job(service, held["version"]))


@pytest.mark.long
def test_a_standby_process_takes_over_from_a_frozen_one(site):
    service = site.worker(FRESH_PLAN)
    port = free_port()
    with Load(service, news(50), clients=1, pause=0.02):
        first = site.job("--metrics-port", port)
        eventually(lambda: priced_by_job(service), 60)
        metrics = parse_metrics(httpx.get(f"http://127.0.0.1:{port}/metrics", trust_env=False).text)
        assert metrics["pacerank_job_leader"] == 1 and metrics["pacerank_job_sample_size"] >= 10
        site.job()
        first.send(signal.SIGSTOP)
        stalled = service.get("prices")["version"]
        eventually(lambda: priced_by_job(service, stalled + 1))


@pytest.mark.long
def test_a_job_killed_at_any_point_leaves_a_whole_snapshot(site):
    service = site.worker(FRESH_PLAN)
    rng = random.Random(0)
    with Load(service, news(50), clients=1, pause=0.01) as load:
        for _ in range(3):
            version = service.get("prices")["version"]
            job = site.job("--every", "10ms")
            eventually(lambda version=version: priced_by_job(service, version + 1), 60)
            load.more(rng.randrange(10))
            job.stop(signal.SIGKILL)
            snapshot = site.store.snapshots.read()
            assert snapshot.plan == Plan.from_dict(FRESH_PLAN) and snapshot.prices["fresh"] > 0
            assert site.store.snapshots.history(1)[0].stamp == snapshot.stamp
    assert not load.failures and load.versions_never_fell()


def test_a_damaged_memory_does_not_stop_pricing(site, shared_redis):
    service = site.worker(FRESH_PLAN)
    for request in news(30):
        service.rank(request)
    for name in ("job:memory", "job:outlook"):
        shared_redis.client.set(site.store.connection.key(name), b"\x01junk")
    assert service.get("status")["sessions"] == 30
    assert site.run("price", "--once").stdout.startswith("published")


def test_a_leader_whose_runs_fail_gives_up_its_lease(site):
    service = site.worker(FRESH_PLAN)
    for request in news(30):
        service.rank(request)
    service.get("status")
    failing = site.pricing(Clock())
    healthy = site.pricing()
    failing._pricing._run = lambda *arguments: 1 / 0
    for _ in range(2):
        with pytest.raises(ZeroDivisionError):
            failing.tick()
    assert (failing.tick(), healthy.tick()) == ("standby", "published")


def test_pricing_goes_on_when_a_silent_feed_resumes(site):
    clock = Clock(2e9)
    plan = NEWS_PLAN | {"commitments": [FLOOR | {"count": "observed"}]}
    service = site.worker(plan, clock)
    job = site.pricing(clock)
    page = {"items": [PAIR["items"][1] | {"signals": {"dwell": 1, "click": 1}}]}
    click = {"signal": "click", "attributes": {"publisher": "A"}}

    def status_after(pages, clicks):
        clicks_before = service.standing("a")["delivered"]
        for _ in range(pages):
            service.rank(page)
        service.http.post("/feedback", json={"events": [click] * clicks}).raise_for_status()
        eventually(lambda: service.standing("a")["delivered"] == clicks_before + clicks)
        clock.now += 3600
        job.tick(force=True)
        return service.get("status")

    for pages in (30, 2, 30):  # uneven traffic shows that clicks come with no delay
        status_after(pages, clicks=pages)
    for pages in (40, 1, 1):
        status_after(pages, clicks=0)
    assert service.metrics()["pacerank_feedback_silent"] == 1
    status = status_after(pages=1, clicks=1)
    assert (status["priced_at"], status["broken"]) == (status["time"], {})
