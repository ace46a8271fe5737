"""Causes and next steps on the console, in a real browser."""

import pytest
from playwright.sync_api import expect

from tests.app.test_console import opened
from tests.support.cases import TAG
from tests.support.shop import NEXT_WEEK, RED, Shop

pytestmark = pytest.mark.long
RIVAL = RED | {"name": TAG + "w" * 40, "where": {"colour": "blue"}, "at_least": 700}
WAIT = {"timeout": 60_000}


def test_the_console_says_once_that_there_are_no_pages_until_some_come(site, browser):
    shop = Shop(site, RED, RIVAL | {"at_least": 100}, pages=0)
    page = opened(browser, shop.host)
    cause = shop.cause("no_pages")
    expect(page.locator("#problems li")).to_have_text(
        [f"{cause['text']}Next: {cause['next_step']}"]
    )
    expect(page.locator(".state")).to_have_text(["no pages"] * 2)
    expect(page.locator("#summary")).to_contain_text("0 of 2")
    shop.serve()
    expect(page.locator("#problems")).to_have_text("Nothing needs attention.", **WAIT)
    expect(page.locator(".cause")).to_have_count(0)
    page.close()


def test_the_cause_is_in_the_list_and_on_the_deals_page_and_leads_to_the_rival(site, browser):
    shop = Shop(site, RIVAL, RED | {"at_least": 600})
    cause = shop.cause("rival")
    page = opened(browser, shop.host, width=390)
    page.get_by_role("button", name="red", exact=True).click()  # it closes the card
    for place in ("#problems li", "article .cause"):
        expect(page.locator(place)).to_contain_text(f"{cause['text']}Next: {cause['next_step']}")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")

    page.locator("#problems").get_by_role("link", name="red", exact=True).click()
    expect(page.locator("article h2")).to_have_text(["red"])
    expect(page.locator(".cause")).to_contain_text(cause["text"])
    page.get_by_role("link", name=f"Open {RIVAL['name']}").click()
    expect(page.locator("article h2")).to_have_text([RIVAL["name"]])
    assert page.title() != "broken"
    page.close()


def test_a_flight_that_the_calendar_expects_to_fall_short_needs_attention(site, browser):
    shop = Shop(site, RED | NEXT_WEEK | {"daily_cap": 50})
    assert shop.host.standing("red")["state"] == "inactive"
    page = opened(browser, shop.host)
    for place in ("#problems li", "article .cause"):
        expect(page.locator(place)).to_contain_text("fall short, 12 Mar to 13 Mar", **WAIT)
        expect(page.locator(place)).to_contain_text("Next: Raise its daily cap")

    page.route("**/admin/forecast*", lambda route: route.abort())
    page.reload()
    expect(page.locator("#problems")).to_contain_text("flights could not be checked", **WAIT)

    page.unroute("**/admin/forecast*")
    shop.edit(RED | NEXT_WEEK | {"daily_cap": 500})
    page.reload()
    expect(page.locator("#problems")).to_have_text("Nothing needs attention.", **WAIT)
    page.close()
