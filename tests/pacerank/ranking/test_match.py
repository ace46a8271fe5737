import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from pacerank import Plan, Ranker
from pacerank.offline.study import matrix_pages
from tests.support import oracle
from tests.support.cases import ranking_cases


def matched(scores, method):
    order = np.zeros(scores.shape[1], np.intc)
    pages = matrix_pages([scores], method)
    pages.serve(np.eye(1, pages.meters)[0], 0, 1, order)
    return order.tolist()


def test_greedy_keeps_the_rules_and_earns_at_least_half_of_the_optimum():
    for plan, _, request in ranking_cases(2, 300, lists=1.0, most=6):
        result = Ranker(Plan.from_dict(plan | {"method": "greedy"})).rank(request)
        order = oracle.order_of(request, result.ranking)
        allowed = oracle.allowed_orders(plan, request)
        scores = oracle.scores(plan, request, {})
        assert (result.method == "greedy" or not order) and order in allowed
        assert oracle.worth(scores, order) >= max(oracle.worth(scores, o) for o in allowed) / 2


def test_greedy_takes_the_best_pair_first():
    assert matched(np.array([[9.0, 8.0], [8.0, 1.0]]), "greedy") == [0, 1]


@pytest.mark.parametrize("shape", [(50, 50), (200, 200), (200, 10), (120, 100), (200, 60)])
@pytest.mark.parametrize("noise", [0.0, 0.05, 5.0])
@pytest.mark.parametrize("shift", [0.0, -1.13, -5.0])
def test_large_assignments_are_worth_what_scipy_finds(shape, noise, shift):
    rng = np.random.default_rng(3)
    scores = np.outer(rng.lognormal(0, 0.5, shape[0]) + shift, rng.random(shape[1]))
    scores *= 1 + noise * rng.standard_normal(shape)
    order = matched(scores, "hungarian")
    best = scores[linear_sum_assignment(scores, maximize=True)].sum()
    assert len(set(order)) == shape[1]
    assert oracle.worth(scores, order) == pytest.approx(best, abs=1e-9)


@pytest.mark.parametrize("size", [2, 7, 32, 33, 100])
@pytest.mark.parametrize("scale", [1e-60, 1.0, 1e60])
def test_scores_that_differ_in_their_last_digits_are_sorted(size, scale):
    values = (scale * (1 + 1e-13 * np.random.default_rng(size).integers(9, size=size))).tolist()
    items = [{"id": n, "signals": {"dwell": value}} for n, value in enumerate(values)]
    for slots in (1, 5, size):
        ranked = Ranker(Plan.parse("objective: dwell")).rank({"items": items, "slots": slots})
        assert ranked.ranking == sorted(range(size), key=lambda n: -values[n])[:slots]
