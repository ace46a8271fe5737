import json
import subprocess
import sys

import numpy as np
import pytest

from tests.support import oracle
from tests.support.cases import FLOOR, NEWS_PLAN, PAIR, news, write_lines, write_plan
from tests.support.processes import ROOT

EXAMPLES = ROOT / "examples"


@pytest.mark.parametrize("name", ["publishers", "ads", "new_items", "rides"])
@pytest.mark.long
def test_each_example_plan_needs_prices_and_is_kept_by_pacing(cli, tmp_path, name):
    (tmp_path / "s").write_bytes(
        subprocess.check_output([sys.executable, EXAMPLES / "sessions.py", name])
    )
    words = (tmp_path / "s", "--plan", EXAMPLES / f"{name}.yaml")
    solution = cli("solve", *words)
    replay = cli("replay", *words, "--policy", "paced")
    assert all(each["state"] == "met" and each["price"] for each in solution["commitments"])
    assert replay["worst"] >= 0.999 and replay["ratio"] >= 0.99


def test_rankings_are_in_the_files_order_and_add_up_to_the_result(cli, tmp_path):
    jitter = np.random.default_rng(0).normal(0, 500, 400)
    requests = [
        each | {"time": 1772409600 + 5000 + 190 * n + jitter[n]} for n, each in enumerate(news(400))
    ]
    plan = NEWS_PLAN | {"commitments": [FLOOR | {"at_least": 20}]}
    words = (write_lines(tmp_path / "s", requests), "--plan", write_plan(tmp_path, plan))
    result = cli("replay", *words, "--rankings", tmp_path / "out")
    lines = [json.loads(line) for line in (tmp_path / "out").read_text().splitlines()]
    assert [line["session_id"] for line in lines] == [each["session_id"] for each in requests]
    orders = [oracle.order_of(each, line["ranking"]) for each, line in zip(requests, lines)]
    assert result["commitments"][0]["delivered"] == pytest.approx(
        oracle.delivered(plan, requests, orders, FLOOR)
    )
    assert [each["policy"] for each in result["policies"]][:4] == [
        "paced",
        "paper",
        "none",
        "stationary:0.001",
    ]


def test_the_report_counts_every_promise_and_says_how_far_a_cap_was_used_or_exceeded(
    cli, tmp_path, browser
):
    cap = {"name": "cap", "signal": "impression", "where": {"publisher": "A"}, "at_most": 105}
    commitments = [
        cap,
        cap | {"name": "small", "at_most": 80},
        FLOOR | {"where": {"publisher": "a"}},
    ]
    plan = write_plan(tmp_path, {"objective": "dwell", "commitments": commitments})
    words = (write_lines(tmp_path / "s", [PAIR] * 100), "--plan", plan, "--policy", "none")
    printed = cli("replay", *words, "--report", tmp_path / "report.html", as_json=False)
    page = browser.new_page(viewport={"width": 390, "height": 800})
    page.goto((tmp_path / "report.html").as_uri())
    for text in (printed, page.inner_text("body")):
        assert all(
            each in text for each in ("1 of 3", "used 95.2%", "over by 25%", 'did you mean "A"')
        )
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
