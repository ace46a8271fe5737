import numpy as np
import pytest

from pacerank.offline.generated import A_MONDAY
from pacerank.plan.periods import DAY
from pricing_job import pricer
from tests.support.cases import news
from tests.support.pacing import date_of, days_of_traffic, deal, one_slot, paced
from tests.support.site import Clock

CAP = deal("cap", "A", None, (0, 5), at_most=5, hard=True)
FLOOR = deal("floor", "A", 60, (0, 5))
IDLE = [deal(f"idle {n}", "E", 1, (0, 5)) for n in range(50)]


@pytest.fixture(autouse=True)
def _no_planning_thread(monkeypatch):
    """Plan on the job's thread, so that no price depends on another thread's speed."""
    monkeypatch.setattr(pricer, "_PLANNING", None)


def after_a_morning(site, *commitments, **keys):
    """A service whose job has run a few times, on 100 of a day's 400 pages."""
    clock = Clock(A_MONDAY)
    service = site.worker(one_slot(*commitments, expected_sessions=400, **keys), clock)
    job = site.pricing(clock)
    for number, request in enumerate(news(100, items=8), 1):
        clock.now += DAY / 400
        service.rank(request)
        if number % 4 == 0:
            # An allowance lapses after an hour with no flush, which is 17 of these pages.
            service.get("status")
            if number > 80:
                job.tick(force=True)
    service.get("status")
    return service


@pytest.mark.long
@pytest.mark.parametrize(
    ("caps", "floor", "keys"),
    [
        ([CAP], {}, {}),
        ([CAP], {"signal": "click", "at_least": 5}, {}),
        ([CAP], {"max_price": 5_000}, {}),
        ([CAP | {"where": {"publisher": ["A", "B"]}}], {}, {}),
        ([CAP | {"where": {"publisher": {"not": "C"}}}], {"where": {"publisher": "A"}}, {}),
        # The cap's wording does not show that it holds all of the floor's items.
        (
            [CAP | {"where": {"publisher": ["A", "B", "D", "E"]}}],
            {"where": {"publisher": {"not": "C"}}},
            {},
        ),
        # In a large plan, a floor that looks safe gets no curve.
        ([*IDLE, CAP], {"at_least": 10}, {"positions": [1] * 8}),
        # Two caps hold them between them, on pages that have a slot for every item.
        (
            [CAP, CAP | {"name": "other", "where": {"publisher": "B"}}],
            {"where": {"publisher": ["A", "B"]}},
            {"positions": [1] * 8},
        ),
    ],
)
def test_a_floor_behind_a_used_up_hard_cap_is_lost_and_does_not_bid(site, caps, floor, keys):
    service = after_a_morning(site, *caps, FLOOR | floor, **keys)
    standing = service.standing("floor")
    assert standing["state"] == "unreachable" and standing["chance"] < 0.01
    assert standing["projected"] == pytest.approx(standing["delivered"], abs=0.01)
    assert standing["price"] < 10


@pytest.mark.parametrize(("goal", "is_possible"), [(20, True), (40, False)])
def test_a_full_day_leaves_a_flight_the_room_of_its_other_days(site, goal, is_possible):
    service = after_a_morning(site, FLOOR | {"at_least": goal, "daily_cap": 5})
    standing = service.standing("floor")
    assert standing["delivered"] == 5 and standing["price"] == 0
    assert standing["chance"] > 0.9 if is_possible else standing["chance"] < 0.01
    assert min(goal, 25) - 0.01 <= standing["projected"] <= 25.01


@pytest.mark.long
def test_a_floor_is_kept_with_those_of_its_items_that_no_cap_covers(site):
    service = after_a_morning(
        site, CAP, FLOOR | {"where": {"publisher": ["A", "C"]}, "at_least": 900}
    )
    standing = service.standing("floor")
    assert standing["chance"] > 0.8 and 0 < standing["price"] < 100


@pytest.mark.long
@pytest.mark.parametrize(
    "keys", [{"at_least": 135, "daily_cap": 30}, {"signal": "click", "at_least": 9, "daily_cap": 2}]
)
def test_a_flight_does_not_leave_a_quiet_days_share_to_days_that_are_capped(keys):
    quiet = [{"start": date_of(0), "end": date_of(1), "factor": 0.3}]
    table = days_of_traffic([150, 45, 150, 150, 150, 150], seed=1)
    _, got = paced(table, one_slot(FLOOR | keys, traffic=quiet))
    assert got["floor"].sum() >= keys["at_least"]
    assert got["floor"][1] > 0.7 * keys["daily_cap"]


@pytest.mark.long
def test_a_flight_that_needs_its_whole_daily_cap_gets_it_and_keeps_a_good_chance():
    plan = one_slot(deal("floor", "A", 90, (0, 3), daily_cap=30))
    run, got = paced(days_of_traffic([100] * 4, seed=1), plan)
    assert got["floor"].tolist() == [0, 30, 30, 30]
    assert np.nanmin([chances[-1] for _, chances in run.chances]) > 0.5


@pytest.mark.long
def test_a_flight_that_is_larger_than_its_daily_caps_still_fills_them():
    plan = one_slot(deal("floor", "A", 110, (0, 3), daily_cap=30))
    _, got = paced(days_of_traffic([100] * 4, seed=1), plan)
    assert got["floor"].sum() >= 0.95 * 90
