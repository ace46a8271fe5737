import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from pacerank import Plan
from pacerank.files.clicks import Clicks
from pacerank.offline.positions import estimate_positions
from tests.support import oracle
from tests.support.cases import FLOOR, NEWS_PLAN, news, write_lines, write_plan

EXAMPLES = Path(__file__).parents[2] / "examples"
TAG = "<script>document.title='broken'</script>[/bold]"


@pytest.fixture
def files(tmp_path):
    plan = NEWS_PLAN | {
        "expected_sessions": 400,
        "commitments": [FLOOR | {"name": TAG, "at_least": 22}],
    }
    return write_lines(tmp_path / "sessions.jsonl", news(400)), "--plan", write_plan(tmp_path, plan)


@pytest.mark.parametrize("name", ["publishers", "ads", "new_items", "rides"])
def test_each_example_needs_its_prices_and_is_kept_by_them(cli, tmp_path, name):
    (tmp_path / "s").write_bytes(
        subprocess.check_output([sys.executable, EXAMPLES / "sessions.py", name])
    )
    words = (tmp_path / "s", "--plan", EXAMPLES / f"{name}.yaml")
    solution, replay = cli("solve", *words), cli("replay", *words, "--policy", "paced")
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


@pytest.mark.parametrize(("command", "figures"), [("replay", 2), ("study", 7)])
def test_a_report_is_self_contained_and_shows_names_as_text(
    cli, files, tmp_path, browser, command, figures
):
    cli(command, *files, "--report", tmp_path / "report.html", as_json=False)
    page, fetched = browser.new_page(), []
    page.on("request", lambda request: fetched.append(request.url))
    page.goto((tmp_path / "report.html").as_uri())
    assert (
        len(fetched) == 1 and page.locator("svg").count() == figures and "nan" not in page.content()
    )
    assert TAG in page.inner_text("body") and page.title() != "broken"


def test_the_study_shows_what_the_paper_found(cli, files):
    study = cli("study", *files)
    assert study["sample_sizes"][-1]["prices"] == pytest.approx(study["optimum"]["prices"])
    earned = [point["objective_per_session"] for point in study["trade_off"] if point["reachable"]]
    assert earned == sorted(earned, reverse=True) and earned[0] > earned[-1]
    assert {each["method"]: each["value"] for each in study["matching"]}["sort"] == pytest.approx(1)


def test_tables_show_names_as_text(cli, files):
    for words in (("solve",), ("quote", "--commitment", TAG), ("replay", "--policy", "none")):
        assert TAG in cli(words[0], *files, *words[1:], as_json=False)


def test_positions_corrects_for_what_was_shown(cli, tmp_path):
    rng, weights = np.random.default_rng(0), np.array([1.0, 0.5, 0.6])
    predictions = -np.sort(-rng.uniform(0.05, 0.5, (20_000, 3)))
    clicked = rng.random(predictions.shape) < predictions * weights
    rows = (
        f"{n % 3 + 1},{int(c)},{p:.4f}\n"
        for n, (c, p) in enumerate(zip(clicked.flat, predictions.flat))
    )
    (tmp_path / "clicks.csv").write_text("Position,Clicked,Prediction\n" + "".join(rows))
    result = cli("positions", tmp_path / "clicks.csv")
    assert [each["raw"]["weight"] for each in result["slots"]] == pytest.approx(
        clicked.sum(0) / clicked[:, 0].sum()
    )
    assert result["slots"][2]["raw"]["high"] < 0.4
    assert result["positions"] == pytest.approx(weights, abs=0.04)


def test_the_intervals_of_positions_cover_the_truth_95_times_in_100():
    rng, shown, covered = np.random.default_rng(0), np.array([3000.0, 2000.0]), 0
    for _ in range(1000):
        log = Clicks(
            np.array([1, 2]),
            rng.binomial([3000, 2000], [0.3, 0.05]),
            shown,
            np.array([0.3, 0.1]),
            False,
        )
        estimate = estimate_positions(log).slots[1].corrected
        covered += estimate.low <= 0.5 <= estimate.high
    assert 930 <= covered <= 970


@pytest.mark.parametrize("form", ["jsonl", "csv"])
def test_init_writes_a_plan_that_runs(cli, tmp_path, form):
    requests, file = news(200), tmp_path / f"sessions.{form}"
    for item in (item for each in requests for item in each["items"]):
        item["attributes"]["publisher"] = {"A": "NO", "B": "a: #b\n'"}.get(
            item["attributes"]["publisher"], "007"
        )
    rows = (
        f'{each["session_id"]},{item["id"]},{item["signals"]["dwell"]},{item["signals"]["click"]},"{item["attributes"]["publisher"]}"\n'
        for each in requests
        for item in each["items"]
    )
    file.write_text(
        "Session ID,ID,Dwell,Click,Publisher\n" + "".join(rows)
    ) if form == "csv" else write_lines(file, requests)
    cli("init", file, "--out", tmp_path / "plan.yaml", as_json=False)
    (outcome,) = cli("solve", file, "--plan", tmp_path / "plan.yaml")["commitments"]
    assert outcome["state"] == "met" and outcome["delivered"] == pytest.approx(
        1.1 * outcome["without_prices"], rel=1e-3
    )
    assert (
        Plan.load(tmp_path / "plan.yaml").objective == {"dwell": 1}
        and '"007"' in (tmp_path / "plan.yaml").read_text()
    )
    with pytest.raises(SystemExit, match="is there already"):
        cli("init", file, "--out", tmp_path / "plan.yaml")


def test_errors_are_one_line_that_names_the_cause(cli, files, tmp_path):
    sessions, _, plan = files
    (tmp_path / "typo.yaml").write_text(
        "objective: dwell\ncommitments:\n- name: a\n  signal: clicks\n  at_least: 1\n"
    )
    for words, message in (
        (
            ("solve", sessions, "--plan", tmp_path / "typo.yaml"),
            'typo.yaml:4: .*no signal "clicks".*did you mean "click"',
        ),
        (("solve", tmp_path / "absent", "--plan", plan), "absent: No such file"),
        (("solve", plan, "--plan", plan), "plan.json:1: missing required field items"),
        (("replay", *files, "--rankings", sessions), "is an input"),
        (("replay", *files, "--report", tmp_path / "no" / "r.html"), "cannot be written"),
        (("price", "--once"), "--redis-url is required"),
    ):
        with pytest.raises(SystemExit, match=message) as caught:
            cli(*words)
        assert "\n" not in str(caught.value)


def test_help_loads_nothing_heavy():
    script = "import sys, pacerank_cli.main as m; m.build_parser(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "fastapi", "redis", "rich", "httpx"} & set(loaded)
