import pytest

from pacerank import Plan
from tests.support.cases import news, write_lines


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
