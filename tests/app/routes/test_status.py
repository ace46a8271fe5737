import pytest

from tests.support.cases import FLOOR, NEWS_PLAN, PAIR
from tests.support.site import Clock


def test_periods_start_over_and_a_flight_outlasts_them(site):
    clock = Clock()
    now = clock.now
    flights = [
        FLOOR | {"name": "long", "start": now - 60, "end": now + 600},
        FLOOR | {"name": "later", "start": now + 600, "end": now + 900},
    ]
    service = site.worker(NEWS_PLAN | {"period": "1s", "commitments": [FLOOR, *flights]}, clock)
    for _ in range(2):
        service.rank(PAIR)
        clock.now += 1
        assert service.get("status")["sessions"] == 0
    assert service.standing("a")["delivered"] == 0
    assert service.standing("long")["delivered"] == pytest.approx(2 * 0.062)
    assert (service.standing("later")["delivered"], service.standing("later")["state"]) == (
        0,
        "inactive",
    )


def test_an_exceeded_cap_and_a_short_flight_are_still_reported_missed_in_the_next_period(site):
    clock = Clock(Clock().now // 100 * 100)
    shown = {"signal": "impression", "where": {"publisher": "A"}}
    commitments = [
        shown | {"name": "cap", "at_most": 1},
        shown | {"name": "flight", "at_least": 9, "start": clock.now, "end": clock.now + 5},
        shown | {"name": "met", "at_least": 2},
        shown | {"name": "open", "at_least": 3},
    ]
    service = site.worker(NEWS_PLAN | {"period": "100s", "commitments": commitments}, clock)
    service.push({})
    for _ in range(2):
        service.rank(PAIR)
    clock.now += 10
    standings = service.get("status")["commitments"]
    assert [each["outcome"] for each in standings] == ["missed", "missed", "kept", None]
    assert standings[1]["state"] == "inactive"
    clock.now += 100
    site.price_once(clock)
    metrics = service.metrics()
    assert [metrics["pacerank_commitment_missed", c["name"]] for c in commitments] == [1, 1, 0, 1]


def test_each_commitment_is_charged_for_what_its_price_moved(site):
    idle = FLOOR | {"name": "idle", "where": {"publisher": "Z"}}
    service = site.worker(NEWS_PLAN | {"period": "1000d", "commitments": [FLOOR, idle]})
    service.push({"a": 20, "idle": 20})
    for _ in range(20):
        service.rank(PAIR)
    service.get("status")
    site.price_once(), site.price_once()
    status = service.get("status")
    assert [each["cost"] for each in status["commitments"]] == pytest.approx([20 * 0.38, 0])
    assert status["given_up"] == pytest.approx(20 * 0.38)


def test_a_job_that_is_missing_or_late_is_warned_of(site):
    clock = Clock()
    service = site.worker(NEWS_PLAN | {"period": "1000d"}, clock)
    service.rank(PAIR)
    assert service.get("status")["warnings"] == []
    clock.now += 100
    assert "No pricing job has run" in service.get("status")["warnings"][0]
    site.price_once(clock)
    clock.now += 100
    assert "has not run since" in service.get("status")["warnings"][0]
    assert service.metrics()["pacerank_warnings"] == 1


@pytest.mark.parametrize(
    "keys",
    [
        {"at_most": 0, "hard": True},
        {"at_most": 5},
        {"at_least": 0, "at_most": 5},
        {"at_most": 0.1, "measure": "share"},
        {"at_most": 0, "count": "observed"},
    ],
)
def test_a_cap_with_nothing_to_count_is_on_track(site, keys):
    cap = {"name": "cap", "signal": "click", "where": {"publisher": "a"}} | keys
    floor = FLOOR | {"where": cap["where"]}
    service = site.worker(NEWS_PLAN | {"period": "1000d", "commitments": [cap, floor]})
    for _ in range(20):
        service.rank(PAIR)
    service.get("status"), site.price_once()
    cap, floor = service.get("status")["commitments"]
    assert (cap["state"], floor["state"]) == ("on_track", "no_supply")
    assert 'did you mean "A"' in cap["note"]
