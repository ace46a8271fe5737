import numpy as np
import pytest

from pacerank import Plan
from pacerank.files.sessions import from_requests
from tests.support.cases import FLOOR, PAIR, replayed


@pytest.mark.parametrize(
    "share", [0.05, 0.95, *(pytest.param(n, marks=pytest.mark.long) for n in (0.3, 0.6))]
)
@pytest.mark.parametrize(
    "kind", ["floor", "cap", "average", pytest.param("dear", marks=pytest.mark.long)]
)
def test_identical_sessions_meet_a_promise_to_within_one_percent(kind, share):
    """One slot: a session gives the promise 0.1 or nothing."""
    commitment = {
        "cap": {
            "name": "b",
            "signal": "click",
            "where": {"publisher": "B"},
            "at_most": 200 * share,
        },
        "average": FLOOR | {"measure": "average", "at_least": 0.1 * share},
    }.get(kind, FLOOR | {"at_least": 200 * share})
    fillers = [{"id": f"x{n}", "signals": {"dwell": 9.99}} for n in range(200 * (kind == "dear"))]
    plan = {"objective": "dwell", "positions": [1], "commitments": [commitment]}
    table = from_requests([{"items": PAIR["items"] + fillers}], Plan.from_dict(plan)).take(
        np.zeros(2000, int)
    )
    (promise,) = replayed(table, plan).commitments
    assert promise.kept >= 0.999
    two_sessions = 0.201 * (kind == "cap")
    assert promise.delivered == pytest.approx(
        promise.at_least or promise.at_most, rel=0.01001, abs=two_sessions
    )


@pytest.mark.long
def test_two_promises_share_one_slot_of_identical_sessions():
    third = {"id": 3, "signals": {"dwell": 8, "click": 0.1}, "attributes": {"publisher": "C"}}
    floors = [FLOOR | {"name": name, "where": {"publisher": name}, "at_least": 60} for name in "AC"]
    plan = {"objective": "dwell", "positions": [1], "commitments": floors}
    result = replayed(
        from_requests([{"items": [*PAIR["items"], third]}] * 2000, Plan.from_dict(plan)), plan
    )
    assert all(0.999 <= each.kept <= 1.01 for each in result.commitments)
