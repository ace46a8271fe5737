import csv
import json
import re

import pytest
from playwright.sync_api import expect

from pacerank.parsing import parse_time
from pacerank.plan.commitment import COMMITMENT
from pacerank.plan.periods import DAY
from tests.support.cases import FLOOR, NEWS_PLAN, PAIR, news, put_plan
from tests.support.processes import TOKEN, eventually
from tests.support.seller import FLIGHT, Seller
from tests.support.site import Clock

TAG = '<img src=x onerror="window.broken=1">\\'
CLIPPED = """[...document.querySelectorAll("svg text")].filter((text) => {
  const [own, chart] = [text, text.closest("svg")].map((node) => node.getBoundingClientRect());
  return own.left < chart.left || own.right > chart.right || own.top < chart.top || own.bottom > chart.bottom;
}).map((text) => text.textContent)"""


def test_the_console_shows_each_promise_as_text(site, browser):
    lost = FLOOR | {"name": "typo", "where": {"publisher": "a"}}
    service = site.worker(NEWS_PLAN | {"commitments": [FLOOR | {"name": TAG, "at_least": 1}, lost]})
    for request in news(60):
        service.rank(request)
    service.get("status")
    site.price_once()
    assert ("pacerank_commitment_price", TAG) in service.metrics()

    page = browser.new_page()
    fetched = []
    errors = []
    page.on("request", lambda request: fetched.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(f"{service.url}/console")
    for token, shown in (("wrong", "#trouble"), (TOKEN, "#board")):
        assert "typo" not in page.content()
        page.fill("#token", token)
        page.click("#sign-in button")
        expect(page.locator(shown)).to_be_visible()
    expect(page.locator("article h2")).to_have_text(["typo", TAG])
    expect(page.locator("#problems")).to_contain_text('did you mean "A"?')
    expect(page.locator("#summary")).to_contain_text("60")
    assert page.locator("img").count() == 0 and "NaN" not in page.content() and not errors
    assert all(url.startswith(service.url) and TOKEN not in url for url in fetched)


def opened(browser, service, token=TOKEN, width=1400):
    page = browser.new_page(viewport={"width": width, "height": 900})
    page.set_default_timeout(60_000)
    page.goto(f"{service.url}/console#{token}")
    page.locator("#summary").wait_for()
    return page


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).click()


def visit(page, name):
    page.get_by_role("link", name=name, exact=True).first.click()


def fill(scope, fields):
    for label, text in fields.items():
        scope.get_by_label(label, exact=True).fill(text)


def error_beside(dialog, name):
    return dialog.locator(f'[data-field="{name}"] .error')


