import time

import pytest

from tests.support.cases import FLOOR, NEWS_PLAN, PAIR
from tests.support.processes import eventually
from tests.support.site import Site


@pytest.mark.long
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


SEEN = [
    FLOOR | {"name": signal, "signal": signal, "count": "observed"}
    for signal in ("click", "impression")
]
CLICK = {"signal": "click", "attributes": {"publisher": "A"}}


def test_an_id_is_unique_within_its_signal_and_an_empty_one_is_none(site):
    service = site.worker(NEWS_PLAN | {"commitments": SEEN})
    events = [CLICK | {"id": "e"}, CLICK | {"id": "e", "signal": "impression"}, CLICK | {"id": ""}]
    service.http.post("/feedback", json={"events": events * 2}).raise_for_status()
    assert [service.standing(name)["delivered"] for name in ("click", "impression")] == [3, 1]


def test_a_full_store_counts_what_was_acknowledged_and_refuses_the_rest(tmp_path, own_redis):
    with Site(tmp_path, own_redis.url) as site:
        service = site.worker(NEWS_PLAN | {"commitments": SEEN})

        def send(name):
            events = [CLICK | {"id": f"{name}-{n}"} for n in range(1500)]
            return service.http.post("/feedback", json={"events": events})

        own_redis.client.config_set("maxmemory", 1)
        assert send("first").status_code == 200
        eventually(lambda: service.standing("click")["delivered"] == 1500, 5)
        refused = send("second")
        assert (refused.status_code, refused.headers["retry-after"]) == (503, "1")
        own_redis.client.config_set("maxmemory", 0)
        eventually(lambda: send("second").is_success)
        eventually(lambda: service.standing("click")["delivered"] == 3000)
