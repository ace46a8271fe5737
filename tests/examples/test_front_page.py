import re

import pytest

from tests.support.processes import PACERANK, TOKEN, Process, clean_environment, eventually
from tests.support.site import Api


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
    of_the_demos_experiment = all_counted()

    def counted():
        return all_counted() - of_the_demos_experiment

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
    assert (stories_seen := service.standing("local-seen")["delivered"]) == local and stories_seen
    assert counted() == 6
