"""Pauses and holds, Changes, known days and Explain, in a real browser."""

import json
import re

import pytest
from playwright.sync_api import expect

from pacerank.parsing import parse_time
from tests.app.test_console import fill, opened, press, visit
from tests.support.cases import FLOOR, NEWS_PLAN, PAIR, put_plan
from tests.support.processes import TOKEN, eventually
from tests.support.site import Clock

pytestmark = pytest.mark.long

OTHER = FLOOR | {"name": "b", "where": {"publisher": "B"}}
TRAFFIC = [
    {"start": "2035-12-24T00:00:00", "end": "2035-12-26T00:00:00", "factor": 0},
    {"start": "2036-03-10T00:00:00", "end": "2036-03-11T00:00:00", "factor": 0},
    {"start": "2036-03-12T12:00:00", "end": "2036-03-14T09:30:00", "factor": 0},
]


@pytest.fixture
def clock():
    return Clock(parse_time("2036-03-05T12:00Z"))


@pytest.fixture
def service(site, clock):
    """Under a price of 20, the item of "a" takes the only slot."""
    plan = NEWS_PLAN | {"positions": [1], "commitments": [FLOOR, OTHER], "traffic": TRAFFIC}
    service = site.worker(plan, clock)
    service.rank(PAIR)
    service.get("status")
    return service


def card_of(page, name):
    return page.locator(f'article[data-key="{name}"]')


def done(page, words):
    expect(page.locator("#done")).to_contain_text(words)


def edit(service, name, **keys):
    plan = service.get("plan")
    for commitment in plan["commitments"]:
        if commitment["name"] == name:
            commitment |= keys
    return service.admin.put("/admin/plan", json=plan).raise_for_status().json()["version"]


def floors(service):
    return [commitment["at_least"] for commitment in service.get("plan")["commitments"]]


def test_a_pause_shows_its_effect_first_and_a_double_click_does_not_resume(service, browser):
    service.push({"a": 20}, hold="named")
    page = opened(browser, service)
    dialog = page.locator("dialog")
    card_of(page, "a").get_by_role("button", name="Pause").dblclick()
    expect(dialog).to_contain_text('"a" gets 100 click in 1,000 pages, and would get 0.')
    assert not service.standing("a")["paused"]
    dialog.get_by_role("button", name="Pause").dblclick()
    done(page, "a is paused")
    expect(card_of(page, "a").get_by_role("button", name="Resume")).to_be_visible()
    assert [entry["what"] for entry in service.get("audit")["audit"]][:-1] == ['Paused "a".']


def test_the_second_click_of_a_double_click_presses_nothing(service, browser):
    page = opened(browser, service)
    sent = []
    page.on("request", lambda request: sent.append(request.url))
    press(card_of(page, "a"), "Pause")
    expect(page.locator("dialog")).to_contain_text("in 1,000 pages")
    page.locator("dialog").get_by_role("button", name="Pause").hover()
    page.mouse.down(click_count=2)
    page.mouse.up(click_count=2)
    press(page.locator("dialog"), "Cancel")
    assert all("dry_run" in url for url in sent if "/pause" in url)


def test_a_hold_shows_its_effect_first_and_then_whose_it_is_and_when_it_ends(service, browser):
    page = opened(browser, service)
    dialog = page.locator("dialog")
    press(card_of(page, "a"), "Hold price")
    fill(dialog, {"Price": "-20", "Minutes": "90"})
    press(dialog, "Preview")
    expect(dialog).to_contain_text("has the wrong sign")
    press(dialog, "Back")
    fill(dialog, {"Price": "20"})
    press(dialog, "Preview")
    expect(dialog).to_contain_text('"a" gets 0 click in 1,000 pages, and would get 100.')
    expect(dialog).to_contain_text("dwell would fall by 10%")
    assert not service.get("prices")["held"]
    press(dialog, "Hold")
    expect(card_of(page, "a")).to_contain_text("Held by admin until 5 Mar, 13:30.")
    page.get_by_label("State").select_option("price held")
    expect(page.locator("article h2")).to_have_text(["a"])


def test_a_change_is_undone_and_later_ones_stay(service, browser):
    first = edit(service, "a", at_least=60)
    edit(service, "b", at_least=70)
    page = opened(browser, service)
    dialog = page.locator("dialog")
    visit(page, "Changes")
    press(page, f"Roll back to version {first}")
    expect(dialog).to_contain_text("keeps its own change, and undoes the one after it")
    press(dialog, "Cancel")
    press(page, f"Undo the change of version {first}")
    expect(dialog).to_contain_text("at_least goes from 60 to 55")
    press(dialog, "Publish")
    done(page, "is undone")
    assert floors(service) == [55, 70]


def test_an_undo_that_was_overtaken_says_so_in_plain_words(service, browser):
    version = edit(service, "a", at_least=60)
    page = opened(browser, service)
    dialog = page.locator("dialog")
    visit(page, "Changes")
    press(page, f"Undo the change of version {version}")
    expect(dialog).to_contain_text("at_least goes from 60 to 55")
    edit(service, "b", at_least=70)
    press(dialog, "Publish")
    expect(dialog).to_contain_text("changed the plan meanwhile")
    assert floors(service) == [60, 70]


