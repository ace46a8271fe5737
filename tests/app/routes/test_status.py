import time

import pytest

from tests.support.cases import FLOOR, NEWS_PLAN, PAIR
from tests.support.processes import eventually


def test_periods_start_over_and_a_flight_outlasts_them(site):
    now = time.time()
    flights = [
        FLOOR | {"name": "long", "start": now - 60, "end": now + 600},
        FLOOR | {"name": "later", "start": now + 600, "end": now + 900},
    ]
    service = site.serve(NEWS_PLAN | {"period": "1s", "commitments": [FLOOR, *flights]})
    for _ in range(2):
        service.rank(PAIR)
        eventually(lambda: service.get("status")["sessions"] == 0)
    assert service.standing("a")["delivered"] == 0
    assert service.standing("long")["delivered"] == pytest.approx(2 * 0.062)
    assert (service.standing("later")["delivered"], service.standing("later")["state"]) == (
        0,
        "inactive",
    )
