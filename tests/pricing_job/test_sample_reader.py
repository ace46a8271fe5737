import json
import time

import pytest

from pacerank.store.sample import record_of
from tests.support.cases import FRESH_PLAN, NEWS_PLAN, PAIR, news
from tests.support.processes import eventually


def test_bad_logged_sessions_do_not_distort_the_prices(site):
    service = site.worker(FRESH_PLAN)
    for request in news(200):
        service.rank(request)
    eventually(lambda: service.metrics()["pacerank_sample_logged_total"] == 200)
    clean = site.price_once()["fresh"]
    absurd = [
        {"items": [{"id": 1, "signals": {"dwell": 1, s: 1e140}}, PAIR["items"][1]]}
        for s in ("dwell", "newsiness")
    ]
    records = [
        record_of(json.dumps(each).encode(), time.time(), 1.0)
        for each in [*absurd, {"items": [{"id": 1}]}]
    ]
    records += [
        b"",
        b"\x01junk",
        records[0][:-5] + b"12345",
        record_of(json.dumps(PAIR).encode(), time.time(), float("nan")),
    ]
    site.store.sample.append(records, 10_000, 10**9)
    assert clean > 0 and site.price_once()["fresh"] == pytest.approx(clean, rel=0.1)


def test_an_absurd_request_is_served_and_kept_out_of_the_ledger(site):
    service = site.worker(FRESH_PLAN)
    for request in news(100):
        service.rank(request)
    service.get("status")
    site.price_once()
    eventually(lambda: service.app.worker.ledger.signal_limits)
    before = service.standing("fresh")
    for value in (1e9, [1e9]):
        assert service.rank({"items": [{"id": 1, "signals": {"dwell": 1, "newsiness": value}}]})[
            "ranking"
        ] == [1]
    assert service.standing("fresh")["delivered"] == pytest.approx(before["delivered"] * 100 / 102)
    assert service.metrics()["pacerank_implausible_sessions_total"] == 2


@pytest.mark.long
@pytest.mark.parametrize("on_a_thread", [False, True])
def test_a_hard_cap_holds_on_pages_with_an_absurd_item(site, on_a_thread, monkeypatch):
    if on_a_thread:
        monkeypatch.setattr("app.serving.ranking.MOST_LIGHT_CELLS", -1)
    cap = {"name": "cap", "signal": "impression", "where": {"ad": 1}, "at_most": 5, "hard": True}
    service = site.worker(NEWS_PLAN | {"commitments": [cap]})
    for request in news(100):
        service.rank(request)
    service.get("status")
    site.price_once()
    eventually(lambda: service.app.worker.ledger.signal_limits)
    items = [
        {"id": "absurd", "signals": {"dwell": 1e9}},
        {"id": "ad", "signals": {"dwell": 1}, "attributes": {"ad": 1}},
    ]
    shown = []

    def show():
        shown.extend(service.rank({"items": items})["ranking"])
        return shown.count("ad")

    eventually(lambda: show() >= 5)
    assert service.standing("cap")["delivered"] == show() == 5
    assert service.metrics()["pacerank_implausible_sessions_total"] == shown.count("absurd")
