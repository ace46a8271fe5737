"""What `pacerank export` wrote, read as sessions."""

import json

import numpy as np
import pytest

from pacerank import Plan
from pacerank.files.sessions import read_bodies, read_sessions
from pacerank.files.source import Reading
from tests.support.write_page_log import START, event, page, write_log

WEIGHTS = [1.0, 0.5]
RATES = {"a": 0.4, "b": 0.2, "c": 0.1, "d": 0.05}


@pytest.fixture
def exported(cli, tmp_path):
    def run(records, kind="parquet"):
        cli("export", write_log(tmp_path / "log", records), "--out", tmp_path / f"out.{kind}")
        return str(tmp_path / f"out.{kind}")

    return run


@pytest.fixture
def plan_file(tmp_path):
    def write(**keys):
        path = tmp_path / "plan.json"
        path.write_text(json.dumps({"objective": "click", "positions": WEIGHTS} | keys))
        return path

    return write


def clicked_pages(count, shuffled=True, predicted=True):
    """Each shows two of four items, and the first two unless it is shuffled."""
    rng = np.random.default_rng(0)
    items = [
        {
            "id": name,
            "signals": {"click": rate} if predicted else {},
            "attributes": {"kind": name < "c"},
        }
        for name, rate in RATES.items()
    ]
    records = []
    for number in range(count):
        order = rng.permutation(4)[:2].tolist() if shuffled else [0, 1]
        logged = page(number, items, order, time=START + 60 * number)
        records.append(logged)
        for slot, place in enumerate(order, 1):
            if rng.random() < WEIGHTS[slot - 1] * RATES[items[place]["id"]]:
                records.append(event(logged, slot=slot))
    return records


@pytest.mark.parametrize("kind", ["parquet", "csv"])
def test_requests_come_back_as_they_were_sent(exported, kind):
    texts = ["=1+1", "'=1", "'tis", "007", "1.10", "a|b", "[x]", " pad ", 'q"\n,,', "", "-", "é"]
    items = [
        {
            "id": text.strip() or "empty",
            "signals": {
                "click": n / 16,
                "dwell": [2.5, -1.0] if n % 2 else 3.0,
                "watch": [1.0, 0.5],
            },
            "attributes": {"name": text, "rise": -n, "tags": ["=a", text], "mixed": n % 2 or "x"},
        }
        for n, text in enumerate(texts)
    ]
    items[8]["id"] = "q"
    items[1]["pin"] = 2
    request = {"surface": "-home", "context": {"from": "@a|b"}, "first_slot": 3, "max_views": 5}
    logged = page(0, items, [0, 1], arm="main", learned={"click": [0.5] * len(items)}, **request)
    ((_, body),) = read_bodies(exported([logged], kind), None, Reading())
    request |= {"session_id": logged["page_id"], "time": START, "slots": 2, "items": items}
    assert json.loads(body) == request


@pytest.mark.parametrize("kind", ["parquet", "csv"])
def test_the_commands_need_no_flags(exported, cli, tmp_path, kind):
    path = exported(clicked_pages(40), kind)
    plan = tmp_path / "starter.yaml"
    assert cli("init", path, "--out", plan)["objective"] in ("click", {"click": 1})
    assert "slot" not in plan.read_text().split("\n\n")[0]
    assert cli("solve", path, "--plan", plan)["sessions"] == 40
    assert cli("replay", path, "--plan", plan, "--policy", "none")["earned"]["click"] > 0
    deal = "{name: d, signal: click, where: {kind: false}, at_least: 0.1}"
    assert cli("quote", path, "--plan", plan, "--commitment", deal)


def test_a_replay_of_the_logged_order_earns_just_the_logged_events(exported, plan_file, cli):
    records = clicked_pages(100, shuffled=False)
    result = cli("replay", exported(records), "--plan", plan_file(), "--policy", "none")
    assert result["earned"]["click"] == len(records) - 100
    assert result["estimated_share"] == 0


@pytest.mark.parametrize("predicted", [True, False])
def test_outcomes_are_each_items_true_rate_though_half_were_not_shown(exported, predicted):
    plan = Plan.from_dict({"objective": "click", "positions": WEIGHTS, "learn": {"click": {}}})
    reading = Reading()
    table = read_sessions(exported(clicked_pages(3_000, predicted=predicted)), plan, reading)
    means = table.outcomes["click"].reshape(-1, 4).mean(axis=0)
    rates = np.array(list(RATES.values()))
    attention = 3_000 * sum(WEIGHTS) / 4
    assert (abs(means - rates) < 3 * np.sqrt(rates / attention)).all()
    assert reading.notes[0].startswith("6,000 of 12,000 candidates were not shown")


def test_an_item_that_was_never_shown_earns_as_predicted(exported, plan_file, cli):
    """The log's pages never had c or d, and the plan now puts them first."""
    path = exported(clicked_pages(1_000, shuffled=False))
    plan = plan_file(objective={"click": -1})
    result = cli("replay", path, "--plan", plan, "--policy", "none")
    expected = 1_000 * (RATES["d"] + RATES["c"] / 2)
    assert abs(result["earned"]["click"] - expected) < 3 * np.sqrt(expected)
    assert result["estimated_share"] == 1


def test_a_cached_pages_events_are_shared_among_its_views(exported):
    logged = page(0, ["a", "b"], max_views=100)
    records = [logged, event(logged, "impression", 50, slot=1), event(logged, value=5, slot=1)]
    table = read_sessions(exported(records), None, Reading())
    assert {name: column.tolist() for name, column in table.outcomes.items()} == {"click": [0.1, 0]}


def test_a_log_with_no_predictions_is_learned_from(exported, cli, tmp_path):
    path = exported(clicked_pages(300, predicted=False))
    plan = tmp_path / "starter.yaml"
    assert "kind" in cli("init", path, "--out", plan)["learn"]["click"]["by"]
    out = tmp_path / "rankings.jsonl"
    cli("replay", path, "--plan", plan, "--policy", "none", "--rankings", out)
    leads = [json.loads(line)["ranking"][0] for line in out.read_text().splitlines()[-50:]]
    assert max(RATES, key=leads.count) == "a"
