import json
from dataclasses import replace

import numpy as np
import pytest

from loadtests.news import Site, news_log
from pacerank import Plan, solve
from pacerank.files.sessions import from_requests
from pacerank.offline.outcomes import Outcomes
from pacerank.offline.replay import run_policy
from pacerank.offline.solve import solve_table
from pacerank.offline.timeline import Timeline
from pacerank.plan.meters import OBJECTIVE
from pacerank_cli.main import main
from tests.support.cases import experiment, write_lines, write_plan
from tests.support.learning import LEARNING_PLAN

PLAN = LEARNING_PLAN | {"learn": {"click": {"by": ["section"]}}}
FLOOR = {"name": "s1", "signal": "click", "where": {"section": "s1"}, "at_least": 20}


@pytest.fixture(scope="module")
def log():
    return news_log(Site(2, 2_000, 30, 24.0, 1.0, 0.0, 12), np.random.default_rng(0))


def shown(table, plan=PLAN, policy="none"):
    return run_policy(Timeline(table, Plan.from_dict(plan)), policy).shown.reshape(len(table), -1)


@pytest.mark.long
def test_a_replay_repeats_itself_and_sees_no_outcome_that_is_hidden_or_to_come(log):
    first = shown(log)
    clicks = log.outcomes["click"]
    changed = 1 - clicks
    rows = (log.starts[:1000, None] + first[:1000]).ravel()
    changed[rows] = clicks[rows]
    second = shown(replace(log, outcomes={"click": changed}))
    assert (first == shown(log)).all()
    assert (first[:1001] == second[:1001]).all() and (first != second).any()


@pytest.mark.parametrize("predicted", ["none", "some", "all"])
def test_watch_mode_does_not_change_what_solve_and_replay_print(log, tmp_path, capsys, predicted):
    requests = list(log.requests(np.arange(100)))
    rng = np.random.default_rng(0)
    for request in requests[{"none": 100, "some": 1, "all": 0}[predicted] :]:
        for item in request["items"]:
            item["signals"] = {"click": rng.random() / 10}
    sessions = str(write_lines(tmp_path / "log.jsonl", requests))

    def comparable(fields):
        return {key: value for key, value in fields.items() if key not in ("learning", "seconds")}

    def printed(command, learn):
        plan = write_plan(tmp_path, PLAN | {"learn": learn, "commitments": [FLOOR]})
        try:
            main([*command, sessions, "--plan", str(plan), "--json"])
        except SystemExit as refusal:
            return refusal.code
        return json.loads(capsys.readouterr().out, object_hook=comparable)

    for command in (["solve"], ["replay", "--policy", "paced"]):
        expected = printed(command, None)
        assert isinstance(expected, dict) == (predicted == "all")
        assert printed(command, {"click": {"by": "section", "watch": True}}) == expected


def test_watching_ranks_as_a_plan_without_learning_does(log):
    table = replace(log, numbers={"click": np.random.default_rng(0).random(log.items)})
    watched = shown(table, PLAN | {"learn": {"click": {"watch": True}}})
    assert (watched == shown(table, PLAN | {"learn": None})).all()


@pytest.mark.long
@pytest.mark.parametrize("policy", ["paced", "paper", "stationary:0.01"])
def test_a_replay_that_learns_keeps_caps_flights_and_a_holdout_and_counts_the_files_events(
    log, policy
):
    commitments = [
        FLOOR | {"count": "observed"},
        {"name": "cap", "signal": "impression", "each": "section", "at_most": 600, "hard": True},
        FLOOR
        | {
            "name": "flight",
            "where": {"section": "s2"},
            "start": "2026-01-06",
            "end": "2026-01-07",
        },
    ]
    commitments[-1]["gated"] = True
    timeline = Timeline(log, Plan.from_dict(PLAN | {"commitments": commitments, "holdout": 0.1}))
    run = run_policy(timeline, policy)
    sessions, rows, events = Outcomes(timeline).events("click", run.shown, 0, len(log))
    sections = log.attributes["section"].codes[rows]
    days = timeline.times[sessions] // 86400
    assert np.unique(days * 100 + sections, return_counts=True)[1].max() <= 600
    assert not (sections[days == days[0]] == 2).any()
    if not policy.startswith("stationary"):  # which is not told of events
        assert sum(run.observed.values()) == events[sections == 1].sum()


@pytest.mark.long
def test_the_report_sets_what_was_earned_beside_the_same_plan_without_learning(log, cli, tmp_path):
    path = write_lines(tmp_path / "log.jsonl", log.requests())
    plan = write_plan(tmp_path, PLAN)
    result = cli(
        "replay", path, "--plan", plan, "--policy", "paced", "--report", tmp_path / "r.html"
    )
    earned = result["earned"]["click"]
    without = result["earned_without_learning"]["click"]
    assert earned > 1.5 * without and result["objective"] == pytest.approx(earned, rel=0.15)
    assert result["learning"]["click"]["improvement"] > 0
    assert result["learning"]["click"]["summary"].startswith("Learning helps")
    report = (tmp_path / "r.html").read_text()
    assert "click: earned for each page" in report and f"{earned / without - 1:+.1%}" in report
    assert solve(path, Plan.load(plan)).objective == pytest.approx(result["optimum"])


def test_a_replay_learns_a_varying_attribute():
    rng = np.random.default_rng(0)
    are_read = rng.random((500, 6)) < 0.5
    clicks = rng.random(are_read.shape) < np.where(are_read, 0.05, 0.5)
    requests = [
        {
            "time": 1.8e9 + 10 * page,
            "items": [
                {"id": n, "attributes": {"read": is_read}, "outcomes": {"click": int(click)}}
                for n, (is_read, click) in enumerate(zip(are_read[page].tolist(), clicks[page]))
            ],
        }
        for page in range(len(clicks))
    ]
    plan = LEARNING_PLAN | {"learn": {"click": {"varying": "read"}}}
    first = shown(from_requests(requests, Plan.from_dict(plan)), plan)[:, 0]
    leader_was_read = are_read[np.arange(len(first)), first]
    assert leader_was_read[250:].mean() < 0.05


def test_the_solver_counts_an_arm_without_learning_as_it_was_served(log):
    rng = np.random.default_rng(0)
    table = log.take(np.arange(200))
    table = replace(table, numbers={"click": rng.random(table.items)})
    shut_out = {"name": "no", "signal": "impression", "where": {"section": "s2"}, "at_most": 0}
    plan = PLAN | experiment({"share": 1, "learning": False})
    plan |= {"commitments": [FLOOR | {"at_least": 0.1}, shut_out | {"hard": True}]}
    timeline = Timeline(table, Plan.from_dict(plan))
    served = sum(step.totals for step in run_policy(timeline, "none").steps)
    solution = solve_table(table, Plan.from_dict(plan))
    assert solution.objective == pytest.approx(served[OBJECTIVE])
    assert solution.commitments[0].delivered == pytest.approx(served[timeline.meters.amount[0]])
