import json
import random
import signal
import time

import httpx
import numpy as np
import pytest

from pacerank import Plan, solve
from pacerank.offline.generated import portal
from pacerank.store.sample import record_of
from tests.support.cases import FLOOR, NEWS_PLAN, PAIR, news, replayed, write_lines
from tests.support.processes import Load, Site, eventually, free_port, parse_metrics

FRESH = {"name": "fresh", "signal": "newsiness", "measure": "average", "at_least": 2.15}
PLAN = NEWS_PLAN | {"commitments": [FRESH]}


def priced_by_job(service, after=0):
    prices = service.get("prices")
    return (
        prices["source"] == "job"
        and prices["version"] > after
        and prices["prices"]["fresh"] > 0
        and prices
    )


@pytest.mark.parametrize("workers", [1, 2])
def test_serve_and_send_lead_to_prices_that_change_rankings(tmp_path, workers):
    with Site(tmp_path) as site:
        service, requests = site.serve(PLAN, workers=workers), news(300)
        before = [service.rank(each, dry_run=True)["ranking"] for each in requests[:10]]
        sent = site.run(
            "send", write_lines(tmp_path / "s.jsonl", requests), "--url", service.url, "--json"
        )
        assert json.loads(sent.stdout)["sent"] == 300
        eventually(lambda: priced_by_job(service), 60)
        assert before != [service.rank(each, dry_run=True)["ranking"] for each in requests[:10]]
        assert service.get("status")["sessions"] == 300


@pytest.mark.realtime
def test_the_live_system_keeps_its_plan_as_the_replay_does(site):
    cap = {"name": "cap", "signal": "click", "where": {"publisher": "C"}, "at_most": 44}
    fields = NEWS_PLAN | {
        "period": "6s",
        "expected_sessions": 600,
        "commitments": [FLOOR | {"at_least": 30}, cap, FRESH],
    }
    plan, table = Plan.from_dict(fields), portal(600, np.random.default_rng(3))
    service, requests = site.serve(fields), list(table.requests())
    site.job()
    eventually(lambda: service.get("status")["priced_at"], 60)
    period = plan.calendar.period_at(plan.calendar.period_at(time.time()).end)
    for number, request in enumerate(requests):
        time.sleep(max(0.0, period.start + 0.01 + number * 0.0098 - time.time()))
        service.rank(request)
    time.sleep(max(0.0, period.end - time.time()) + 0.3)
    live, replay = site.store.ledger.progress(period), replayed(table, fields)
    assert replayed(table, fields, "none").worst < 0.85 and replay.worst >= 0.999
    assert all(each.keeps(live.delivered(each), tolerance=0.02) for each in plan.commitments)
    assert live.period["objective"] / live.sessions == pytest.approx(
        replay.objective / 600, rel=0.01
    )


def test_holds_two_jobs_and_a_stalled_one(site):
    service, port = site.serve(PLAN), free_port()
    with Load(service, news(50), clients=1, pause=0.02):
        first = site.job("--metrics-port", port)
        eventually(lambda: priced_by_job(service), 60)
        own = parse_metrics(httpx.get(f"http://127.0.0.1:{port}/metrics", trust_env=False).text)
        assert own["pacerank_job_leader"] == 1 and own["pacerank_job_sample_size"] >= 10
        site.job()
        first.send(signal.SIGSTOP)
        stalled = service.get("prices")["version"]
        eventually(lambda: priced_by_job(service, stalled + 1))
        held = service.push({"fresh": 0.001})
        first.send(signal.SIGCONT)
        eventually(lambda: service.standing("fresh")["projected"] < 2.15)  # at the held price
        time.sleep(1)
        assert service.get("prices") == held
        service.admin.delete("/admin/prices/hold")
        eventually(lambda: priced_by_job(service, held["version"]))


