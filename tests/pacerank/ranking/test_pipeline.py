import numpy as np
import pytest

from pacerank import Plan, Ranker
from tests.support import oracle
from tests.support.cases import NEWS_PLAN, PAIR, ranking_cases


@pytest.mark.parametrize("lists", [0.0, 0.3, 1.0])
def test_ranking_is_the_best_allowed_page(lists):
    for plan, prices, request in ranking_cases(1, 400, lists=lists, most=6):
        order = oracle.order_of(request, Ranker(Plan.from_dict(plan), prices).rank(request).ranking)
        allowed, scores = oracle.allowed_orders(plan, request), oracle.scores(plan, request, prices)
        assert order in allowed
        best = max(oracle.worth(scores, each) for each in allowed)
        assert oracle.worth(scores, order) == pytest.approx(best, abs=1e-9)


def test_it_sorts_unless_a_priced_term_needs_a_matrix():
    plan = Plan.from_dict(NEWS_PLAN)
    listed = {
        "items": [
            PAIR["items"][0],
            PAIR["items"][1] | {"signals": {"dwell": 9, "click": [0.1, 0.01]}},
        ]
    }
    assert Ranker(plan, {"a": 20}).rank(PAIR).method == "sort"
    assert Ranker(plan).rank(listed).method == "sort"
    assert Ranker(plan, {"a": 20}).rank(listed).method == "hungarian"


def test_equal_scores_keep_the_given_order_and_ids_keep_their_type():
    ids = ["007", 7, "7", 10**30, "é\n"]
    request = {"items": [{"id": each, "signals": {"dwell": np.float32(1)}} for each in ids]}
    assert Ranker(Plan.parse("objective: dwell")).rank(request).ranking == ids
    assert Ranker(Plan.parse("objective: dwell")).rank({"items": []}).ranking == []


def test_a_flight_is_priced_only_while_it_lasts():
    flight = NEWS_PLAN["commitments"][0] | {"start": 1e9, "end": 1e9 + 60}
    ranker = Ranker(Plan.from_dict(NEWS_PLAN | {"commitments": [flight]}), {"a": 20})
    firsts = [ranker.rank(PAIR, now=1e9 + shift).ranking[0] for shift in (-1, 0, 59, 60)]
    assert firsts == [1, 2, 2, 1]
