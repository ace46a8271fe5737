import re
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from tests.support.cases import PAIR, TAG, write_lines, write_plan

FLOOR = {"name": "floor", "signal": "impression", "where": {"publisher": "A"}, "at_least": 20}


@pytest.mark.parametrize(("command", "figures"), [("replay", 2), ("study", 7)])
def test_a_report_is_self_contained_and_shows_names_as_text(
    cli, files, tmp_path, browser, command, figures
):
    cli(command, *files, "--report", tmp_path / "report.html", as_json=False)
    page = browser.new_page()
    fetched = []
    page.on("request", lambda request: fetched.append(request.url))
    page.goto((tmp_path / "report.html").as_uri())
    assert (
        len(fetched) == 1 and page.locator("svg").count() == figures and "nan" not in page.content()
    )
    assert TAG in page.inner_text("body") and page.title() != "broken"


def replay_hours(cli, folder, hours, commitments=(FLOOR,)):
    """What is printed and the report, for a page an hour from 7 March 2026 in New York.

    The clocks there go forward on the next day.
    """
    zone = "America/New_York"
    start = datetime(2026, 3, 7, 0, 30, tzinfo=ZoneInfo(zone)).timestamp()
    items = [item | {"outcomes": {"click": 1}} for item in PAIR["items"]]
    pages = [PAIR | {"items": items, "time": start + 3600 * hour} for hour in range(hours)]
    plan = {"objective": "dwell", "timezone": zone, "commitments": list(commitments)}
    words = (write_lines(folder / "pages.jsonl", pages), "--plan", write_plan(folder, plan))
    report = folder / "report.html"
    printed = cli("replay", *words, "--policy", "none", "--report", report, as_json=False)
    return printed, report.read_text()


@pytest.mark.parametrize(
    ("hours", "commitments", "worst"),
    [
        (52, [FLOOR], "delivered 115.0%"),
        (47, [FLOOR, FLOOR | {"name": "other", "paused": True}], "delivered 115.0%"),
        (5, [FLOOR], "none covered in full"),
    ],
)
def test_the_worst_promise_is_neither_a_part_of_a_day_nor_a_paused_one(
    cli, tmp_path, hours, commitments, worst
):
    printed, report = replay_hours(cli, tmp_path, hours, commitments)
    policies = re.search(r"Worst promise.*?</table>", report, re.S)[0]
    assert worst in policies
    assert worst in printed.partition("none kept")[0]


@pytest.mark.parametrize(
    ("hours", "labels"),
    [
        (
            24 * 7,
            "Mar 6|Mar 8|Mar 10|Mar 12|Mar 14|Mar 16|2026-03-07 to 2026-03-14, America/New_York",
        ),
        (23, "Mar 7|06:00|12:00|18:00|Mar 8|2026-03-07, America/New_York"),
    ],
)
def test_every_chart_is_dated_in_the_plans_time_zone(cli, tmp_path, hours, labels):
    _, report = replay_hours(cli, tmp_path, hours)
    figures = re.findall(r"<svg.*?</svg>", report)
    assert len(figures) == 3
    for figure in figures:
        assert re.findall(r'text-anchor="middle">([^<]*)', figure) == labels.split("|")
