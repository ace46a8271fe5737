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
