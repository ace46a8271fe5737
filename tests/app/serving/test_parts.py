"""Each part of a worker fails alone."""

import json

import pytest

from pacerank.ranking.decode import RequestDecoder
from tests.support.broken import PARTS, broken
from tests.support.cases import FLOOR, NEWS_PLAN, PAIR, events_of, put_plan
from tests.support.processes import eventually
from tests.support.site import Clock

CLICKS = FLOOR | {"name": "clicks", "count": "observed", "at_least": 0}
CAP = {"name": "cap", "signal": "impression", "where": {"publisher": "B"}, "at_most": 10_000}
KEYS = {"receipts": True, "learn": {"click": {}}, "period": "1000d"}
PLAN = NEWS_PLAN | KEYS | {"commitments": [CLICKS, CAP | {"hard": True}]}
A_CLICK = {"signal": "click", "attributes": {"publisher": "A"}}


def click_on(host, receipts):
    return host.http.post("/events", json=events_of(receipts, "click"))


def broken_parts(host):
    return set(host.get("status")["broken"])


def sums_sent(site):
    return site.store.connection.run("return redis.call('XLEN', KEYS[1])", ["learning:sums"])


@pytest.mark.parametrize("name", PARTS)
def test_while_one_part_is_broken_the_others_go_on_and_the_ledger_stays_exact(site, name):
    host = site.worker(PLAN, Clock())
    replies = []

    def shows_the_capped_item():
        replies.append(host.rank(PAIR))
        return 1 in replies[-1]["ranking"]

    eventually(shows_the_capped_item)
    early = replies[-1]["receipts"]
    assert broken_parts(host) == set()
    logged = site.store.sample.size()
    sent = sums_sent(site)

    with broken(host, name):
        assert name in broken_parts(host)
        assert [shows_the_capped_item() for _ in range(5)] == [name not in ("caps", "ledger")] * 5
        assert all(replies[-1]["receipts"]) == (name != "receipts")
        assert len(replies[-1]["receipts"]) == len(replies[-1]["ranking"])
        takes_events = name not in ("events", "receipts")
        assert click_on(host, early).status_code == (200 if takes_events else 503)
        status = host.get("status")
        assert set(status["broken"]) - {"caps" if name == "ledger" else None} == {name}
        assert any(name in warning for warning in status["warnings"])
        assert "broken on purpose" in host.http.get("/readyz").json()["broken"][name]
        assert (site.store.sample.size() > logged) == (name != "sample")
        assert (sums_sent(site) > sent) == (name != "learning")
        if name != "ledger":
            assert status["sessions"] == len(replies)
            assert host.standing("clicks")["delivered"] == takes_events

    def is_mended():
        shows_the_capped_item()
        click_on(host, early).raise_for_status()
        host.http.post("/feedback", json={"events": [A_CLICK | {"value": 0}]}).raise_for_status()
        return not broken_parts(host)

    eventually(is_mended)
    eventually(shows_the_capped_item)
    assert host.get("status")["sessions"] == len(replies)
    assert host.standing("clicks")["delivered"] == 1
    assert host.standing("cap")["delivered"] == sum(1 in reply["ranking"] for reply in replies)


@pytest.mark.parametrize("name", ["ledger", "caps", "sample", "learning"])
def test_an_edit_is_taken_up_beside_a_broken_part_which_catches_up(site, name):
    host = site.worker(PLAN, Clock())
    with broken(host, name):
        put_plan(host, CLICKS, CAP | {"hard": True, "at_most": 1}, positions=[1, 1], **KEYS)
        assert host.rank({"items": PAIR["items"][1:]})["prices_version"] == 2
    replies = []

    def is_mended_and_shown():
        replies.append(host.rank(PAIR)["ranking"])
        return not broken_parts(host) and [1, 2] in replies

    eventually(is_mended_and_shown)
    assert host.rank(PAIR)["ranking"] == [2]
    assert host.standing("cap")["delivered"] == 1
    assert host.get("status")["sessions"] == len(replies) + 2


def test_a_failure_to_read_earlier_plans_refuses_only_the_events_of_those_plans(site):
    host = site.worker(PLAN | {"commitments": [CLICKS]}, Clock())
    before = host.rank(PAIR)["receipts"]
    with broken(host, "plans"):
        put_plan(host, CLICKS | {"at_least": 5}, **KEYS)
        click_on(host, host.rank(PAIR)["receipts"]).raise_for_status()
        assert click_on(host, before).status_code == 503
        assert broken_parts(host) == {"plans"}
        assert host.standing("clicks")["delivered"] == 1
    eventually(lambda: click_on(host, before).is_success)
    assert host.standing("clicks")["delivered"] == 2
    eventually(lambda: not broken_parts(host))


