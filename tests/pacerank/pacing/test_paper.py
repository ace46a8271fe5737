import pytest

from pacerank import Plan, Ranker, solve
from pacerank.offline.replay import run_policy
from pacerank.offline.timeline import Timeline
from tests.support.cases import FLOOR, NEWS_PLAN
from tests.support.pacing import steady


def test_the_paper_policy_solves_once_on_the_first_sessions_and_keeps_those_prices():
    table = steady(1000)
    fields = NEWS_PLAN | {"pricing": {"policy": "paper", "epsilon": 0.2, "nu": 1.1}}
    requests = list(table.requests())
    plan = Plan.from_dict(fields)
    run = run_policy(Timeline(table, plan), "paper")
    learning, serving = (
        {s.prices[0] for s in run.steps if (s.last > 200) == late} for late in (0, 1)
    )
    sample = Plan.from_dict(
        NEWS_PLAN
        | {"expected_sessions": None, "commitments": [FLOOR | {"at_least": 1.1 * 0.2 * 55}]}
    )
    prices = solve(requests[:200], sample).prices
    assert learning == {0} and list(serving) == pytest.approx([prices["a"]], rel=1e-3)
    ranker = Ranker(plan, {"a": serving.pop()})
    shown = run.shown.reshape(1000, 10) + 1
    assert all(ranker.rank(requests[n]).ranking == shown[n].tolist() for n in range(200, 1000))
