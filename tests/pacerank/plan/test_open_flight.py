import pytest

from pacerank import InputError, Plan
from pacerank.parsing import parse_time
from tests.support.cases import FLOOR, NEWS_PLAN, PAIR
from tests.support.site import Clock

DAILY = FLOOR | {"signal": "impression", "at_least": 2, "start": "2036-03-08", "period": "day"}


@pytest.mark.parametrize("end", [None, "9999-12-31", "9999-12-31T23:59:59Z"])
def test_a_flight_with_no_end_is_stored_without_one_and_needs_a_period(end):
    plan = Plan.from_dict(NEWS_PLAN | {"commitments": [DAILY | {"end": end}]})
    assert "end" not in plan.to_dict()["commitments"][0] and Plan.from_dict(plan.to_dict()) == plan
    with pytest.raises(InputError, match="such as period: day"):
        Plan.from_dict(NEWS_PLAN | {"commitments": [DAILY | {"end": end, "period": None}]})


def test_a_flight_with_no_end_is_owed_in_every_period_from_its_start(site):
    clock = Clock(parse_time("2036-03-07T12:00Z"))
    service = site.worker(NEWS_PLAN | {"commitments": [DAILY]}, clock)
    job = site.pricing(clock)
    for pages in (5, 1, 2):
        for _ in range(pages):
            service.rank(PAIR)
        service.get("status"), job.tick(force=True)
        clock.now += 86400
    rows = [(row["delivered"], row["outcome"]) for row in service.get("history")["history"]]
    assert rows == [(2, "kept"), (1, "missed")]
    assert service.standing("a")["window"]["end"].startswith("2036-03-11")
