from functools import partial

import pytest

from tests.support.broken import broken
from tests.support.cases import NEWS_PLAN, PAIR, events_of, put_plan
from tests.support.load import Load
from tests.support.processes import eventually
from tests.support.site import Clock, Site

CAP = {"name": "cap", "signal": "impression", "where": {"publisher": "B"}, "at_most": 10}
LONG = NEWS_PLAN | {"period": "1000d"}
OBSERVED = LONG | {
    "receipts": True,
    "commitments": [CAP | {"at_most": 20, "hard": True, "count": "observed"}],
}


def shown(load, item=1):
    return sum(item in reply["ranking"] for of_client in load.replies for reply in of_client)


@pytest.mark.parametrize(("signal", "cap"), [("impression", 300), ("click", 30.05)])
def test_three_workers_fill_a_hard_cap_and_never_pass_it(site, signal, cap):
    plan = LONG | {"commitments": [CAP | {"signal": signal, "at_most": cap, "hard": True}]}
    workers = [site.worker(plan) for _ in range(3)]
    workers[0].push({"cap": 1000})
    with Load(workers[:2], [PAIR], clients=2, pause=0.001) as load:
        eventually(lambda: shown(load) >= 300)
        load.more(100)
    assert shown(load) == 300
    assert workers[2].standing("cap")["outcome"] is None


@pytest.mark.parametrize("bound", [0, 10])
def test_a_cap_booked_before_its_first_item_holds_with_no_job(site, bound):
    service = site.worker(LONG | {"positions": [1]})
    for hard in (False, True):
        put_plan(
            service,
            CAP | {"name": str(hard), "at_most": bound, "hard": hard},
            positions=[1],
            period="1000d",
        )
        assert sum(service.rank(PAIR)["ranking"] == [1] for _ in range(40)) == bound
    assert service.rank({"items": [PAIR["items"][0] | {"pin": 1}]})["ranking"] == []
    assert "hard cap" in service.rank(PAIR, explain=True)["explain"][1]["left_out"]


