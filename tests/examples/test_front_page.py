import re
import threading

import httpx
import pytest

from pacerank_cli.front_page.server import FrontPage
from tests.support.processes import (
    PACERANK,
    TOKEN,
    Process,
    clean_environment,
    eventually,
    free_port,
)
from tests.support.site import Api


@pytest.fixture
def reader_without_service():
    """A reader of the example site, while pacerank is down."""
    with FrontPage(f"http://127.0.0.1:{free_port()}") as front_page:
        threading.Thread(target=front_page.serve_forever, args=[0.01], daemon=True).start()
        with httpx.Client(base_url=front_page.url, trust_env=False, timeout=30) as reader:
            yield reader
        front_page.shutdown()


def test_the_cause_of_a_fallback_goes_to_the_log_and_not_to_readers(reader_without_service, caplog):
    html = reader_without_service.get("/").text
    assert html.count("<article") == 10 and "Nothing is counted" in html
    assert "ConnectError" in caplog.text
    assert not re.search("error|errno|refused", html, re.I)


def test_a_story_does_not_claim_that_its_click_was_reported(reader_without_service):
    html = reader_without_service.get("/story/0").text
    assert "Back to the front page" in html and "reported" not in html


@pytest.mark.long
def test_a_reader_who_scrolls_to_slot_5_and_clicks_gives_5_impressions_and_1_click(
    site, browser, tmp_path
):
    log = tmp_path / "demo.log"
    variables = clean_environment(PACERANK_ADMIN_TOKEN=TOKEN)
    site.callback(Process([*PACERANK, "demo", "--keep"], log, variables).stop)
    address = eventually(lambda: re.search(r"click on\s+(http://[\d.:]+)", log.read_text()), 120)[1]
    service = Api(int(re.search(r":(\d+)/console", log.read_text())[1]))

    def all_counted():
        return service.metrics()["pacerank_feedback_events_total", "counted"]

    service.get("status")
    before_the_visit = all_counted()

    def counted():
        return all_counted() - before_the_visit

    page = browser.new_page()
    page.goto(address)
    stories = page.locator("article")
    for slot in range(5):
        stories.nth(slot).evaluate("story => story.scrollIntoView({block: 'end'})")
        eventually(lambda slot=slot: page.wait_for_timeout(20) or counted() > slot)
    local = sum("Harbour Post" in text for text in stories.all_inner_texts()[:5])
    stories.nth(3).click(position={"x": 5, "y": 5})  # blank space, for which nobody is billed
    stories.nth(4).get_by_role("link").click()
    page.get_by_text("Back to the front page").wait_for()
    eventually(lambda: counted() > 5)
    page.close()
    assert service.standing("local-seen")["delivered"] == local > 0
    assert counted() == 6
