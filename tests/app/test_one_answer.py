"""The quote, the calendar and the preview, held against one another."""

import json
import re
import uuid

import numpy as np
import pytest
from playwright.sync_api import expect

from pacerank.parsing import parse_time
from tests.support.cases import NEWS_PLAN, news, put_plan
from tests.support.processes import TOKEN
from tests.support.site import Clock, Site

UNKNOWN_VOLUME = {"expected_sessions": None}


def deal(name, publisher, at_least, first=10, days=7, month=3, **keys):
    dates = {"start": f"2036-{month:02}-{first:02}", "end": f"2036-{month:02}-{first + days:02}"}
    fields = {"name": name, "signal": "impression", "where": {"publisher": publisher}}
    return fields | dates | {"at_least": at_least} | keys


@pytest.fixture(scope="module")
def young_site(tmp_path_factory, shared_redis):
    """A site that has had 600 pages in two hours, and its plan does not say how many to expect."""
    clock = Clock(parse_time("2036-03-05T12:00Z"))
    with Site(tmp_path_factory.mktemp("site"), shared_redis.url, uuid.uuid4().hex) as site:
        service = site.worker(NEWS_PLAN | UNKNOWN_VOLUME | {"commitments": []}, clock)
        for request in news(600):
            service.rank(request)
            clock.now += 12
        service.get("status")
        yield service


class Seller:
    def __init__(self, service):
        self.service = service
        self.book()

    def book(self, *deals, **keys):
        return put_plan(self.service, *deals, **UNKNOWN_VOLUME | keys)["warnings"]

    def quote(self, proposal):
        return self.service.admin.post("/admin/quote", json=proposal).raise_for_status().json()

    def calendar(self, proposal):
        """How much of the deal's items is booked, and how much is free, on the deal's days."""
        query = f"days=28&signal={proposal['signal']}&where={json.dumps(proposal['where'])}"
        days = self.service.get(f"forecast?{query}")["days"]
        days = [day for day in days if proposal["start"] <= day["start"][:10] < proposal["end"]]
        return [sum(day["group"][key] for day in days) for key in ("booked", "free")]


@pytest.fixture
def seller(young_site):
    return Seller(young_site)


def shortfalls_in(warnings):
    found = (
        re.match(r'"(\w+)" is unlikely.* reach about ([\d,.]+), and', text) for text in warnings
    )
    return {match[1]: float(match[2].replace(",", "")) for match in found if match}


@pytest.mark.long
@pytest.mark.parametrize(("month", "groups"), [(3, ["AC", "DE"]), (11, ["DE", "AC"])])
def test_a_week_that_is_sold_twice_is_warned_of_and_the_later_deal_gives_way(seller, month, groups):
    first, second = (deal(name, list(group), 1, month=month) for name, group in zip("ab", groups))
    for proposal in (first, second):
        proposal["at_least"] = 0.8 * seller.quote(proposal)["most"]
    assert not seller.book(first)
    warnings = seller.book(first, second)
    assert [*shortfalls_in(warnings)] == ["b"]
    assert 'It competes with "a". This is rough' in warnings[0]


@pytest.mark.long
def test_a_deal_with_no_end_is_checked_against_next_months_flights_and_known_days(seller):
    daily = deal("daily", ["D", "E"], 40_000) | {"start": None, "end": None}
    april = deal("april", ["A", "C"], 350_000, month=4)
    seller.book(april)
    assert [*shortfalls_in(seller.book(april, daily))] == ["daily"]
    seller.book(daily)
    closed = {"start": "2036-04-10", "end": "2036-04-11", "factor": 0}
    assert shortfalls_in(seller.book(daily, traffic=[closed])) == {"daily": 0}


@pytest.mark.long
def test_the_earliest_of_many_rivals_are_kept_and_none_is_left_out_of_a_quote(seller):
    pages = seller.quote(deal("all", list("ABCDE"), 1))["most"]
    crowd = [deal(f"c{n}", ["A", "C"], 0.6 * pages) for n in range(9)]
    late = deal("late", ["D", "E"], 0.55 * pages)
    seller.book(*crowd)
    quote = seller.quote(late)
    assert quote["most"] == pytest.approx(0.4 * pages, rel=0.05) and quote["chance"] < 0.5
    assert any("without 9 of them" in remark for remark in quote["remarks"])
    assert [*shortfalls_in(seller.book(*crowd, late))] == ["late"]


@pytest.mark.long
def test_selling_the_same_items_to_a_second_customer_is_warned_of_and_booked_once(seller):
    first = deal("a", "C", 200_000, customer="one", rate=1)
    second = first | {"name": "b", "customer": "two", "at_least": 180_000}
    assert not seller.book(first)
    words = (
        '"b" overlaps with "a": some of the same items count toward both, and are billed to both'
    )
    assert words in seller.quote(second)["warnings"][0]
    assert words in seller.book(first, second)[0]
    assert seller.calendar(first)[0] == pytest.approx(200_000, rel=0.02)

    other = deal("c", "D", 100_000)
    both = deal("d", ["C", "D"], 250_000)
    seller.book(first, second, other, both)
    assert seller.calendar(both)[0] == pytest.approx(300_000, rel=0.02)
    seller.book(first)
    assert not seller.book(first, deal("next", "C", 180_000, first=17, rate=1))


