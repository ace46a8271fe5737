import json
import signal

import pytest

from app.parts.events import pending
from tests.support.cases import PAIR, SEEN_PLAN, events_of
from tests.support.processes import eventually
from tests.support.site import Site

DWELL = {"name": "dwell", "signal": "dwell", "count": "observed", "at_least": 1}


def post(service, *events, **options):
    return service.http.post("/events", content=json.dumps({"events": events}), **options)


def test_events_takes_only_receipts_and_takes_them_from_any_origin_with_no_token(site):
    service = site.worker(SEEN_PLAN, client_token="secret")
    service.http.headers["authorization"] = "Bearer secret"
    other, promised = service.rank(PAIR)["receipts"]
    del service.http.headers["authorization"]
    forged = {"signal": "click", "attributes": {"publisher": "A"}}
    bad = [
        forged,
        None,
        7,
        {"receipt": 7, "signal": "click"},
        {"receipt": promised, "signal": "like"},
    ]
    good = [{"receipt": promised, "signal": "click"}] * 2 + [forged | {"receipt": other}]
    for kind in ("text/plain;charset=UTF-8", "application/x-www-form-urlencoded"):
        reply = post(
            service, *bad, *good, headers={"content-type": kind, "origin": "https://a.test"}
        )
        assert reply.json() == {"accepted": 3, "rejected": 5}
        assert reply.headers["access-control-allow-origin"] == "*"
    assert service.standing("click")["delivered"] == 1
    assert service.metrics()["pacerank_events_rejected_total", "signal"] == 2
    assert service.http.options("/events").headers["access-control-allow-methods"] == "POST"


@pytest.mark.parametrize(
    ("allowed", "taken"),
    [
        (None, [1]),
        ({"at_least": 0}, [1]),
        ({"at_most": 600}, [0, 1, 31]),
        ({"at_least": -5, "at_most": 20}, [-4, 0, 1]),
    ],
)
def test_a_value_is_taken_only_within_a_stated_range(site, allowed, taken):
    ranges = {"signals": {"dwell": allowed}} if allowed else {}
    service = site.worker(SEEN_PLAN | {"commitments": [DWELL]} | ranges)
    for value in (-4, 0, 1, 31, 601, 1e200, "9", None):
        event = {"receipt": service.rank(PAIR)["receipts"][0], "signal": "dwell", "value": value}
        assert post(service, event).json()["accepted"] == (value in taken)
    assert service.standing("dwell")["delivered"] == sum(taken)


def test_an_oversized_or_malformed_batch_is_refused_and_counts_nothing(site):
    service = site.worker(SEEN_PLAN)
    (event,) = events_of(service.rank(PAIR)["receipts"][1:])["events"]
    many = post(service, *[event] * 1001)
    large = post(service, event | {"x": " " * 2**19})
    assert many.status_code == 422 and "1000" in many.json()["detail"]
    assert large.status_code == 413 and large.headers["access-control-allow-origin"] == "*"
    for body in (b"", b"\xff", b"[]", b'{"events": {}}', b'{"events": [' + b"[" * 10**5):
        assert service.http.post("/events", content=body).status_code == 422
    assert service.standing("impression")["delivered"] == 0


@pytest.mark.usefixtures("no_wait_at_stop")
def test_a_refusal_during_an_outage_does_not_reveal_the_stores_address(tmp_path, own_redis):
    own_redis.process.stop(signal.SIGKILL)
    with Site(tmp_path, own_redis.url) as site:
        service = site.worker(SEEN_PLAN)
        eventually(lambda: str(own_redis.port) in service.http.get("/readyz").text)
        reply = post(service, {"receipt": "x", "signal": "click"})
        assert (reply.status_code, reply.json()) == (
            503,
            {"detail": "events: none taken; try again", "path": None, "code": "unavailable"},
        )


def test_browsers_cannot_take_the_room_that_feedback_needs(site, monkeypatch):
    monkeypatch.setattr(pending, "_MOST_WAITING", 35_000)
    service = site.worker(SEEN_PLAN, flush_every=600)
    receipt = service.rank(PAIR | {"max_views": 2})["receipts"][1]

    def new_views(name, count):
        event = {"receipt": receipt, "signal": "impression"}
        return [event | {"view": f"{name}-{number}"} for number in range(count)]

    assert any(post(service, *new_views(batch, 1000)).status_code == 503 for batch in range(20))
    reply = service.http.post("/feedback", json={"events": new_views("server", 2000)})
    assert reply.status_code == 200
