import pytest

from pacerank import InputError, Plan, solve
from tests.support.cases import FLOOR, NEWS_PLAN

PLAN = NEWS_PLAN | {
    "signals": {"click": {"at_least": 0, "at_most": 1}, "other": {"at_most": 5}},
    "commitments": [FLOOR | {"count": "observed"}],
}


def test_the_service_keeps_what_is_out_of_range_from_the_ledger(site):
    service = site.worker(PLAN)

    def rank(**signals):
        return service.http.post(
            "/rank", json={"items": [{"id": 1, "signals": {"dwell": 1} | signals}]}
        )

    assert rank(click=1, other=5).is_success
    for signals in ({"click": 250}, {"click": [-0.1]}, {"other": 6}):
        assert f"items[0].signals.{next(iter(signals))}: " in rank(**signals).json()["detail"]
    event = {"signal": "click", "value": 1e6, "attributes": {"publisher": "A"}}
    refused = service.http.post("/feedback", json={"events": [event]})
    assert "events[0].value: 1,000,000 is above 1" in refused.json()["detail"]
    assert (service.get("status")["sessions"], service.standing("a")["delivered"]) == (1, 0)


def test_a_table_is_held_to_the_ranges_too(tmp_path):
    (tmp_path / "log.csv").write_text("session_id,id,dwell,click\n1,a,3,0.1\n1,b,2,250\n")
    with pytest.raises(InputError, match=r"log.csv:3: click: 250 is above 1"):
        solve(tmp_path / "log.csv", Plan.from_dict(PLAN))