def test_the_changes_page_says_that_it_is_loading_and_can_list_every_plan(service, browser):
    for floor in range(100, 199):
        put_plan(service, FLOOR | {"at_least": floor})
    page = opened(browser, service)
    waiting = []
    is_released = False
    page.route(
        "**/admin/audit*", lambda route: route.continue_() if is_released else waiting.append(route)
    )
    visit(page, "Changes")
    eventually(lambda: page.title() and waiting)
    expect(page.locator("#audit")).to_contain_text("Reading")
    assert "Nobody" not in page.content()
    is_released = True
    for route in waiting:
        route.continue_()
    press(page, "Show all plans")
    expect(page.locator("#plans tbody tr")).to_have_count(100)
    expect(page.get_by_role("button", name="Show all plans")).to_have_count(0)


def test_known_days_have_years_and_hours_and_are_edited_from_their_date(service, browser):
    page = opened(browser, service)
    dialog = page.locator("dialog")
    visit(page, "Calendar")
    for day, words in (
        (10, "closed"),
        (12, "closed from 12:00"),
        (13, "closed"),
        (14, "closed until 09:30"),
    ):
        expect(page.locator(f'.day[data-day="2036-03-{day}"] .warn').first).to_have_text(words)
    press(page, "Remove 24 Dec 2035 to 25 Dec 2035")
    press(dialog, "Publish")
    done(page, "published")
    press(page, "Edit the known day on 10 March 2036")
    expect(dialog.get_by_label("Times the usual traffic")).to_have_value("0")
    fill(dialog, {"Times the usual traffic": "2"})
    press(dialog, "Preview")
    press(dialog, "Publish")
    expect(page.locator("#known-days tbody tr").first).to_contain_text("10 Mar 2036× 2")
    assert [entry["factor"] for entry in service.get("plan")["traffic"]] == [2, 0]


def test_the_explain_page_lists_a_promoted_item_left_off_and_who_pushed_another_off(
    service, browser
):
    service.push({"a": 20})
    weak = {"id": 3, "signals": {"dwell": 1, "click": 0.1}, "attributes": {"publisher": "A"}}
    plain = {"id": 4, "signals": {"dwell": 2}}
    page = opened(browser, service)
    visit(page, "Explain")
    fill(page, {"A request to /rank": json.dumps({"items": [*PAIR["items"], plain, weak]})})
    press(page, "Explain the pasted page")
    expect(page.locator("#causes tbody tr")).to_contain_text(
        ["onto the page", "It was pushed off by a.", "promoted, but not enough1+2 from a"]
    )
    expect(page.locator("#causes tbody tr")).to_have_count(3)


def test_errors_and_small_numbers_are_in_plain_words(service, browser):
    service.push({"a": 2e-7}, hold="named", hold_seconds=0)
    page = opened(browser, service)
    press(card_of(page, "a"), "Hold price")
    expect(page.locator("dialog").get_by_label("Price")).to_have_value("0.0000002")
    press(page.locator("dialog"), "Cancel")
    visit(page, "Explain")
    for text, words in (("", "Paste a request"), ("hello", "not a whole request")):
        page.get_by_label("A request to /rank").fill(text)
        press(page, "Explain the pasted page")
        expect(page.locator("main [role=alert]")).to_contain_text(words)
    store_away = {"detail": "Error 111 connecting", "code": "store_unavailable"}
    for answer, words in (
        (lambda route: route.abort(), "the service cannot be reached"),
        (lambda route: route.fulfill(status=502, body="<h1>"), "the service is not answering"),
        (lambda route: route.fulfill(status=200, body="<h1>"), "did not come from the service"),
        (lambda route: route.fulfill(status=503, json=store_away), "cannot reach its store"),
    ):
        page.route("**/admin/status*", answer)
        visit(page, "Explain")
        expect(page.locator("#trouble")).to_contain_text(words)
    page = browser.new_page()
    page.goto(f"{service.url}/console#not-{TOKEN}")
    expect(page.locator("#trouble")).to_have_text(re.compile("^The token was not accepted"))


def choose(page, name, within=None):
    """Tab to the control with this name, and press Enter."""
    scope = within or page
    control = scope.get_by_role("button", name=name, exact=True)
    control = control.or_(scope.get_by_role("link", name=name, exact=True)).first
    control.wait_for()
    for _ in range(150):
        if control.evaluate("node => node === document.activeElement"):
            page.keyboard.press("Enter")
            return
        page.keyboard.press("Tab")
    raise AssertionError(f"Tab does not reach {name}")


def confirm(page, name):
    choose(page, name, page.locator("dialog[open]"))


def test_pauses_changes_known_days_and_explain_work_by_keyboard_alone(service, browser):
    edit(service, "b", paused=True)
    page = opened(browser, service)
    choose(page, "Pause", card_of(page, "a"))
    confirm(page, "Pause")
    done(page, "a is paused")
    expect(card_of(page, "a").get_by_role("button", name="Resume")).to_be_focused()

    choose(page, "Changes")
    choose(page, "Undo the change of version 3")
    confirm(page, "Publish")
    done(page, "is undone")

    choose(page, "Promises")
    choose(page, "Hold price", card_of(page, "a"))
    page.keyboard.press("Control+a")
    page.keyboard.type("20\n")
    confirm(page, "Hold")
    done(page, "is held")
    assert service.standing("a")["price"] == 20

    choose(page, "Calendar")
    choose(page, "Edit the known day on 10 March 2036")
    confirm(page, "Remove")
    confirm(page, "Publish")
    done(page, "published")
    assert len(service.get("plan")["traffic"]) == 2

    choose(page, "Explain")
    choose(page, "Take a sampled page")
    expect(page.locator("#causes")).to_contain_text("pushed off by a")