@pytest.mark.long
def test_a_seller_quotes_books_pauses_and_bills_a_two_week_deal(site, browser):
    clock = Clock(parse_time("2036-03-05T12:00Z"))
    service = site.worker(NEWS_PLAN | {"currency": "EUR", "commitments": []}, clock)
    for number, request in enumerate(news(120)):
        service.rank(request | {"context": {"country": ["NO", "SE"][number % 2]}})
    page = opened(browser, service)
    dialog = page.locator("dialog")
    deal = page.locator("article", has_text="pays")

    press(page, "Quote a deal")
    fill(
        dialog,
        {"Name": "spring", "Customer": TAG, "First day": "2036-03-10", "Last day": "2036-03-23"},
    )
    fill(dialog, {"Name of the attribute": "publisher", "Name of the context": "country"})
    offered = dialog.get_by_label("Value of the context").evaluate(
        "box => [...box.list.options].map(o => o.value)"
    )
    assert sorted(offered) == ["NO", "SE"]
    fill(dialog, {"Value of the attribute": "A", "Value of the context": "NO"})
    fill(dialog, {"At least": "30", "Daily cap": "3", "Rate": "4.50", "For this many": "4"})
    waiting = []
    page.route("**/admin/quote*", lambda route: waiting.append(route))
    press(dialog, "Quote")
    expect(dialog.get_by_text("Working out the quote")).to_be_visible()
    eventually(lambda: page.title() and waiting)[0].continue_()
    dialog.get_by_text("It is safe to sell.").wait_for()
    expect(dialog).to_contain_text(
        re.compile(r"It could reach42.*Fee33.75 EURExpected cost[\d.,]+ dwell")
    )
    press(dialog, "Book")
    press(dialog, "Publish")
    expect(deal).to_contain_text(
        "At least 30 impressions for items whose publisher is A, on pages whose country is NO, from 10 Mar "
        f"to 23 Mar. It gets at most 3 a day. {TAG} pays 4.50 EUR for each 4."
    )

    visit(page, "Calendar")
    days = page.locator("#flights .on").evaluate_all
    page.locator(".day .good").first.wait_for()
    assert days("bars => bars.map(bar => bar.dataset.day)") == [
        f"2036-03-{day}" for day in range(10, 24)
    ]
    expect(page.locator('.day[data-day="2036-03-12"]')).to_contain_text("2.1 booked")
    press(page, "Add a known day on 11 March 2036")
    fill(dialog, {"Last day": "2036-03-20", "Times the usual traffic": "0"})
    press(dialog, "Preview")
    press(dialog, "Publish")
    expect(page.locator("#overbooked")).to_contain_text(
        '"spring" is unlikely to be kept', timeout=60_000
    )
    expect(page.locator(".day.overbooked")).to_have_count(14)
    press(page, "Remove 11 Mar 2036 to 20 Mar 2036")
    press(dialog, "Publish")

    visit(page, "spring")
    page.reload()
    for action, state in (("Pause", True), ("Resume", False)):
        press(deal, action)
        press(dialog, action)
        eventually(
            lambda state=state: page.title() and service.standing("spring")["paused"] == state
        )
    for day in range(9, 25):
        clock.now = parse_time(f"2036-03-{day:02}T12:00Z")
        for country in ["NO", "SE"] * (5 if day < 12 else 1):
            service.get("status"), service.rank(PAIR | {"context": {"country": country}})
    visit(page, "Statement")
    expect(page.locator("#total")).to_have_text("Total: 20.25 EUR")  # 2 days of 3 and 12 days of 1
    with page.expect_download() as download:
        press(page, "Download CSV")
    (line,) = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
    assert (line["customer"], line["billable"], line["amount"]) == (TAG, "18.0", "20.25")
    assert download.value.suggested_filename.startswith(
        "statement-img-src-x-onerror-window-broken-1-2036-"
    )
    page.emulate_media(media="print")
    assert page.locator("body").inner_text().startswith(f"Statement for {TAG}")
    assert page.locator("img").count() == 0


