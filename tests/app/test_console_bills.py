from codecs import BOM_UTF8

import pytest
from playwright.sync_api import expect

from tests.support.processes import TOKEN
from tests.support.seller import DAILY, FLIGHT, Seller

TAG = '<img src=x onerror="window.broken=1">'
HINDI = "हिन्दी समाचार क्\u200dष"


def opened(browser, seller, query, token=TOKEN, width=1280):
    page = browser.new_page(viewport={"width": width, "height": 900})
    page.set_default_timeout(60_000)
    page.goto(f"{seller.host.url}/console?{query}#{token}")
    return page


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def follow(page, name):
    page.get_by_role("link", name=name, exact=True).click()


def saved(page):
    with page.expect_download() as download:
        button(page, "Download CSV").click()
    return download.value.suggested_filename, download.value.path().read_bytes()


def printed(page):
    page.emulate_media(media="print")
    text = " ".join(page.locator("body").inner_text().split())
    page.emulate_media(media="screen")
    return text


def test_an_invoice_is_previewed_issued_once_adjusted_and_printed(site, browser):
    deal = FLIGHT | {"customer": TAG, "name": TAG}
    seller = Seller(site, deal)
    seller.deliver(60)
    seller.wait(1)
    seller.deliver(5)
    page = opened(browser, seller, "page=invoices")
    heading = page.locator("#invoice h2")
    page.get_by_label("Customer").select_option(TAG)
    page.get_by_label("Delivered up to").fill("2036-03-12")
    button(page, "Preview").click()
    expect(page.locator("main [role=alert]")).to_contain_text("is in the future")
    page.get_by_label("Delivered up to").fill("2036-03-10")
    expect(page.locator("#total")).to_have_text("Total: 60.00 EUR")
    assert printed(page).startswith(f"Draft invoice for {TAG} Not issued.")
    button(page, "Issue invoice").evaluate("button => { button.click(); button.click(); }")
    expect(heading).to_have_text(f"Invoice 1 for {TAG}")

    seller.edit(deal | {"at_least": 55})
    follow(page, "All invoices")
    page.get_by_label("Customer").select_option(TAG)
    button(page, "Preview").click()
    page.route("**/admin/invoices?", lambda route: (route.fetch(), route.abort()), times=1)
    button(page, "Issue invoice").click()
    expect(page.locator("main [role=alert]")).to_contain_text("It may have been issued")
    button(page, "Issue invoice").click()
    expect(heading).to_have_text(f"Invoice 2 for {TAG}")
    assert [each["total"] for each in seller.host.get("invoices")["invoices"]] == ["-5.00", "60.00"]
    assert "Adjusts invoice 1 10 Mar 2036 55 0 -5 1.00 -5.00 Corrects invoice 1" in printed(page)
    assert saved(page)[1] == seller.host.admin.get("/admin/invoices/2?format=csv").content
    follow(page, "invoice 1")
    expect(heading).to_have_text(f"Invoice 1 for {TAG}")
    assert page.locator("img").count() == 0


@pytest.mark.long
def test_a_viewer_on_a_phone_previews_and_downloads_but_cannot_issue(site, browser):
    seller = Seller(site, FLIGHT | {"customer": HINDI})
    seller.deliver(60)
    seller.invoice(HINDI)
    seller.deliver(5)
    seller.edit()
    seller.host = site.worker(None, seller.clock, viewer_token="only-looking")
    page = opened(browser, seller, "page=invoices", "only-looking", 390)
    page.get_by_label("Customer").select_option(HINDI)
    button(page, "Preview").click()
    expect(page.locator("#total")).to_have_text("Total: 5.00 EUR")
    assert page.get_by_role("button").all_inner_texts() == ["Sign out", "Preview"]
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    follow(page, "Invoice 1")
    assert saved(page)[0] == "invoice-1-हिन्दी-समाचार-क्ष-2036-03-10-to-2036-03-10.csv"


@pytest.mark.long
def test_several_currencies_get_a_choice(site, browser):
    seller = Seller(site, DAILY, currency=None)
    seller.deliver(60)
    seller.wait(1)
    seller.edit(DAILY | {"rate": None, "fee": 125_000}, currency="JPY")
    seller.deliver(8)
    seller.wait(1)
    for query in ("page=invoices&customer=Acme&preview=true", "page=statements"):
        page = opened(browser, seller, query)
        follow(page, "JPY")
        expect(page.locator("#total")).to_have_text("Total: 10,000 JPY")
        assert "100 8 8 125,000 fee per 100 10,000" in printed(page)
        page.get_by_label("Currency").select_option(label="no currency")
        expect(page.locator("#total")).to_have_text("Total: 60.00")
    name, content = saved(page)
    assert name == "statement-2036-02-01-to-2036-03-12.csv"
    assert content.startswith(BOM_UTF8) and b",60.00," in content


@pytest.mark.long
def test_a_statements_heading_agrees_with_its_lines_after_a_new_time_zone(site, browser):
    monthly = DAILY | {"name": "monthly", "id": "o-2", "period": "month"}
    seller = Seller(site, DAILY, monthly, start="2036-03-23T12:00Z", timezone="Pacific/Auckland")
    seller.deliver(60)
    seller.wait(1)
    seller.edit()
    seller.edit(timezone="America/Los_Angeles")
    page = opened(browser, seller, "page=statements&customer=Acme")
    page.locator("#total").wait_for()
    text = printed(page)
    assert "up to 25 March 2036. Dates are in America/Los_Angeles." in text
    assert "o-1, impression 24 Mar 2036 (UTC+13:00) 100 60 60 1.00 60.00" in text
    assert "to 25 Mar 2036, 01:03 (UTC+13:00) 100 60 60 1.00 60.00 Removed at 2036-03-25" in text