def test_a_job_killed_at_any_point_leaves_a_whole_snapshot(site):
    service, rng = site.serve(PLAN), random.Random(0)
    with Load(service, news(50), clients=1, pause=0.01) as load:
        for _ in range(3):
            version, job = service.get("prices")["version"], site.job("--every", "10ms")
            eventually(lambda version=version: priced_by_job(service, version + 1), 60)
            time.sleep(rng.random() / 10)
            job.stop(signal.SIGKILL)
            snapshot = site.store.snapshots.read()
            assert snapshot.plan == Plan.from_dict(PLAN) and snapshot.prices["fresh"] > 0
            assert site.store.snapshots.history(1)[0].stamp == snapshot.stamp
    assert not load.failures and load.versions_never_fell()


def test_bad_logged_sessions_do_not_throw_the_prices(site):
    service = site.serve(PLAN)
    for request in news(200):
        service.rank(request)
    eventually(lambda: service.metrics()["pacerank_sample_logged_total"] == 200)
    clean = json.loads(site.run("price", "--once", "--json").stdout)["prices"]["fresh"]
    absurd = [
        {"items": [{"id": 1, "signals": {"dwell": 1, s: 1e140}}, PAIR["items"][1]]}
        for s in ("dwell", "newsiness")
    ]
    records = [
        record_of(json.dumps(each).encode(), time.time(), 1.0)
        for each in [*absurd, {"items": [{"id": 1}]}]
    ]
    records += [
        b"",
        b"\x01junk",
        records[0][:-5] + b"12345",
        record_of(json.dumps(PAIR).encode(), time.time(), float("nan")),
    ]
    site.store.sample.append(records, 10_000, 10**9)
    result = json.loads(site.run("price", "--once", "--json").stdout)
    assert clean > 0 and result["prices"]["fresh"] == pytest.approx(clean, rel=0.1)


def test_an_impossible_floor_is_named_and_the_rest_is_priced(site):
    service = site.serve(
        PLAN
        | {"period": "1000d", "commitments": [FLOOR | {"at_least": 1e9, "max_price": 50}, FRESH]}
    )
    for request in news(200):
        service.rank(request)
    service.get("status")
    assert site.run("price", "--once").stdout.startswith("published")
    lost, fresh = eventually(lambda: priced_by_job(service) and service.get("status"))[
        "commitments"
    ]
    assert lost["state"] == "unreachable" and 0 < lost["most"] < 1e9 and 0 < lost["price"] <= 50
    assert fresh["state"] == "on_track"


def test_the_paper_policy_learns_once(site):
    service, requests = (
        site.serve(PLAN | {"pricing": {"policy": "paper", "epsilon": 0.1, "nu": 1.0}}),
        news(160),
    )
    prices = []
    for part in (requests[:90], requests[90:120], requests[120:]):
        for request in part:
            service.rank(request)
        service.get("status")
        prices.append(json.loads(site.run("price", "--once", "--json").stdout)["prices"]["fresh"])
    assert prices[0] == 0 and prices[1] == prices[2]
    assert prices[1] == pytest.approx(
        solve(requests[:100], Plan.from_dict(PLAN)).prices["fresh"], rel=0.01
    )


def test_an_absurd_request_is_served_and_kept_out_of_the_ledger(site):
    service = site.serve(PLAN)
    site.job()
    for request in news(100):
        service.rank(request)
    before = eventually(
        lambda: site.store.job_state.signal_limits() and service.standing("fresh"), 60
    )
    for value in (1e9, [1e9]):
        assert service.rank({"items": [{"id": 1, "signals": {"dwell": 1, "newsiness": value}}]})[
            "ranking"
        ] == [1]
    assert service.standing("fresh")["delivered"] == pytest.approx(before["delivered"] * 100 / 102)
    assert service.metrics()["pacerank_implausible_sessions_total"] == 2


def test_a_damaged_memory_does_not_stop_pricing(site, shared_redis):
    service = site.serve(PLAN)
    for request in news(30):
        service.rank(request)
    for name in ("job:memory", "job:outlook"):
        shared_redis.client.set(site.store.connection.key(name), b"\x01junk")
    assert service.get("status")["sessions"] == 30
    assert site.run("price", "--once").stdout.startswith("published")
