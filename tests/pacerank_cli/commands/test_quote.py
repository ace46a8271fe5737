import json

import pytest

from tests.support.cases import FLOOR, NEWS_PLAN, news, write_lines, write_plan

APRIL = FLOOR | {"start": "2036-04-01", "end": "2036-04-08", "at_least": 930}
RIVAL = APRIL | {"name": "b", "where": {"publisher": "B"}, "at_least": 1120}


@pytest.mark.long
def test_a_flight_in_another_month_changes_nothing_and_a_reply_agrees_with_itself(cli, tmp_path):
    path = write_lines(tmp_path / "sessions.jsonl", news(1000))

    def quote(*others):
        plan = write_plan(tmp_path, NEWS_PLAN | {"commitments": others, "expected_sessions": 1400})
        return cli("quote", path, "--plan", plan, "--commitment", json.dumps(APRIL))

    alone = quote()
    march = quote(RIVAL | {"start": "2036-03-01", "end": "2036-03-08"})
    assert alone["state"] == march["state"] == "reachable" and march["chance"] > 0.5
    assert (march["most"], march["cost"]) == pytest.approx((alone["most"], alone["cost"]))
    crowd = [RIVAL | {"name": f"b{n}"} for n in range(9)]  # too many to rehearse beside it
    for rivals in ([RIVAL], crowd):
        assert (crowded := quote(*rivals))["state"] == "unreachable" and crowded["chance"] < 0.5


@pytest.mark.long
@pytest.mark.parametrize(
    ("year", "opening"),
    [
        ("2096", "The chance that it is kept is under 1%. A promise of"),
        ("2020", "Its dates are over"),
    ],
)
def test_the_command_leads_with_the_chance(cli, tmp_path, year, opening):
    path = write_lines(tmp_path / "sessions.jsonl", news(100))
    plan = write_plan(tmp_path, NEWS_PLAN | {"commitments": []})
    deal = FLOOR | {"start": f"{year}-04-01", "end": f"{year}-04-08", "at_least": 9_000}
    words = ("quote", path, "--plan", plan, "--commitment", json.dumps(deal))
    assert cli(*words, as_json=False).startswith(opening)
