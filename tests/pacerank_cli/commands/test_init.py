import random

import pytest

from pacerank import Plan
from tests.support.cases import news, write_lines


@pytest.mark.parametrize("form", ["jsonl", "csv"])
def test_init_writes_a_plan_that_runs(cli, tmp_path, form):
    requests = news(200)
    file = tmp_path / f"sessions.{form}"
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


def visits():
    """A row for each item shown, with columns that a plan should learn from and columns that it must not."""
    rng = random.Random(0)
    for page in range(150):
        reader = rng.randrange(10)
        context = {
            "age": "young" if reader < 5 else "old",
            "kids": reader % 3,
            "site": "shop",
            "referrer": f"r{page}",
            "customerId": reader,
            "day": f"2026-03-0{1 + page // 50}",
            "served": f"2026-03-0{1 + page // 50} 08:00",
        }
        for slot, item in enumerate(rng.sample(range(20), 4)):
            click = int(rng.random() < 0.3)
            attributes = {
                "category": "moved" if item == 0 and page > 99 else f"c{item % 3}",
                "bought": int(rng.random() < 0.1),
                "position": slot,
                "propensity": rng.choice([0.5, 0.25]),
                "scrolled": click * rng.randint(1, 3),
            }
            yield page, context, item, attributes, click


@pytest.mark.long
@pytest.mark.parametrize("form", ["jsonl", "csv"])
def test_init_suggests_by_varying_and_when(cli, tmp_path, form):
    file = tmp_path / f"log.{form}"
    requests = {}
    rows = []
    for page, context, item, attributes, click in visits():
        request = requests.setdefault(page, {"context": context, "items": []})
        request["items"].append(
            {"id": item, "attributes": attributes, "outcomes": {"click": click}}
        )
        rows.append({"session_id": page, "id": item, "clicked": click} | context | attributes)
    if form == "jsonl":
        write_lines(file, requests.values())
    else:
        lines = [rows[0], *(row.values() for row in rows)]
        file.write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    cli("init", file, "--out", tmp_path / "plan.yaml", as_json=False)
    assert Plan.load(tmp_path / "plan.yaml").to_dict()["learn"] == {
        "click": {"by": ["category"], "varying": ["bought"], "when": ["age", "kids"]}
    }
    assert "where: {position" not in (tmp_path / "plan.yaml").read_text()
    assert cli("replay", file, "--plan", tmp_path / "plan.yaml")["sessions"] == 150


@pytest.mark.parametrize(
    ("columns", "objective"),
    [
        ("propensity_score,clicked", "click"),
        ("event_value,click", "click"),
        ("dwell_time,click", "dwell_time"),
        ("propensity_score,points", "points"),
        ("position,points", "points"),
        ("quality_index,user_id", "quality_index"),
    ],
)
def test_the_objective_is_a_prediction_or_an_outcome(cli, tmp_path, columns, objective):
    (tmp_path / "log.csv").write_text(f"session_id,id,{columns}\n1,a,0.5,0\n1,b,0.25,1\n")
    assert f"objective: {objective} " in cli("init", tmp_path / "log.csv", as_json=False)


def test_init_stops_if_nothing_was_clicked(cli, tmp_path):
    (tmp_path / "log.csv").write_text("time,user,item,event\n1,u,a,view\n1,u,b,view\n")
    with pytest.raises(SystemExit, match="no labels that say what was clicked"):
        cli("init", tmp_path / "log.csv")


def test_a_starter_plan_with_no_commitment_replays(cli, tmp_path):
    (tmp_path / "log.csv").write_text("session_id,id,clicked\n1,1 2,2\n2,2 3,\n")
    cli("init", tmp_path / "log.csv", "--out", tmp_path / "plan.yaml", as_json=False)
    assert not Plan.load(tmp_path / "plan.yaml").commitments
    assert cli("replay", tmp_path / "log.csv", "--plan", tmp_path / "plan.yaml")["sessions"] == 2
