"""Learning over HTTP, with a real store and job."""

from collections import Counter

import numpy as np
import pytest
from playwright.sync_api import expect

from pacerank import Plan
from pacerank.plan.learn import EXPLORATION
from tests.support.cases import TAG, events_of
from tests.support.learning import LEARNING_PLAN, POSITIONS
from tests.support.processes import TOKEN, eventually
from tests.support.site import Clock, Site

PLAN = LEARNING_PLAN | {"receipts": True, "learn": {"click": {"by": ["section"]}}}
CHANCES = {f"story-{n}": 0.05 for n in range(11)} | {TAG: 0.5}
PAGE = {"items": [{"id": name, "attributes": {"section": len(name)}} for name in CHANCES]}


def teach(hosts, job, clock, rounds=12, by_item=False):
    """How often each item led a page in the last round."""
    rng = np.random.default_rng(0)
    for _ in range(rounds):
        leads = Counter()
        for number in range(30):
            reply = hosts[number % len(hosts)].rank(PAGE)
            leads[reply["ranking"][0]] += 1
            shown = enumerate(reply["ranking"])
            clicked = [n for n, name in shown if rng.random() < CHANCES[name] * POSITIONS[n]]
            if by_item:
                events = [{"signal": "click", "item": reply["ranking"][n]} for n in clicked]
                hosts[0].http.post("/feedback", json={"events": events}).raise_for_status()
            for host in hosts if clicked and not by_item else ():
                host.http.post(
                    "/events", json=events_of([reply["receipts"][n] for n in clicked], "click")
                )
        _ = [host.get("status") for host in hosts]
        clock.now += 2
        _ = job.tick(force=True), [host.get("status") for host in hosts]
    return leads


def best(service):
    return service.get("learning/items?signal=click&limit=1")["items"][0]


@pytest.mark.parametrize("by_item", [False, True])
def test_with_no_signals_the_best_of_a_dozen_comes_to_lead(site, by_item):
    clock = Clock()
    hosts = [site.worker(PLAN, clock) for _ in range(2)]
    job = site.pricing(clock)
    assert teach(hosts, job, clock, by_item=by_item) == {TAG: 30}
    leader = best(hosts[1])
    learned = hosts[0].get("status")["learning"]["click"]
    assert leader["id"] == TAG and leader["events"] / leader["exposure"] == pytest.approx(
        0.5, rel=0.25
    )
    assert learned["items"] == 12 and learned["error_corrected"] < learned["error_as_sent"]
    assert hosts[0].metrics()["pacerank_learning_items", "click"] == 12
    assert len(hosts[0].get("learning/items?id=story-1&id=story-2&id=none")["items"]) == 2
    assert hosts[0].admin.get("/admin/learning/items?signal=clik").status_code == 404


@pytest.mark.long
def test_the_learned_value_is_the_signal_in_the_ledger_the_sample_and_a_quote(site):
    clock = Clock()
    service = site.worker(PLAN | {"expected_sessions": 1000}, clock)
    job = site.pricing(clock)
    teach([service], job, clock)
    before = service.get("status")["objective"]
    explained = service.rank(PAGE, explain=True)["explain"]
    earned = sum(each["base"] for each in explained[:3])
    assert service.get("status")["objective"] - before == pytest.approx(earned)
    sample = site.store.sample.read(Plan.from_dict(PLAN)).table
    assert sample.numbers["click"][-1] == pytest.approx(explained[0]["learned"]["click"])
    assert sample.numbers[EXPLORATION][-1] == pytest.approx(explained[0]["exploration"])
    quote = service.admin.post("/admin/quote", json={"signal": "click", "at_least": 1}).json()
    best_first = -np.sort(-sample.numbers["click"].reshape(len(sample), -1))
    per_page = np.average(best_first[:, :3] @ POSITIONS, weights=sample.weights)
    assert quote["objective"] == pytest.approx(1000 * per_page)
    # The amounts come from the forward plan, which ranks only some of the sample.
    assert quote["anyway"] == pytest.approx(1000 * per_page, rel=0.05)


@pytest.mark.long
def test_watch_mode_reports_on_learning_and_changes_no_page_until_it_is_turned_off(site, browser):
    clock = Clock()
    plan = PLAN | {"learn": {"click": {"watch": True}}, "positions": [1.0] * 12}
    service = site.worker(plan, clock)
    job = site.pricing(clock)
    assert service.http.post("/rank", json=PAGE).status_code == 422
    predicted = {"items": [item | {"signals": {"click": 0.05}} for item in PAGE["items"]]}
    for _ in range(10):
        for _ in range(5):
            reply = service.rank(predicted)
            service.http.post("/events", json=events_of(reply["receipts"][-1:], "click"))
        clock.now += 2
        service.get("status"), job.tick(force=True)
    assert reply["ranking"] == list(CHANCES)
    assert service.get("status")["objective"] == pytest.approx(50 * 12 * 0.05)
    page = browser.new_page()
    page.goto(f"{service.url}/console#{TOKEN}")
    page.get_by_role("link", name="Learning").click()
    for words in ("only watching", "Learning would help a lot", "than yours.", TAG):
        expect(page.locator("#board")).to_contain_text(words)
    service.admin.put("/admin/plan", json=PLAN).raise_for_status()
    assert service.rank(predicted)["ranking"][0] == TAG


