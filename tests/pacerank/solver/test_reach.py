import pytest

from pacerank import Plan, solve
from tests.support.cases import (
    FLOOR,
    NEWS_PLAN,
    PAIR,
    news,
)


def test_an_unreachable_floor_gives_way_and_reports_the_most_that_it_could_get():
    requests = news(300)
    other = FLOOR | {"name": "b", "where": {"publisher": "B"}, "at_least": 20}
    plan = {
        "objective": "dwell",
        "positions": [1.0, 0.5, 0.3],
        "commitments": [FLOOR | {"at_least": 900}, other],
    }
    solution = solve(requests, Plan.from_dict(plan))
    lost, kept = solution.commitments
    assert (lost.state, kept.state) == ("unreachable", "met") and kept.delivered >= 20 - 1e-6
    assert lost.price <= lost.max_price and solution.objective > 0.6 * solution.unconstrained
    for factor, state in ((0.999, "met"), (1.001, "unreachable")):
        plan["commitments"][0]["at_least"] = factor * lost.most
        assert {each.state for each in solve(requests, Plan.from_dict(plan)).commitments} == {
            "met",
            state,
        }


@pytest.mark.parametrize("winner", ["A", "B"])
def test_the_floor_with_the_lower_max_price_gives_way(winner):
    floors = [
        FLOOR
        | {
            "name": name,
            "where": {"publisher": name},
            "at_least": 0.8,
            "max_price": 900 if name == winner else 50,
        }
        for name in "AB"
    ]
    solution = solve(
        [PAIR] * 10, Plan.from_dict({"objective": "dwell", "positions": [1], "commitments": floors})
    )
    assert [each.name for each in solution.commitments if each.state == "met"] == [winner]
    assert all(each.price <= each.max_price for each in solution.commitments)


@pytest.mark.parametrize("side", ["at_least", "at_most"])
def test_an_enormous_bound_does_not_blur_the_others(side):
    huge = {"name": "b", "signal": "click", "where": {"publisher": "B"}, side: 1e30}
    solution = solve(news(300), Plan.from_dict(NEWS_PLAN | {"commitments": [FLOOR, huge]}))
    assert solution.gap <= 1e-8 and solution.commitments[0].delivered == pytest.approx(16.5)
    assert solution.commitments[1].state == ("met" if side == "at_most" else "unreachable")