@pytest.mark.long
def test_the_form_holds_every_key_and_puts_each_error_beside_its_field(site, browser):
    flight = {
        "start": "2036-03-01T08:00:30",
        "end": "2036-04-01",
        "period": "week",
        "hours": ["sat", "08:00-12:00"],
    }
    where = {
        "publisher": {"not": ["D", "a, b"]},
        "price": {"at_least": 1, "below": 5},
        "kind": ["x", "007"],
    }
    money = {
        "customer": "Acme",
        "rate": "0.0125",
        "per": 1000,
        "rate_changes": [{"start": "2036-03-10", "rate": 0.02}],
        "id": "o-1",
        "description": "Spring\nsale",
    }
    ticks = dict.fromkeys(["hard", "gated", "paused", "carry_over"], True)
    steering = {
        "pace": "even",
        "safety": "high",
        "max_price": 3,
        "daily_cap": 20,
        "count": "observed",
        "each": "topic",
    }
    every = (
        FLOOR
        | flight
        | money
        | ticks
        | steering
        | {"where": where, "when": {"country": "NO"}, "at_most": 99}
    )
    broad = {
        "name": "b",
        "signal": "distinct",
        "of": "publisher",
        "measure": "average",
        "at_least": 2,
        "fee": 500,
    }
    assert every.keys() | broad.keys() == COMMITMENT.types.keys()
    service = site.worker(
        NEWS_PLAN
        | {
            "commitments": [
                every | {"each": None},
                broad,
                every | {"name": "c", "id": "o-2", "where": {"topic": "t"}},
            ]
        }
    )
    service.rank(PAIR)
    page = opened(browser, service)
    dialog = page.locator("dialog")
    for name in ("c[t]", "b", "a"):
        page.locator(f'article[data-key="{name}"]').get_by_role("button", name="Edit").click()
        press(dialog, "Preview")
        expect(dialog).to_contain_text("No commitment changes.")
        press(dialog, "Back" if name == "a" else "Cancel")
    for label, bad, name, words in (
        ("At least", "many", "at_least", '"many" is not a number.'),
        ("At least", "100", "at_least", "It is above At most."),
        ("Rate", "-1", "rate", "It cannot be below 0."),
        ("Fixed fee", "5", "fee", "cannot go with"),
        ("Daily cap", "-1", "daily_cap", "cannot be below 0"),
        ("Hours", "satday", "hours", "did you mean"),
        ("Last day", "2036-02-01", "end", "before the first"),
        ("Name", "b", "name", "Another deal has this name."),
        ("Name of the context", "publisher != D", "when", "Choose the comparison from the list"),
    ):
        box = dialog.get_by_label(label, exact=True)
        good = box.input_value()
        box.fill(bad)
        for action in ("Quote", "Preview"):
            press(dialog, action)
            expect(error_beside(dialog, name)).to_contain_text(words, timeout=60_000)
        box.fill(good)


@pytest.mark.long
def test_a_page_is_shown_with_and_without_prices(site, browser):
    service = site.worker(NEWS_PLAN)
    service.rank(PAIR), service.push({"a": 20})
    page = opened(browser, service)
    visit(page, "Explain")
    press(page, "Take a sampled page")
    expect(page.locator("#rankings li")).to_have_text(
        [f"{n}publisher: {' BA'[n]}" for n in (1, 2, 2, 1)]
    )
    expect(page.locator("#causes tbody tr").first).to_contain_text("promoted from 29+2 from a")
    for text, place, words in (
        ('{"items": 3}', "main [role=alert]", "items"),
        (
            json.dumps({"items": [{"id": 2**60 + 1, "signals": {"dwell": 1}}]}),
            "#causes",
            str(2**60 + 1),
        ),
        (json.dumps({"columns": {"id": [TAG], "signals": {"dwell": [1]}}}), "#causes", TAG),
    ):
        page.get_by_label("A request to /rank").fill(text)
        press(page, "Explain the pasted page")
        expect(page.locator(place)).to_contain_text(words)


@pytest.mark.long
def test_the_list_is_filtered_and_sorted_and_any_value_is_found(site, browser):
    deals = [
        FLOOR | {"name": "z", "customer": "Acme", "at_least": 1e12},
        FLOOR | {"name": "y", "customer": "Acme", "paused": True},
        FLOOR | {"name": "x", "customer": "Zenith"},
        {"name": "fair", "signal": "impression", "each": "seller", "at_least": 1},
    ]
    service = site.worker(NEWS_PLAN | {"commitments": deals})
    items = [
        {"id": n, "signals": {"dwell": n}, "attributes": {"seller": f"s{n}"}} for n in range(50)
    ]
    service.rank({"items": items})
    assert "fair[s49]" not in [
        standing["name"] for standing in service.get("status")["commitments"]
    ]
    page = opened(browser, service, width=390)
    names = page.locator("article h2")
    page.get_by_label("Find a commitment").fill("s49")
    expect(names).to_have_text(["fair[s49]"])
    page.get_by_label("Find a commitment").fill("")
    page.get_by_label("Customer").select_option("Acme")
    expect(names).to_have_text(["z", "y"])
    page.get_by_label("Sort by").select_option("name")
    expect(names).to_have_text(["y", "z"])
    press(page, "z")
    for shown in ("the last hour", "start to end"):
        page.get_by_label("Time shown").select_option(shown)
        assert page.locator("svg text").count() > 10 and page.evaluate(CLIPPED) == []
    page.get_by_label("State").select_option("paused")
    expect(names).to_have_text(["y"])


