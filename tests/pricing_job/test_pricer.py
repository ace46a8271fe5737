import time

import numpy as np
import pytest

from pacerank import Plan, solve
from pacerank.offline.generated import portal
from tests.support.cases import FLOOR, FRESH, FRESH_PLAN, NEWS_PLAN, news, priced_by_job, replayed
from tests.support.processes import eventually
from tests.support.site import Clock


def logged(service):
    return service.metrics()["pacerank_sample_logged_total"]


@pytest.mark.long
def test_the_live_system_keeps_its_plan_as_the_replay_does(site):
    cap = {"name": "cap", "signal": "click", "where": {"publisher": "C"}, "at_most": 44}
    fields = NEWS_PLAN | {
        "period": "6s",
        "expected_sessions": 600,
        "commitments": [FLOOR | {"at_least": 30}, cap, FRESH],
    }
    plan = Plan.from_dict(fields)
    table = portal(600, np.random.default_rng(3))
    period = plan.calendar.period_at(time.time())
    clock = Clock(period.start)
    service = site.worker(fields, clock)
    job = site.pricing(clock, price_every=0.2)
    for number, request in enumerate(table.requests()):
        clock.now = period.start + 0.01 + number * 0.0098
        service.rank(request)
        if clock.now >= job.due:
            eventually(lambda n=number: service.get("status") and logged(service) == n + 1)
            job.tick()
            service.get("status")  # this flushes, and takes the new prices
    service.get("status")
    live = site.store.ledger.progress(plan, period.start)
    replay = replayed(table, fields)
    assert replayed(table, fields, "none").missed == 3 and replay.worst >= 0.999
    assert all(each.keeps(live.delivered(each), tolerance=0.02) for each in plan.commitments)
    assert live.sums["objective"] / live.sessions == pytest.approx(replay.objective / 600, rel=0.01)


def test_an_impossible_floor_is_named_and_the_rest_is_priced(site):
    service = site.worker(
        FRESH_PLAN
        | {"period": "1000d", "commitments": [FLOOR | {"at_least": 1e9, "max_price": 50}, FRESH]}
    )
    for request in news(200):
        service.rank(request)
    service.get("status")
    site.price_once()
    lost, fresh = eventually(lambda: priced_by_job(service) and service.get("status"))[
        "commitments"
    ]
    assert lost["state"] == "unreachable" and 0 < lost["most"] < 1e9 and 0 < lost["price"] <= 50
    assert fresh["state"] == "on_track"


def test_the_paper_policy_sets_its_prices_once(site):
    service = site.worker(FRESH_PLAN | {"pricing": {"policy": "paper", "epsilon": 0.1, "nu": 1.0}})
    requests = news(160)
    prices = []
    for part in (requests[:90], requests[90:120], requests[120:]):
        for request in part:
            service.rank(request)
        service.get("status")
        prices.append(site.price_once()["fresh"])
    assert prices[0] == 0 and prices[1] == prices[2]
    assert prices[1] == pytest.approx(
        solve(requests[:100], Plan.from_dict(FRESH_PLAN)).prices["fresh"], rel=0.01
    )


def test_the_job_prices_around_a_named_hold_and_gives_each_promise_a_chance(site):
    lost = FLOOR | {"at_least": 1e9}
    paused = FLOOR | {"name": "paused", "paused": True}
    service = site.worker(FRESH_PLAN | {"period": "1000d", "commitments": [FRESH, lost, paused]})
    assert service.standing("fresh")["chance"] is None
    for request in news(200):
        service.rank(request)
    service.push({"a": 7.0}, hold="named")
    service.get("status")
    prices = site.price_once()
    assert prices["fresh"] > 0 and (prices["a"], prices["paused"]) == (7, 0)
    assert service.standing("a")["chance"] < 0.05 and service.standing("fresh")["chance"] > 0.9
    assert "pacerank_commitment_chance" in service.http.get("/metrics").text