def test_a_used_up_cap_reaches_other_workers_and_the_next_period_starts_over(site):
    clock = Clock(Clock().now // 100 * 100)
    plan = NEWS_PLAN | {"period": "100s", "commitments": [CAP]}
    first = site.worker(plan, clock)
    second = site.worker(plan, clock)
    for _ in range(10):
        first.rank(PAIR)
    eventually(lambda: second.rank(PAIR, dry_run=True)["ranking"] == [2, 1])
    clock.now += 100
    assert second.rank(PAIR)["ranking"] == [1, 2]


def test_the_next_periods_allowance_is_there_when_it_begins(site):
    clock = Clock(Clock().now // 100 * 100 + 99)
    service = site.worker(
        NEWS_PLAN | {"period": "100s", "commitments": [CAP | {"hard": True}]}, clock
    )
    for _ in range(2):
        assert sum(1 in service.rank(PAIR)["ranking"] for _ in range(15)) == 10
        clock.now += 1


def test_holding_one_price_leaves_a_cap_in_force_and_holding_all_prices_warns(site):
    floor = NEWS_PLAN["commitments"][0]
    service = site.worker(LONG | {"positions": [1], "commitments": [floor, CAP]})
    assert service.push({"a": 1}, hold="named")["warnings"] == []
    assert sum(service.rank(PAIR)["ranking"] == [1] for _ in range(30)) == 10
    (warning,) = service.push({"a": 1})["warnings"]
    assert '"cap"' in warning and warning in service.get("status")["warnings"]
    assert service.rank(PAIR)["ranking"] == [1]


@pytest.mark.long
def test_a_hard_cap_holds_through_an_outage_and_a_wipe(tmp_path, own_redis):
    plan = LONG | {"commitments": [CAP | {"at_most": 400, "hard": True}]}
    with Site(tmp_path, own_redis.url) as site:
        workers = [site.worker(plan, store_timeout=0.3) for _ in range(2)]
        with Load(workers, [PAIR], pause=0.002) as load:
            eventually(lambda: shown(load) > 50)
            own_redis.process.stop()
            own_redis.wipe()
            load.more(500)
            own_redis.start()
            eventually(lambda: shown(load) >= 400)
            load.more(200)
        assert shown(load) == 400 and not load.failures


def test_an_observed_hard_cap_closes_on_its_events(site):
    cap = CAP | {"signal": "click", "at_most": 2, "hard": True, "count": "observed"}
    service = site.worker(LONG | {"commitments": [cap]})
    assert all(service.rank(PAIR)["ranking"] == [1, 2] for _ in range(30))
    click = {"signal": "click", "attributes": {"publisher": "B"}}
    service.http.post("/feedback", json={"events": [click] * 2})
    eventually(lambda: service.rank(PAIR)["ranking"] == [2])


def test_a_large_page_spends_the_same_allowance(site, monkeypatch):
    monkeypatch.setattr("app.serving.ranking.MOST_LIGHT_CELLS", 4)
    service = site.worker(LONG | {"commitments": [CAP | {"hard": True, "at_most": 2}]})
    large = {"items": [*PAIR["items"], {"id": 3, "signals": {"dwell": [-1] * 3}}], "slots": 2}
    assert [service.rank(each)["ranking"] for each in (large, PAIR, large)] == [
        [1, 2],
        [1, 2],
        [2, 3],
    ]
    assert service.standing("cap")["delivered"] == 2


@pytest.mark.parametrize(("hosts", "tenths"), [(1, 3), (2, 8)])
def test_predictions_of_a_tenth_each_fill_a_hard_cap_exactly(site, hosts, tenths):
    cap = CAP | {"signal": "click", "at_most": tenths / 10, "hard": True}
    workers = [site.worker(LONG | {"commitments": [cap]}) for _ in range(hosts)]
    showings = []

    def offer_to_all():
        showings.extend(1 in worker.rank(PAIR)["ranking"] for worker in workers)
        return sum(showings)

    eventually(lambda: offer_to_all() >= tenths)
    for worker in workers * 2:
        worker.get("status")
    assert offer_to_all() == tenths


def flush_all(workers):
    """Flush each worker twice, so that each reads what all the others have written."""
    for worker in workers * 2:
        worker.get("status")


def read_a_page(worker):
    """A reader sees all of a page. Returns whether the capped item was on it."""
    reply = worker.rank(PAIR)
    worker.http.post("/events", json=events_of(reply["receipts"], "impression")).raise_for_status()
    return 1 in reply["ranking"]


def is_open(worker):
    return 1 in worker.rank(PAIR, dry_run=True)["ranking"]


@pytest.mark.long
def test_an_observed_hard_cap_counts_the_events_that_a_wipe_holds_back(tmp_path, own_redis):
    with Site(tmp_path, own_redis.url) as site:
        workers = [site.worker(OBSERVED) for _ in range(2)]
        flush_all(workers)
        for worker in workers * 8:
            eventually(partial(read_a_page, worker))
        flush_all(workers)
        own_redis.process.stop()
        own_redis.wipe()
        eventually(lambda: all(worker.app.worker.trouble for worker in workers))
        eventually(lambda: not any(map(is_open, workers)))
        own_redis.start()
        eventually(lambda: not any(worker.app.worker.trouble for worker in workers))
        seen = [True] * 16

        def is_counted_in_full():
            for worker in workers:
                seen.append(read_a_page(worker))
                flush_all(workers)
            return workers[0].standing("cap")["delivered"] >= 20

        eventually(is_counted_in_full)
        assert sum(seen) == 20


def test_an_observed_hard_cap_counts_the_events_that_wait_on_another_worker(site, monkeypatch):
    stuck, other = (site.worker(OBSERVED) for _ in range(2))
    monkeypatch.setattr(stuck.app.worker.events.pending, "batch", lambda: None)
    for _ in range(20):
        eventually(partial(read_a_page, stuck))
    flush_all([stuck, other])
    assert other.standing("cap")["delivered"] == 0
    assert not is_open(other)
    monkeypatch.undo()
    eventually(lambda: other.standing("cap")["delivered"] == 20)


def test_an_observed_hard_cap_is_closed_while_any_workers_ledger_is_broken(site):
    first, other = (site.worker(OBSERVED) for _ in range(2))
    eventually(partial(is_open, other))
    with broken(first, "ledger"):
        flush_all([first, other])
        assert not is_open(other)
    eventually(partial(is_open, other))