@pytest.mark.long
def test_an_admin_edits_holds_rolls_back_and_downloads_the_history(site, browser):
    clock = Clock()
    spring = {"name": TAG, "description": "Spring", "signal": "impression", "at_least": 5000}
    service = site.worker(NEWS_PLAN, clock)
    for request in news(60):
        service.rank(request)
    put_plan(service, spring | {"where": {"publisher": ["B", "C"]}})
    page = opened(browser, service)
    dialog = page.locator("dialog")
    deal = page.locator("article", has_text="Spring")

    def booked(until):
        page.get_by_role("status").get_by_text(until).wait_for()
        return service.get("plan")["commitments"][0]

    press(deal, "Edit")
    for value in "BC":
        press(dialog, f"Remove {value}")
    dialog.get_by_label("Value of the attribute").fill("b")
    press(dialog, "Preview")
    expect(dialog).to_contain_text("counts from zero")
    expect(dialog).to_contain_text('did you mean "B"?')
    press(dialog, "Back")
    press(dialog, "Remove b")
    for value in "BC":
        dialog.get_by_label("Value of the attribute").fill(value)
        page.keyboard.press("Enter")
    dialog.get_by_label("At least", exact=True).fill("6000")
    press(dialog, "Preview")
    expect(dialog).to_contain_text("is kept")
    press(dialog, "Publish")
    assert booked("Edit")["at_least"] == 6000

    press(deal, "Hold price")
    dialog.get_by_label("Price").fill("2.5")
    press(dialog, "Preview")
    press(dialog, "Hold")
    assert booked("is held") and service.standing(TAG)["price"] == 2.5
    press(deal, "Release price")
    assert booked("has it again") and not service.get("prices")["held"]
    press(deal, "Pause")
    press(dialog, "Pause")
    assert booked("is paused")["paused"]

    visit(page, "Changes")
    expect(page.locator("#audit")).to_contain_text("Paused")
    page.get_by_role("button", name="Roll back to version 2").click()
    press(dialog, "Publish")
    restored = booked("in force again")
    assert restored["at_least"] == 5000 and "paused" not in restored

    clock.now += DAY
    visit(page, "Promises")
    expect(deal).to_contain_text("missed")
    with page.expect_download() as download:
        press(deal, "Download CSV")
    (row,) = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
    assert (row["name"], row["at_least"], row["outcome"]) == (TAG, "5000.0", "missed")
    assert page.locator("img").count() == 0


@pytest.mark.long
def test_a_viewer_on_a_phone_finds_one_of_a_thousand_and_has_no_controls(site, browser):
    floors = [FLOOR | {"name": f"deal-{n}", "description": f"Order {n} " * 9} for n in range(1000)]
    service = site.worker(NEWS_PLAN | {"commitments": floors}, viewer_token="only-looking")
    page = opened(browser, service, "only-looking", 390)
    expect(page.locator("article")).to_have_count(25)
    page.get_by_label("Find a commitment").fill("order 777")
    page.locator("article").get_by_role("button").click()
    expect(page.get_by_text("None has ended yet.")).to_be_visible()
    names = page.get_by_role("button").all_inner_texts()
    assert names == ["Sign out", "Download history", "deal-777"]
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


