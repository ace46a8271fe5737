import pytest

from pacerank import Plan, solve
from tests.support.cases import (
    FLOOR,
    NEWS_PLAN,
    news,
    write_lines,
    write_plan,
)


@pytest.mark.parametrize(
    "proposed",
    [
        {"name": "b", "signal": "click", "where": {"publisher": "B"}, "at_least": 55},
        {
            "name": "b",
            "signal": "exposure",
            "measure": "share",
            "where": {"publisher": "C"},
            "at_most": 0.2,
        },
        {"name": "b", "signal": "newsiness", "measure": "average", "at_least": 2.3},
    ],
)
def test_a_quote_is_the_difference_of_two_solves(cli, tmp_path, proposed):
    requests = news(500)  # half of a period
    file = write_lines(tmp_path / "s.jsonl", requests)
    plan = write_plan(tmp_path, NEWS_PLAN)
    quote = cli("quote", file, "--plan", plan, "--commitment", str(proposed))
    side, step = ("at_least", 1e-3) if "at_least" in proposed else ("at_most", -1e-3)

    def cost(bound):
        both = Plan.from_dict(NEWS_PLAN | {"commitments": [FLOOR, proposed | {side: bound}]})
        return 2 * (
            solve(requests, Plan.from_dict(NEWS_PLAN)).objective - solve(requests, both).objective
        )

    assert quote["state"] == "reachable" and quote["cost"] == pytest.approx(
        cost(quote["asked"]), rel=1e-4
    )
    slope = (cost(quote["asked"] + step) - quote["cost"]) / abs(step)
    assert quote["marginal_cost"] == pytest.approx(slope, rel=0.05)
    assert cost(quote["anyway"]) == pytest.approx(0, abs=0.01)
    costs = [point["cost"] for point in quote["curve"]]
    assert costs == sorted(costs) and costs[4] == pytest.approx(
        cost(quote["curve"][4]["bound"]), rel=1e-4
    )


@pytest.mark.long
def test_a_quote_is_for_one_period_or_flight_whatever_the_file_spans(cli, tmp_path):
    requests = [each | {"time": 1772409600 + 864 * n} for n, each in enumerate(news(100) * 3)]
    words = (
        write_lines(tmp_path / "s", requests),
        "--plan",
        write_plan(tmp_path, {"objective": "dwell"}),
    )
    (day,) = solve(
        news(100), Plan.from_dict({"objective": "dwell", "commitments": [FLOOR]})
    ).commitments
    for flight, part in (({}, 1), ({"start": "2027-01-01 06:00", "end": "2027-01-01 12:00"}, 0.25)):
        quote = cli("quote", *words, "--commitment", str(FLOOR | flight))
        assert quote["anyway"] == pytest.approx(part * day.without_prices)
