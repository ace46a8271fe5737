"""What people are told of learning: on the console in a real browser, and by `pacerank status`."""

import json

import pytest
from playwright.sync_api import expect

from tests.app.test_audiences import PLAN, Readers
from tests.support.cases import TAG, events_of
from tests.support.processes import TOKEN
from tests.support.site import Clock

LONG_ID = "https://example.com/" + "a_long_story" * 12
PHONE = TAG + "w" * 50


def request_of(device, are_read):
    items = [
        {"id": name, "signals": {"click": 0.3}, "attributes": {"read": is_read}}
        for name, is_read in zip([LONG_ID, TAG, 7], are_read)
    ]
    return {"items": items, "context": {"device": device}}


@pytest.fixture
def worker(site):
    readers = Readers(site)

    def page():
        device = str(readers.rng.choice([PHONE, "desk"]))
        request = request_of(device, (readers.rng.random(3) < 0.5).tolist())
        level = 1.0 if device == PHONE else 0.25
        return request, {
            item["id"]: level * (0.1 if item["attributes"]["read"] else 0.9)
            for item in request["items"]
        }

    readers.read(page, 6, 40)
    return readers.worker


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_the_console_and_the_command_say_what_the_service_says(worker, browser, cli, monkeypatch):
    learned = worker.get("status")["learning"]["click"]
    assert len(learned["findings"]) == 4
    page = browser.new_page(viewport={"width": 375, "height": 700})
    page.goto(f"{worker.url}/console#{TOKEN}")
    page.get_by_role("link", name="Learning").click()
    expect(page.locator(".verdict")).to_have_text(learned["summary"])
    expect(page.locator(".learned li")).to_have_text(learned["findings"])
    items = worker.get("learning/items")["items"]
    expect(page.locator("td[data-label=Item]")).to_have_text([item["id"] for item in items])
    counts = [str(round(item["events"])) for item in items]
    expect(page.locator("td[data-label=Events]")).to_have_text(counts)
    expect(page.locator("td[data-label=Correction]")).to_contain_text(["×"] * 3)
    assert fits(page)

    page.get_by_role("link", name="Explain").click()
    page.locator("#page").fill(json.dumps(request_of(PHONE, [False, True, True])))
    page.get_by_role("button", name="Explain the pasted page").click()
    for words in ("for the item", "for read=false", f"for device={PHONE}"):
        expect(page.locator("td[data-label=Learned]").first).to_contain_text(words)
    assert fits(page)

    monkeypatch.setenv("PACERANK_ADMIN_TOKEN", TOKEN)
    printed = "".join(cli("status", "--url", worker.url, as_json=False).split())
    for sentence in (learned["summary"], *learned["findings"]):
        assert "".join(sentence.split()) in printed


def test_the_table_of_slots_fits_a_phone(site, browser):
    worker = site.worker(PLAN)
    receipts = worker.rank(request_of("desk", [False] * 3))["receipts"]
    events = [{"signal": "impression", "receipt": receipt} for receipt in receipts]
    worker.http.post("/feedback", json={"events": events}).raise_for_status()
    page = browser.new_page(viewport={"width": 375, "height": 700})
    page.goto(f"{worker.url}/console#{TOKEN}")
    expect(page.locator("td[data-label=Views]")).to_have_text(["1"] * 3)
    assert fits(page)


@pytest.mark.long
def test_clicks_are_shown_as_they_came_and_an_item_never_shown_has_its_correction(site, browser):
    clock = Clock()
    worker = site.worker(PLAN | {"positions": [1.0], "learn": {"click": {"explore": 0}}}, clock)
    job = site.pricing(clock)
    predictions = {"shown": 0.05, "never shown": 0.0001}
    items = [{"id": name, "signals": {"click": sent}} for name, sent in predictions.items()]
    for _ in range(5):
        receipts = [worker.rank({"items": items})["receipts"][0] for _ in range(6)]
        worker.http.post("/feedback", json=events_of(receipts, "click")).raise_for_status()
        worker.get("status")
        clock.now += 2
        job.tick(force=True)
    page = browser.new_page()
    page.goto(f"{worker.url}/console#{TOKEN}")
    page.get_by_role("link", name="Learning").click()
    expect(page.locator("td[data-label=Events]")).to_have_text(["30", "0"])
    expect(page.locator("td[data-label=Correction]")).to_contain_text(["×", "×"])