@pytest.mark.long
def test_an_edit_also_changes_the_deals_daily_cap_and_a_cancelled_preview_stays_cancelled(
    site, browser
):
    cap = FLOOR | {
        "name": "a (daily cap)",
        "id": "own",
        "at_least": None,
        "at_most": 9,
        "period": "day",
    }
    service = site.worker(NEWS_PLAN | {"commitments": [FLOOR, cap]})
    page = opened(browser, service)
    waiting = []
    dialog = page.locator("dialog")
    deal = page.locator('article[data-key="a"]')
    page.route("**/admin/plan?dry_run*", lambda route: waiting.append(route), times=1)
    press(deal, "Edit"), press(dialog, "Remove")
    eventually(lambda: page.title() and waiting)
    press(dialog, "Cancel"), press(deal, "Edit")
    dialog.get_by_label("Counted by").select_option("observed")
    with page.expect_request_finished(lambda request: "dry_run" in request.url):
        waiting[0].continue_()
    press(dialog, "Preview"), press(dialog, "Publish")
    page.get_by_role("status").get_by_text("Edit: published").wait_for()
    edited = service.get("plan")["commitments"]
    assert [(commitment["count"], commitment.get("id")) for commitment in edited] == [
        ("observed", None),
        ("observed", "own"),
    ]


@pytest.mark.long
def test_the_console_puts_an_edit_and_a_deal_in_money(site, browser):
    seller = Seller(site, FLIGHT, objective_value=0.02, currency="JPY")
    seller.deliver(70)
    page = opened(browser, seller.host)
    deal = page.locator('article[data-key="sale"]')
    dialog = page.locator("dialog")
    expect(deal).to_contain_text("Cost in money0 JPYFee so far, estimated70 JPY")
    press(deal, "Edit")
    dialog.get_by_label("Rate", exact=True).fill("")
    dialog.get_by_label("Fixed fee", exact=True).fill("500")
    press(dialog, "Preview")
    told = ("fee goes from none to 500", "goes from 70 to 350 JPY")
    for words in told:
        expect(dialog).to_contain_text(words)
    press(dialog, "Publish")
    expect(deal).to_contain_text("Acme pays 500 JPY in all.")
    visit(page, "Changes")
    for words in told:
        expect(page.locator("#audit")).to_contain_text(words)


@pytest.mark.long
def test_the_form_saves_daily_cap_as_a_key_and_converts_an_earlier_releases_separate_cap(
    site, browser
):
    changes = [{"start": "2036-03-01T00:00:00+00:00", "rate": 2}]
    broad = FLOOR | {"name": "b", "signal": "distinct", "of": "publisher", "fee": 50}
    cap = FLOOR | {"at_least": None, "at_most": 9, "period": "day", "hard": True}
    deals = [
        FLOOR | {"rate": 1, "rate_changes": changes},
        broad,
        cap | {"name": "b (daily cap)", "signal": "distinct"},
        FLOOR | {"name": "c"},
        cap | {"name": "c (daily cap)"},
    ]
    service = site.worker(NEWS_PLAN | {"commitments": deals})
    before = service.get("plan")["commitments"]
    page = opened(browser, service)
    for name, values, action in (
        ("a", {"Daily cap": "1,200"}, "Preview"),
        ("b", {}, "Preview"),
        ("c", {}, "Remove"),
    ):
        page.goto(f"{service.url}/console?deal={name}#{TOKEN}")
        dialog = page.locator("dialog")
        press(page.locator(f'article[data-key="{name}"]'), "Edit")
        fill(dialog, values)
        press(dialog, action)
        press(dialog, "Publish")
        page.get_by_role("status").get_by_text("published").wait_for()
    assert service.get("plan")["commitments"] == [
        before[0] | {"daily_cap": 1200},
        before[1] | {"daily_cap": 9},
    ]
    page.goto(f"{service.url}/console?deal=a#{TOKEN}")
    card = page.locator('article[data-key="a"]')
    expect(card).to_contain_text(re.compile("at most 1,200 a day.*Today0 of 1,200"))
