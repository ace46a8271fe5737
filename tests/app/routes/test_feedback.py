import time

from tests.support.cases import FLOOR, NEWS_PLAN, PAIR
from tests.support.processes import eventually


def test_feedback_counts_each_id_once_across_workers(site):
    observed = FLOOR | {"count": "observed"}
    share = observed | {
        "name": "share",
        "measure": "share",
        "at_least": 0.5,
        "when": {"country": "NO"},
    }
    service = site.serve(NEWS_PLAN | {"commitments": [observed, share]}, workers=2)
    click = {"signal": "click", "attributes": {"publisher": "A"}}
    events = [
        click | {"id": "e1", "context": {"country": "NO"}},
        click | {"id": 2, "value": 2},
        click
        | {
            "id": "other",
            "value": 3,
            "attributes": {"publisher": "B"},
            "context": {"country": "NO"},
        },
        click | {"id": "dwell", "signal": "dwell"},
        click | {"id": "old", "time": time.time() - 86400},
    ]
    for _ in range(8):
        service.http.post(
            "/feedback", json={"events": events}, headers={"connection": "close"}
        ).raise_for_status()
    refused = service.http.post("/feedback", json={"events": [click, click | {"time": "soon"}]})
    assert refused.status_code == 422 and "events[1].time" in refused.json()["detail"]
    service.http.post("/feedback", json={"events": [click]})
    service.rank(PAIR)
    eventually(lambda: service.metrics()["pacerank_feedback_events_total", "repeated"] == 7 * 4)
    eventually(
        lambda: (
            (service.standing("a")["delivered"], service.standing("a")["predicted"]) == (4, 0.062)
        )
    )
    assert service.standing("share")["delivered"] == 0.25
