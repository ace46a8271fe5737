import pytest

from tests.support.cases import FLOOR, PAIR, SEEN_PLAN, write_lines, write_plan

DWELL = FLOOR | {"name": "dwell", "signal": "dwell", "count": "observed"}
PLAN = SEEN_PLAN | {"positions": [1, 0.25], "commitments": [*SEEN_PLAN["commitments"], DWELL]}


def delivered(service):
    return {each["name"]: each["delivered"] for each in service.get("status")["commitments"]}


@pytest.mark.long
@pytest.mark.parametrize("receipts", [True, False])
def test_send_with_react_draws_events_from_predictions_and_the_live_plans_positions(
    site, cli, tmp_path, monkeypatch, receipts
):
    monkeypatch.setenv("PACERANK_ADMIN_TOKEN", site.variables["PACERANK_ADMIN_TOKEN"])
    service = site.worker(PLAN | {"receipts": receipts})
    items = [PAIR["items"][0], PAIR["items"][1] | {"signals": {"dwell": 9, "click": 0.8}}]
    path = write_lines(tmp_path / "s.jsonl", [{"items": items}] * 600)
    cli("send", path, "--url", service.url, "--react")
    expected = {"impression": 600, "exposure": 150, "click": 120, "dwell": 1350}
    assert delivered(service) == pytest.approx(expected, rel=0.2)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "s.jsonl",
            '{"items":[{"id":1,"signals":{"dwell":1,"click":1},"attributes":{"publisher":"A"}%s}]}\n',
        ),
        (
            "rows.csv",
            "session_id,id,dwell,click,publisher,outcomes.click\n1,1,1,1,A,1\n2,1,1,1,A,\n",
        ),
        (
            "views.csv",
            "session_id,id,dwell,click,publisher,Outcomes.Click\n1,[1],[1],[1],A,[1]\n2,[1],[1],[1],A,[0]\n",
        ),
    ],
)
def test_outcomes_stand_in_for_the_predictions_of_their_signal(site, cli, tmp_path, name, text):
    service = site.worker(PLAN)
    path = tmp_path / name
    path.write_text(text % ',"outcomes":{"click":1}' + text % "" if "%s" in text else text)
    cli("send", path, "--url", service.url, "--react", "--plan", write_plan(tmp_path, PLAN))
    assert delivered(service) == {"impression": 2, "exposure": 2, "click": 1, "dwell": 2}


@pytest.mark.parametrize("outcomes", [1, {"click": "yes"}, {"click": [1]}])
def test_a_bad_outcome_is_named_in_a_file_and_ignored_in_a_request(site, cli, tmp_path, outcomes):
    service = site.worker(PLAN)
    request = {"items": [PAIR["items"][0] | {"outcomes": outcomes}]}
    assert service.rank(request)["ranking"] == [1]
    with pytest.raises(SystemExit, match=r"s.jsonl:1: items\[0\].outcomes"):
        cli("send", write_lines(tmp_path / "s.jsonl", [request]), "--url", service.url)


def test_the_reader_sees_each_slot_as_often_as_the_plan_says(site, cli, tmp_path):
    plan = PLAN | {"positions": [1, 0.5], "seen": [1, 0], "receipts": True}
    service = site.worker(plan)
    path = write_lines(tmp_path / "s.jsonl", [PAIR] * 3)
    cli("send", path, "--url", service.url, "--react", "--plan", write_plan(tmp_path, plan))
    assert [slot["seen"] for slot in service.get("status")["slots"]] == [3, 0]