@pytest.mark.long
def test_what_was_learned_survives_a_standbys_takeover_a_restart_and_a_wipe(tmp_path, own_redis):
    with Site(tmp_path, own_redis.url) as site:
        clock = Clock()
        service = site.worker(PLAN, clock)
        job = site.pricing(clock)
        standby = site.pricing(clock)
        teach([service], job, clock)
        events = [best(service)["events"]]
        assert standby.tick() == "standby"
        job.close()
        own_redis.client.flushall()
        assert service.rank(PAGE)["ranking"][0] == TAG
        service.get("status")
        assert teach([service], standby, clock, 1) == {TAG: 30}
        events.append(best(service)["events"])
        standby.close(), service.stop()
        service = site.worker(PLAN, clock)
        assert teach([service], site.pricing(clock), clock, 1) == {TAG: 30}
        assert events[0] < events[1] < best(service)["events"] < events[0] + 60


def test_sums_that_are_sent_again_are_taken_once(site, monkeypatch):
    clock = Clock()
    service = site.worker(PLAN, clock)
    job = site.pricing(clock)
    stored = service.app.worker.store.learning
    monkeypatch.setattr(stored, "append", lambda records, append=stored.append: append(records * 2))
    teach([service], job, clock, 6)
    exposure = sum(each["exposure"] for each in service.get("learning/items")["items"])
    assert exposure == pytest.approx(6 * 30 * sum(POSITIONS))


@pytest.mark.long
def test_real_processes_learn_by_themselves_and_say_when_events_stop(site):
    service = site.serve(PLAN, workers=2)
    site.job()

    def leads():
        reply = service.rank(PAGE)
        liked = [
            r for name, r in zip(reply["ranking"], reply["receipts"]) if name in (TAG, "story-0")
        ]
        service.http.post("/events", json=events_of(liked[-1:], "click"))
        return reply["ranking"][0]

    eventually(
        lambda: leads() == TAG and service.get("status")["learning"]["click"]["events"] > 50, 60
    )
    eventually(
        lambda: service.rank(PAGE) and service.metrics()["pacerank_learning_silent", "click"]
    )
    assert "stands still" in service.get("status")["warnings"][-1]


@pytest.mark.long
@pytest.mark.parametrize("seen", [[1, 1, 1], [1, 0.25, 0.25]])
def test_where_four_pages_in_five_are_unseen_it_learns_what_readers_do(site, seen):
    clock = Clock()
    service = site.worker(PLAN, clock)
    job = site.pricing(clock)
    page = {"items": [{"id": name} for name in "abc"]}
    for _ in range(6):
        pages = [service.rank(page)["receipts"] for _ in range(200)]
        readers = pages[::5]
        for slot, (chance, weight) in enumerate(zip(seen, POSITIONS)):
            for signal, share in (("impression", chance), ("click", 0.3 * weight)):
                receipts = [receipts[slot] for receipts in readers[: round(share * len(readers))]]
                service.http.post("/events", json=events_of(receipts, signal)).raise_for_status()
        service.get("status")
        clock.now += 2
        job.tick(force=True)
    values = [item["value"] for item in service.get("learning/items")["items"]]
    assert values == pytest.approx([0.3] * 3, rel=0.2)
    assert service.get("status")["learning"]["click"]["rests_on"] == "impressions"


@pytest.mark.long
@pytest.mark.parametrize("impressions", [100, 0])
def test_the_items_of_a_cached_front_page_are_told_apart(site, impressions):
    clock = Clock()
    service = site.worker(PLAN, clock)
    job = site.pricing(clock)
    rates = {"dull": 0.08, "fair": 0.16, "good": 0.4}
    page = {"items": [{"id": name} for name in rates]}
    for _ in range(4):
        reply = service.rank(page | {"max_views": 1000})
        for part in range(4):
            events = []
            for name, receipt, weight in zip(reply["ranking"], reply["receipts"], POSITIONS):
                clicks = 100 * rates[name] * weight
                for signal, count in (("impression", impressions), ("click", clicks)):
                    views = (f"{part}-{number}" for number in range(round(count)))
                    events += [{"signal": signal, "receipt": receipt, "view": v} for v in views]
            service.http.post("/events", json={"events": events}).raise_for_status()
            service.get("status")
            clock.now += 15
            job.tick(force=True)
            service.get("status")
    values = {item["id"]: item["value"] for item in service.get("learning/items")["items"]}
    if impressions:
        assert values == pytest.approx(rates, rel=0.2)
    assert values["good"] > 1.5 * values["fair"] > 1.5**2 * values["dull"]
    assert service.rank(page)["ranking"] == ["good", "fair", "dull"]