def test_clicks_count_while_learning_cannot_follow_the_beliefs(site, monkeypatch):
    host = site.worker(PLAN, Clock())
    monkeypatch.setattr(host.app.worker.learning, "follow", None)
    for _ in range(3):
        click_on(host, host.rank(PAIR)["receipts"]).raise_for_status()
    assert host.standing("clicks")["delivered"] == 3
    assert broken_parts(host) == {"learning"}


def test_a_ledger_that_broke_on_some_events_recovers_with_the_next_ones(site, monkeypatch):
    host = site.worker(PLAN, Clock())
    with monkeypatch.context() as patch:
        patch.setattr("app.parts.ledger._summed", None)
        click_on(host, host.rank(PAIR)["receipts"]).raise_for_status()
        assert "ledger" in broken_parts(host)
    click_on(host, host.rank(PAIR)["receipts"]).raise_for_status()
    assert broken_parts(host) == set()


def test_flushing_goes_on_after_a_fault_outside_any_part(site, monkeypatch):
    host = site.worker(NEWS_PLAN, Clock())
    failures = []

    def fail(*arguments):
        failures.append(1)
        raise RuntimeError("broken on purpose")

    with monkeypatch.context() as patch, broken(host, "sample"):
        patch.setattr(host.app.worker.store.faults, "report", fail)
        eventually(lambda: len(failures) >= 3)


@pytest.mark.parametrize("count", ["predicted", "observed"])
def test_a_worker_that_cannot_follow_an_edit_does_not_pass_its_lower_cap(site, monkeypatch, count):
    monkeypatch.setattr("app.parts.ledger._WAIT_FOR_OTHERS", 0.0)
    cap = CAP | {"hard": True, "count": count}
    keys = {"receipts": True, "period": "1000d", "positions": [1] * 50}
    stuck, other = (site.worker(NEWS_PLAN | keys | {"commitments": [cap]}) for _ in range(2))
    page = {"items": [PAIR["items"][0] | {"id": number} for number in range(50)]}
    eventually(lambda: stuck.rank(page, dry_run=True)["ranking"])
    shown = 0
    with broken(stuck, "prices"):
        assert "prices" in broken_parts(stuck)
        put_plan(other, cap | {"at_most": 300}, **keys)
        eventually(lambda: not stuck.app.worker.ledger.has_plan_of_all)
        for _ in range(10):
            stuck.get("status")
            reply = stuck.rank(page)
            shown += len(reply["ranking"])
            stuck.http.post("/events", json=events_of(reply["receipts"], "impression"))
    assert shown <= 300
    eventually(lambda: stuck.rank(page, dry_run=True)["ranking"])


@pytest.mark.usefixtures("no_wait_at_stop")
def test_a_page_that_the_ledger_cannot_count_at_all_is_not_served(site, monkeypatch):
    host = site.worker(NEWS_PLAN, Clock())
    with monkeypatch.context() as patch:
        patch.setattr("app.parts.ledger.PageCounts", None)
        reply = host.http.post("/rank", json=PAIR, headers={"connection": "close"})
    assert reply.status_code == 500
    assert host.get("status")["sessions"] == 0
    assert site.store.sample.size() == 0


@pytest.mark.parametrize("query", ["", "?explain=true"])
def test_a_heavy_page_is_decoded_once_and_read_like_any_other(site, monkeypatch, query):
    host = site.worker(PLAN | {"commitments": [CLICKS]}, Clock())
    decoded = []
    read = RequestDecoder.read_quickly
    monkeypatch.setattr(
        RequestDecoder, "read_quickly", lambda *given: decoded.append(1) or read(*given)
    )
    monkeypatch.setattr("app.serving.ranking.MOST_LIGHT_CELLS", 0)
    reply = host.http.post(f"/rank{query}", content=json.dumps(PAIR)).json()
    assert len(decoded) == 1
    click_on(host, reply["receipts"]).raise_for_status()
    status = host.get("status")
    assert status["sessions"] == 1
    assert [slot["ranked"] for slot in status["slots"]] == [1, 1]
    assert host.standing("clicks")["delivered"] == 1
    assert site.store.sample.size()
    assert sums_sent(site)
