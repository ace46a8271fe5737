import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from pacerank import Plan, Ranker, solve
from pacerank.files.sessions import from_requests
from pacerank.ranking.pipeline import CompiledPlan, Pipeline
from pacerank.sessions.request import Limits, encode
from pacerank.solver.compile import compile_pages
from tests.support import oracle
from tests.support.cases import random_request, ranking_cases

BROAD = {"name": "broad", "signal": "distinct", "of": "publisher", "at_least": 0}
TOPICS = BROAD | {
    "name": "topics",
    "of": "topic",
    "where": {"paid": True},
    "when": {"country": "NO"},
}


@pytest.mark.parametrize("lists", [0.0, 0.4])
@pytest.mark.parametrize("floors", [[BROAD], [BROAD, TOPICS]])
def test_a_page_is_the_best_with_its_values_priced_and_the_solver_counts_the_same(floors, lists):
    rng = np.random.default_rng(0)
    for plan, prices, request in ranking_cases(11, 200, lists=lists, most=6):
        floor_prices = {c["name"]: rng.exponential() for c in floors}
        scores = oracle.scores(plan, request, prices)
        worth = {
            order: oracle.worth(scores, order)
            + sum(floor_prices[c["name"]] * oracle.distinct(request, c, order) for c in floors)
            for order in oracle.allowed_orders(plan, request)
        }
        whole = Plan.from_dict(plan | {"commitments": [*floors, *plan["commitments"]]})
        compiled = CompiledPlan(whole, Limits())
        prices = prices | floor_prices
        meters = compiled.meters
        totals = [0.0] * len(compiled.meters)
        order = tuple(Pipeline(compiled, prices).rank(encode(request), 0.0, totals).order)
        assert worth[order] == pytest.approx(max(worth.values()), abs=1e-9)
        for floor, meter in zip(floors, meters.amount):
            assert totals[meter] == oracle.distinct(request, floor, order)
        gains = np.array(meters.weights([prices.get(c.name, 0.0) for c in whole.commitments]))
        pages = compile_pages(from_requests([request], whole), meters)
        assert pages.serve(gains, 0, 1).tolist() == pytest.approx(totals)


def test_the_optimum_is_that_of_an_lp_over_every_page():
    rng = np.random.default_rng(1)
    plan = {"objective": "dwell", "positions": [1, 0.6]}
    plan["surfaces"] = {"side": {"positions": [1, 0.5, 0.4]}}
    requests = [random_request(rng, plan, most=7) for _ in range(40)]
    pages = [(n, r, o) for n, r in enumerate(requests) for o in oracle.allowed_orders(plan, r)]
    gains = np.array([oracle.worth(oracle.objective(plan, r), o) for _, r, o in pages])
    values = np.array([oracle.distinct(r, BROAD, o) for _, r, o in pages])
    one_page = sparse.coo_array((np.ones(len(pages)), ([n for n, *_ in pages], range(len(pages)))))
    free, most = (
        linprog(-aim, A_eq=one_page, b_eq=np.ones(40)).x @ values for aim in (gains, values)
    )
    assert most > free + 5
    best = -linprog(-gains, [-values], [-(free + most) / 2], one_page, np.ones(40)).fun
    floor = BROAD | {"measure": "average", "at_least": (free + most) / 2 / 40}
    solution = solve(requests, Plan.from_dict(plan | {"commitments": [floor]}))
    assert solution.objective == pytest.approx(best, rel=1e-4)


def test_an_explanation_credits_the_price_to_the_first_item_of_each_value():
    items = [
        {"id": n, "signals": {"dwell": dwell}, "attributes": {"publisher": by}}
        for n, (dwell, by) in enumerate([(9, "A"), (8, "A"), (7, "A"), (6, "B")])
    ]
    plan = Plan.from_dict({"objective": "dwell", "positions": [1, 1, 1], "commitments": [BROAD]})
    result = Ranker(plan, {"broad": 2}).rank({"items": items}, explain=True)
    assert sorted(result.ranking) == [0, 1, 3]
    shown = [why for why in result.explain if why.slot]
    assert sum(why.score for why in shown) == 9 + 8 + 6 + 2 * 2
    assert {why.id: why.commitments.get("broad", 0) for why in shown}[3] == 2
