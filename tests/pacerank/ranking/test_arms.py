import random
from collections import Counter
from itertools import permutations, product

import pytest
from scipy.stats import chisquare

from pacerank import Plan, Ranker
from pacerank.plan.meters import OBJECTIVE
from pacerank.ranking.pipeline import CompiledPlan, Pipeline
from pacerank.sessions.request import Limits, encode
from tests.support import oracle
from tests.support.cases import NEWS_PLAN, PAIR, ranking_cases
from tests.support.learning import LearningSite, item


def under(plan, **arm):
    arms = [{"name": "tried", "share": 1} | arm]
    return Plan.from_dict(plan | {"experiment": {"name": "test", "arms": arms}})


def page(size, **items):
    plain = [{"id": n, "signals": {"dwell": n}} for n in range(size)]
    return {"items": [each | items.get(f"item_{each['id']}", {}) for each in plain]}


def test_the_sent_order_stands_whatever_the_prices_weights_and_soft_rules():
    for plan, prices, request in ranking_cases(3, 300, lists=0.2, rules=False):
        reply = Ranker(under(plan, order="sent"), prices).rank(request)
        slots = len(oracle.page_of(plan, request)[0])
        assert reply.ranking == [each["id"] for each in request["items"][:slots]]
        assert reply.arm == "tried"


@pytest.mark.parametrize("order", ["sent", "random"])
def test_pins_hold_as_they_do_on_a_ranked_page(order):
    for plan, prices, request in ranking_cases(4, 300):
        plan |= {"variety": [], "surfaces": {"side": plan["surfaces"]["side"] | {"variety": []}}}
        ranking = Ranker(under(plan, order=order), prices).rank(request).ranking
        assert oracle.order_of(request, ranking) in oracle.allowed_orders(plan, request)


@pytest.mark.parametrize("order", ["sent", "random"])
def test_hard_caps_gates_and_hard_variety_hold(order):
    plan = {
        "objective": "dwell",
        "variety": {"attribute": "by", "at_most": 1, "hard": True},
        "commitments": [
            {"name": "cap", "signal": "impression", "where": {"ad": 1}, "at_most": 1, "hard": True},
            {"name": "gate", "signal": "impression", "where": {"ad": 2}, "at_least": 1}
            | {"gated": True, "paused": True},
        ],
    }
    attributes = [{"ad": 1}, {"ad": 2}, {"by": "A"}, {"ad": 1}, {"by": "A"}, {}]
    request = page(6, **{f"item_{n}": {"attributes": each} for n, each in enumerate(attributes)})
    for _ in range(20):
        ranking = Ranker(under(plan, order=order)).rank(request).ranking
        assert sorted(map(str, map(attributes.__getitem__, ranking))) == sorted(
            map(str, [{"ad": 1}, {"by": "A"}, {}])
        )
        assert order == "random" or ranking == [0, 2, 5]


@pytest.mark.parametrize("order", ["sent", "random"])
def test_an_arms_page_that_a_hard_rule_shortens_has_the_length_and_pin_of_a_ranked_one(order):
    plan = {"objective": "dwell", "variety": {"attribute": "by", "at_most": 1, "hard": True}}
    rankers = Ranker(under(plan, order=order)), Ranker(Plan.from_dict(plan))
    for publishers, pin in product(product("AB", repeat=4), range(1, 6)):
        items = {f"item_{n}": {"attributes": {"by": by}} for n, by in enumerate(publishers)}
        items["item_2"]["pin"] = pin
        arranged, ranked = (ranker.rank(page(4, **items)).ranking for ranker in rankers)
        assert len(arranged) == len(ranked) == len(set(publishers))
        assert arranged.index(2) == ranked.index(2)


def test_every_random_order_is_as_likely():
    plan = under({"objective": "dwell", "positions": [1, 0.5, 0.2]}, order="random")
    pipeline = Pipeline(CompiledPlan(plan, Limits(), random.Random(0)), {})
    body = encode(page(4) | {"reader": "the same"})
    orders = Counter(tuple(pipeline.rank(body, 0.0).ranking) for _ in range(12_000))
    assert orders.keys() == set(permutations(range(4), 3))
    assert chisquare(list(orders.values())).pvalue > 0.01


def test_an_arm_without_prices_ranks_by_the_objective_alone():
    assert Ranker(under(NEWS_PLAN), {"a": 20}).rank(PAIR).ranking == [2, 1]
    assert Ranker(under(NEWS_PLAN, prices=False), {"a": 20}).rank(PAIR).ranking == [1, 2]


def test_an_arm_ranks_by_its_own_objective_and_the_ledger_counts_the_plans():
    compiled = CompiledPlan(
        under({"objective": "dwell", "positions": [1]}, objective="v2"), Limits()
    )
    totals = [0.0] * len(compiled.meters)
    request = page(3, item_1={"signals": {"dwell": 1, "v2": 7}})
    served = Pipeline(compiled, {}).rank(encode(request), 0.0, totals, explain=True)
    assert (served.ranking, served.explain[0].base, totals[OBJECTIVE]) == ([1], 7, 1)


@pytest.mark.parametrize(("learning", "first"), [(True, "good"), (False, "praised")])
def test_an_arm_without_learning_ranks_by_the_predictions_and_still_teaches(learning, first):
    arms = [{"name": "tried", "share": 1, "learning": learning}]
    site = LearningSite(plan={"experiment": {"name": "test", "arms": arms}})
    items = [item("good", 0.5, 0.1), item("praised", 0.05, 0.2)]
    site.run(items, 15)
    assert site.run(items, 1) == {first: 30}
    assert site.learner.items("click", None, 1)[0].id == "good"
