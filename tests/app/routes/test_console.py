from playwright.sync_api import expect

from tests.support.cases import FLOOR, NEWS_PLAN, news
from tests.support.processes import TOKEN

TAG = '<img src=x onerror="window.broken=1">\\'


def test_the_console_shows_each_promise_as_text(site, browser):
    lost = FLOOR | {"name": "typo", "where": {"publisher": "a"}}
    service = site.worker(NEWS_PLAN | {"commitments": [FLOOR | {"name": TAG, "at_least": 1}, lost]})
    for request in news(60):
        service.rank(request)
    service.get("status")
    site.price_once()
    assert ("pacerank_commitment_price", TAG) in service.metrics()

    page, fetched, errors = browser.new_page(), [], []
    page.on("request", lambda request: fetched.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(f"{service.url}/console")
    for token, shown in (("wrong", "#trouble"), (TOKEN, "#board")):
        assert "typo" not in page.content()
        page.fill("#token", token)
        page.click("button")
        expect(page.locator(shown)).to_be_visible()
    expect(page.locator("h2")).to_have_text(["typo", TAG])
    expect(page.locator(".note").first).to_contain_text('did you mean "A"?')
    expect(page.locator("#summary")).to_contain_text("60")
    assert page.locator("img").count() == 0 and "NaN" not in page.content() and not errors
    assert all(url.startswith(service.url) and TOKEN not in url for url in fetched)
