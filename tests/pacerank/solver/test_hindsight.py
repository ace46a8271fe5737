from dataclasses import replace

import numpy as np
import pytest

from pacerank import Plan, Ranker, solve
from pacerank.offline.generated import portal
from pacerank.offline.solve import solve_table
from pacerank.sessions.table import Labels
from tests.support import oracle
from tests.support.cases import (
    FLOOR,
    NEWS_PLAN,
    PAIR,
    news,
    random_plan,
    random_request,
    with_seen,
)


def feasible_case(seed, lists, rules, seen=False):
    """Bounds are set at what some prices deliver, so that they can be kept and they bind."""
    rng = np.random.default_rng(seed)
    plan = random_plan(rng, rules)
    plan = with_seen(rng, plan) if seen else plan
    requests = [random_request(rng, plan, lists, rules) for _ in range(40)]
    prices = {"floor": 1.5, "cap": -2.0, "mean": 1.0, "share": rng.choice([-1.0, 1.0]), "seen": 0.5}
    prices["views"] = 1.0
    ranker = Ranker(
        Plan.from_dict(plan), {c["name"]: prices[c["name"]] for c in plan["commitments"]}
    )
    orders = [oracle.order_of(each, ranker.rank(each).ranking) for each in requests]
    for each in plan["commitments"]:
        got = oracle.delivered(plan, requests, orders, each)
        each |= {
            side: got * slack
            for side, slack in (("at_least", 0.995), ("at_most", 1.005))
            if side in each
        }
    return plan, requests


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("rules", [False, True])
@pytest.mark.parametrize(("lists", "seen"), [(0.0, False), (0.3, False), (1.0, False), (0.0, True)])
def test_the_optimum_equals_that_of_the_whole_linear_program(seed, lists, rules, seen):
    plan, requests = feasible_case(seed, lists, rules, seen)
    solution = solve(requests, Plan.from_dict(plan))
    assert solution.objective == pytest.approx(oracle.whole_lp(plan, requests), rel=1e-7)
    assert solution.objective < solution.unconstrained and solution.gap <= 1e-8
    for each in solution.commitments:
        assert (each.at_least or 0) - 1e-6 <= each.delivered <= (each.at_most or np.inf) + 1e-6


@pytest.mark.parametrize("gap", [1e-2, 1e-3, 1e-4])
def test_the_gap_is_a_true_bound(gap):
    plan, requests = feasible_case(9, 0.3, True)
    solution = solve(requests, Plan.from_dict(plan), gap=gap)
    optimum = oracle.whole_lp(plan, requests)
    assert solution.gap <= gap
    assert -1e-9 <= 1 - solution.objective / optimum <= solution.gap + 1e-9


def many_publishers(sessions, items, count, lift):
    rng = np.random.default_rng(5)
    table = portal(sessions, rng, items)
    labels = Labels(
        np.arange(table.items),
        rng.integers(count, size=table.items),
        [str(n) for n in range(count)],
    )
    table = replace(table, attributes={"publisher": labels})
    floors = [
        FLOOR | {"name": str(n), "where": {"publisher": n}, "at_least": 0} for n in range(count)
    ]
    plan = {"objective": "dwell", "positions": [1.0, 0.4], "commitments": floors}
    for floor, free in zip(floors, solve_table(table, Plan.from_dict(plan)).commitments):
        floor["at_least"] = free.delivered * (lift if int(floor["name"]) % 2 else 0.7)
    return table, plan


def test_many_commitments_match_the_whole_lp():
    table, plan = many_publishers(200, 4, 16, 1.1)
    solution = solve_table(table, Plan.from_dict(plan), 1e-7)
    assert solution.objective == pytest.approx(
        oracle.whole_lp(plan, list(table.requests())), rel=1e-6
    )


@pytest.mark.parametrize("count", [4, 60])
@pytest.mark.long
def test_a_large_solve_starts_from_a_subsample_and_keeps_every_floor(count):
    table, plan = many_publishers(30_000, 10, count, 1.2)
    loose, tight = (solve_table(table, Plan.from_dict(plan), gap) for gap in (1e-4, 1e-7))
    assert loose.gap <= 1e-4 and tight.gap <= 1e-7 and loose.passes < 60
    assert 0 <= 1 - loose.objective / tight.objective + 1e-7 <= loose.gap + 2e-7
    assert all(each.delivered >= each.at_least * (1 - 1e-7) for each in loose.commitments)


def test_a_total_is_scaled_down_to_the_samples_share_of_the_expected_sessions():
    plan = NEWS_PLAN | {"expected_sessions": 4000, "commitments": [FLOOR | {"at_least": 220}]}
    (outcome,) = solve(news(200), Plan.from_dict(plan)).commitments
    assert outcome.at_least == pytest.approx(11) and outcome.delivered == pytest.approx(11)


@pytest.mark.parametrize(
    ("change", "hint"),
    [
        ({"where": {"publisher": "a"}}, '"A"'),
        ({"where": {"publsher": "A"}}, '"publisher"'),
        ({"signal": "Click"}, '"click"'),
    ],
)
def test_a_commitment_that_matches_nothing_gets_a_suggested_spelling(change, hint):
    solution = solve(news(20), Plan.from_dict(NEWS_PLAN | {"commitments": [FLOOR | change]}))
    (outcome,) = solution.commitments
    assert (outcome.state, outcome.price) == (
        "no_supply",
        0,
    ) and f"did you mean {hint}?" in outcome.note
    assert solution.objective == pytest.approx(solution.unconstrained)


def test_a_flight_counts_only_the_sessions_within_it():
    requests = [PAIR | {"time": f"2026-03-02T{hour:02}:00:00Z"} for hour in range(24)]
    flights = [
        FLOOR | {"at_least": 0.3, "start": "2026-03-02T06:00", "end": "2026-03-02T10:00"},
        FLOOR | {"name": "later", "start": "2026-04-01", "end": "2026-04-02"},
    ]
    solution = solve(
        requests, Plan.from_dict({"objective": "dwell", "positions": [1], "commitments": flights})
    )
    assert solution.objective == pytest.approx(240 - 3)
    assert [each.state for each in solution.commitments] == ["met", "inactive"]