@pytest.mark.long
def test_a_quotes_safe_amount_has_nine_chances_in_ten(seller):
    most = seller.quote(deal("a", "C", 1))["most"]
    risky = seller.quote(deal("a", "C", 0.95 * most))
    assert (risky["state"], risky["verdict"]) == ("reachable", "risky")
    offered = seller.quote(deal("a", "C", risky["safe"]))
    assert offered["verdict"] == "likely" and offered["chance"] < 0.91
    over = seller.quote(deal("a", "C", 1, month=2))
    assert (over["state"], over["verdict"], over["chance"]) == ("unreachable", "over", 0)


@pytest.mark.long
@pytest.mark.parametrize(("keys", "limit"), [({"max_price": 0.5}, {}), ({}, {"max_cost": 0.001})])
def test_a_limit_on_the_price_or_the_cost_lowers_the_chance_and_is_named(seller, keys, limit):
    seller.book(expected_sessions=7200, **limit)
    limited = seller.quote(deal("a", "A", 110_000, **keys))
    assert limited["chance"] < 0.5 and limited["safe"] < limited["asked"] < 0.8 * limited["most"]
    assert any(f"{[*keys, *limit][0]} stops it" in remark for remark in limited["remarks"])


@pytest.mark.long
@pytest.mark.parametrize("seed", range(4))
def test_on_a_random_plan_the_quote_the_calendar_and_the_preview_agree_or_say_why(seller, seed):
    """With an even seed all deals have the same days and other items, so no reason to differ is allowed."""
    rng = np.random.default_rng(seed)
    is_plain = seed % 2 == 0
    publishers = rng.permutation(list("ABCDE")).tolist()
    rivals = []
    for number in range(rng.integers(2, 5)):
        first, days = (10, 7) if is_plain else rng.integers((7, 4), (14, 10)).tolist()
        publisher = publishers[1 + number if is_plain else rng.integers(5)]
        a_day = 7200 * 20 * (0.3 if publisher == "C" else 0.15) * rng.uniform(0.4, 0.75)
        rivals.append(deal(f"r{number}", publisher, days * a_day, first, days))
    proposal = deal("new", publishers[0], 1, signal=rng.choice(["impression", "click"]).item())
    seller.book(*rivals)
    quote = seller.quote(proposal)
    _, free = seller.calendar(proposal)
    remarks = " ".join(quote["remarks"])
    is_explained = "warnings" in quote or "the calendar may show less" in remarks
    assert not (is_plain and is_explained)
    assert free == pytest.approx(quote["most"], rel=0.05) or (is_explained and free < quote["most"])

    (warning, *_) = warnings = seller.book(*rivals, proposal | {"at_least": 1.08 * quote["most"]})
    assert shortfalls_in(warnings) == {"new": pytest.approx(quote["most"], rel=0.05)} or (
        "even with no rival" in warning and shortfalls_in(warnings)["new"] > quote["most"]
    )
    assert not shortfalls_in(seller.book(*rivals, proposal | {"at_least": 0.95 * quote["most"]}))


@pytest.mark.long
def test_the_console_leads_with_the_chance_and_is_green_only_for_a_good_one(seller, browser):
    seller.book(deal("signed", "C", 100_000, rate=1))
    quote = seller.quote(deal("a", "C", 1))
    page = browser.new_page()
    page.set_default_timeout(60_000)
    page.goto(f"{seller.service.url}/console#{TOKEN}")
    page.get_by_role("button", name="Quote a deal").click()
    dialog = page.locator("dialog")
    verdict = page.locator("#verdict")

    def ask(fields):
        for label, text in fields.items():
            dialog.get_by_label(label, exact=True).fill(text)
        dialog.get_by_role("button", name="Quote", exact=True).click()
        verdict.wait_for()
        answer = verdict.get_attribute("class").split()[-1], dialog.inner_text()
        dialog.get_by_role("button", name="Back").click()
        return answer

    items = {"Name": "a", "Name of the attribute": "publisher", "Value of the attribute": "C"}
    dates = {"First day": "2036-03-10", "Last day": "2036-03-16"}
    tone, text = ask(items | dates | {"At least": f"{0.97 * quote['most']:.0f}"})
    assert tone == "warn" and re.search(r"The chance that it is kept is 5\d%", text)
    assert f"at least {quote['safe']:,.0f} would have nine chances in ten" in text
    assert '"a" overlaps with "signed"' in text and "This is rough" in text
    assert ask({"At least": f"{quote['safe']:.0f}"})[0] == "good"
    tone, text = ask({"First day": "2036-02-10", "Last day": "2036-02-16"})
    assert tone == "bad" and "Its dates are over" in text

    page.keyboard.press("Escape")
    page.get_by_role("link", name="Calendar").click()
    expect(page.locator("#weeks")).to_contain_text("rests on 600 logged pages", timeout=60_000)
