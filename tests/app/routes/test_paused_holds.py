"""A held price is 0 while its commitment is paused, and comes back with it."""

import uuid

import pytest

from tests.support.cases import FLOOR, NEWS_PLAN, PAIR, put_plan
from tests.support.site import Clock, Site

DEAL = FLOOR | {"id": "order-1"}
EACH = {"name": "each", "signal": "click", "each": "publisher", "at_least": 5}
HOLDS = pytest.mark.parametrize("hold", ["all", "named"])


@pytest.fixture(scope="module")
def place(tmp_path_factory, shared_redis):
    with Site(tmp_path_factory.mktemp("site"), shared_redis.url, uuid.uuid4().hex) as site:
        clock = Clock(1_772_431_200.0)
        yield site, site.worker(NEWS_PLAN, clock), clock


@pytest.fixture
def service(place):
    _, worker, clock = place
    clock.now += 1
    put_plan(worker)
    put_plan(worker, DEAL, EACH)
    worker.admin.delete("/admin/prices/hold").raise_for_status()
    return worker


def post(service, path, body=None):
    return service.admin.post(f"/admin/{path}", json=body).raise_for_status().json()


def price(service, name="a"):
    return service.get("prices")["prices"][name]


@HOLDS
@pytest.mark.parametrize(("commitment", "name"), [("a", "a"), ("each", "each[A]")])
def test_a_held_price_comes_back_when_its_deal_resumes(service, hold, commitment, name):
    service.push({name: 12}, hold=hold)
    post(service, f"commitments/{commitment}/pause")
    assert price(service, name) == 0
    assert service.rank(PAIR)["ranking"] == [1, 2]
    assert post(service, f"commitments/{commitment}/resume")["warnings"] == []
    assert price(service, name) == 12
    assert service.rank(PAIR)["ranking"] == [2, 1]


@HOLDS
def test_a_paused_deals_held_price_outlasts_edits_a_run_of_the_job_and_a_restart(
    place, service, hold
):
    site, _, clock = place
    service.push({"a": 12}, hold=hold)
    put_plan(service, DEAL | {"paused": True}, EACH)
    put_plan(service, DEAL | {"paused": True, "name": "b", "at_least": 70}, EACH)
    service.push({"each[B]": 1}, hold=hold)
    service.rank(PAIR)
    service.get("status")
    assert site.price_once(clock)["b"] == 0
    restarted = site.worker(NEWS_PLAN, clock)
    assert restarted.get("prices")["paused_prices"] == {"b": 12}
    post(restarted, "commitments/b/resume")
    assert price(restarted, "b") == 12
    restarted.stop()


def test_a_held_price_comes_back_when_the_plan_is_rolled_back_to_before_the_pause(service):
    version = service.push({"a": 12})["version"]
    post(service, "commitments/a/pause")
    post(service, "plan/rollback", {"version": version})
    assert price(service) == 12


@pytest.mark.parametrize(("commitment", "name"), [("a", "a"), ("each", "each[A]")])
def test_a_price_that_is_pushed_or_rolled_back_to_during_a_pause_waits(service, commitment, name):
    post(service, f"commitments/{commitment}/pause")
    first = service.push({name: 12})
    assert first["prices"][name] == 0
    service.push({name: 30})
    assert post(service, "prices/rollback", {"version": first["version"]})["prices"][name] == 0
    post(service, f"commitments/{commitment}/resume")
    assert price(service, name) == 12


@HOLDS
@pytest.mark.parametrize(("seconds", "expected"), [(59, 12), (61, 0)])
def test_a_hold_ends_on_time_during_a_pause(place, service, hold, seconds, expected):
    service.push({"a": 12}, hold=hold, hold_seconds=60)
    post(service, "commitments/a/pause")
    place[2].now += seconds
    post(service, "commitments/a/resume")
    assert (price(service), service.get("prices")["held"]) == (expected, bool(expected))


def test_a_released_price_is_forgotten_and_a_deal_that_resumes_held_at_0_is_warned_of(service):
    service.push({"a": 12})
    post(service, "commitments/a/pause")
    service.admin.delete("/admin/prices/hold", params={"name": "a"}).raise_for_status()
    service.push({})
    (warning,) = post(service, "commitments/a/resume")["warnings"]
    assert 'held at 0: "a"' in warning
    assert price(service) == 0


def test_a_hold_says_whose_it_is_and_when_it_ends(site):
    clock = Clock(1_772_431_200.0)
    other = FLOOR | {"name": "b", "signal": "dwell"}
    service = site.worker(NEWS_PLAN | {"commitments": [DEAL, other]}, clock, admin_tokens="ann:a")
    by_ann = {"authorization": "Bearer a"}

    def holds():
        return {each["name"]: each["hold"] for each in service.get("status")["commitments"]}

    service.http.put("/admin/prices", json={"prices": {}}, headers=by_ann).raise_for_status()
    anns = {"by": "ann", "until": None}
    assert holds() == {"a": anns, "b": anns}
    service.admin.delete("/admin/prices/hold", params={"name": "b"})
    assert holds() == {"a": anns, "b": None}
    service.push({"b": 1}, hold="named", hold_seconds=60)
    put_plan(service, DEAL | {"name": "z"}, other)
    service.rank(PAIR)
    site.price_once(clock)
    assert holds() == {"z": anns, "b": {"by": "admin", "until": "2026-03-02T06:01:00+00:00"}}
    clock.now += 61
    assert holds() == {"z": anns, "b": None}
