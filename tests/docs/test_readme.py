"""The README's steps, in order, each showing what it says that it will."""

import json
import re

import pytest

from tests.support.processes import ROOT

README = (ROOT / "README.md").read_text()
SERVE, SEND, RANK, MAKE_UP, REPLAY, QUOTE, BOOK = re.findall(
    r"^```sh\n(.*?)^```", README, re.M | re.S
)


@pytest.mark.long
def test_the_readmes_plan_is_served_keeps_its_promise_and_reorders_the_page(terminal):
    terminal.type(SERVE)
    assert "on_track" in terminal.type(SEND)
    standing = terminal.service.standing("publisher-a")
    assert standing["delivered"] > 0.2 and standing["projected"] == pytest.approx(0.25, abs=0.01)
    reply = json.loads(terminal.type(RANK))
    assert reply["ranking"] == json.loads(re.search(r"```json\n(.*)", README)[1])["ranking"]
    solved = json.loads(terminal.type("pacerank solve sessions.jsonl --plan plan.yaml --json"))
    assert f"would get {solved['commitments'][0]['without_prices']:.0%} unaided" in README


@pytest.mark.long
def test_a_log_of_clicks_leads_to_a_report_and_a_booked_deal(terminal):
    terminal.type(MAKE_UP)
    assert re.search(
        r"paced kept [34] of 4 promises", terminal.type(REPLAY)
    )  # the first day may be missed
    assert "kept" in (terminal.folder / "report.html").read_text()
    assert "finance-push: reachable" in terminal.type(QUOTE)
    booking = terminal.type(BOOK)
    assert booking.count("Warning") == booking.count("no pages have been logged yet")
    assert terminal.service.standing("finance-push")["customer"] == "Acme Bank"
