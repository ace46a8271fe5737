import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from pacerank import InputError, Plan, Ranker
from pacerank.files.sessions import from_requests
from pacerank.ranking.match import by_assignment, by_greedy
from pacerank.ranking.pipeline import CompiledPlan, Pipeline
from pacerank.sessions.request import Limits, encode
from pacerank.solver.compile import compile_pages
from tests.support import oracle
from tests.support.cases import NEWS_PLAN, PAIR, random_plan, random_prices, random_request


def cases(seed, count, **options):
    rng = np.random.default_rng(seed)
    for _ in range(count // 10):
        plan = random_plan(rng)
        prices = random_prices(rng, plan)
        for _ in range(10):
            yield plan, prices, random_request(rng, plan, **options)


@pytest.mark.parametrize("lists", [0.0, 0.3, 1.0])
def test_ranking_is_the_best_allowed_page(lists):
    for plan, prices, request in cases(1, 400, lists=lists, most=6):
        order = oracle.order_of(request, Ranker(Plan.from_dict(plan), prices).rank(request).ranking)
        allowed, scores = oracle.allowed_orders(plan, request), oracle.scores(plan, request, prices)
        assert order in allowed
        best = max(oracle.worth(scores, each) for each in allowed)
        assert oracle.worth(scores, order) == pytest.approx(best, abs=1e-9)


def test_greedy_keeps_the_rules_and_half_the_value():
    for plan, _, request in cases(2, 300, lists=1.0, most=6):
        result = Ranker(Plan.from_dict(plan | {"method": "greedy"})).rank(request)
        order = oracle.order_of(request, result.ranking)
        allowed, scores = oracle.allowed_orders(plan, request), oracle.scores(plan, request, {})
        assert result.method == "greedy" and order in allowed
        assert oracle.worth(scores, order) >= max(oracle.worth(scores, o) for o in allowed) / 2


def test_greedy_takes_the_best_pair_first():
    assert by_greedy(np.array([[9.0, 8.0], [8.0, 1.0]])) == [0, 1]


@pytest.mark.parametrize("shape", [(50, 50), (200, 200), (200, 10), (120, 100), (200, 60)])
@pytest.mark.parametrize("noise", [0.0, 0.05, 5.0])
@pytest.mark.parametrize("shift", [0.0, -1.13, -5.0])
def test_large_assignments_are_worth_what_scipy_finds(shape, noise, shift):
    rng = np.random.default_rng(3)
    scores = np.outer(rng.lognormal(0, 0.5, shape[0]) + shift, rng.random(shape[1]))
    scores *= 1 + noise * rng.standard_normal(shape)
    order = by_assignment(scores)
    best = scores[linear_sum_assignment(scores, maximize=True)].sum()
    assert len(set(order)) == shape[1]
    assert oracle.worth(scores, order) == pytest.approx(best, abs=1e-9)


@pytest.mark.parametrize(
    ("method", "lists", "most"),
    [("exact", 0, 6), ("exact", 0.3, 6), ("greedy", 0.5, 6), ("exact", 0, 150), ("exact", 0.1, 40)],
)
def test_the_solver_ranks_and_counts_as_serving_does(method, lists, most):
    for plan, prices, request in cases(4, 150, lists=lists, most=most):
        if most > 100 and "surface" not in request:
            plan = {key: value for key, value in plan.items() if key != "positions"}
        compiled = CompiledPlan(Plan.from_dict(plan | {"method": method}), Limits())
        fast, plain = ([0.0] * len(compiled.meters) for _ in range(2))
        page = Pipeline(compiled, prices).rank(encode(request), 0.0, fast)
        page.has_lists = True  # takes the plain way
        compiled.counter.count(page, plain)
        pages = compile_pages(from_requests([request], compiled.plan), compiled.meters)
        gains = compiled.meters.weights(
            [prices.get(each["name"], 0.0) for each in plan["commitments"]]
        )
        shown = np.zeros(len(page.order), dtype=np.int32)
        assert pages.serve(np.array(gains), 0, 1, shown).tolist() == pytest.approx(fast)
        assert fast == pytest.approx(plain) and shown.tolist() == page.order
        for number, each in enumerate(plan["commitments"]):
            own = oracle.counts(plan, request, each)[0]
            assert fast[compiled.meters.amount[number]] == pytest.approx(
                oracle.worth(own, page.order)
            )


def test_an_explanation_adds_up_to_the_score():
    for plan, prices, request in cases(5, 150, lists=0.2):
        result = Ranker(Plan.from_dict(plan), prices).rank(request, explain=True)
        unpriced = Ranker(Plan.from_dict(plan)).rank(request).ranking
        scores, base = oracle.scores(plan, request, prices), oracle.objective(plan, request)
        assert len(result.explain) == len(request["items"])
        for slot, item in enumerate(oracle.order_of(request, result.ranking)):
            why = result.explain[slot]
            assert why.slot == slot + 1 and why.base == pytest.approx(base[item, slot])
            assert why.base + sum(why.commitments.values()) == pytest.approx(why.score)
            assert why.score == pytest.approx(scores[item, slot])
            assert why.slot_without_prices == (
                unpriced.index(why.id) + 1 if why.id in unpriced else None
            )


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


@pytest.mark.parametrize("name", ["other", 'a"b', "s0", "x" * 300])
def test_signals_may_have_any_name_and_unplanned_ones_are_still_checked(name):
    def request(value):
        return {"items": [{"id": n, "signals": {"dwell": -n, name: n * value}} for n in (1, 2)]}

    assert Ranker(Plan.from_dict({"objective": name})).rank(request(1)).ranking == [2, 1]
    ranker = Ranker(Plan.parse("objective: dwell"))
    assert [ranker.rank(request(1)).ranking for _ in range(2)] == [[1, 2], [1, 2]]
    with pytest.raises(InputError, match=r"items\[0\]\.signals\..*expected number"):
        ranker.rank(request("text"))


JSON = st.recursive(
    st.none() | st.booleans() | st.integers(-2, 3) | st.floats() | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["dwell", "click", "publisher", "x"]), inner, max_size=3)
    ),
    max_leaves=5,
)


@given(
    st.dictionaries(st.sampled_from(["id", "signals", "attributes", "pin"]), JSON, max_size=2),
    st.dictionaries(st.sampled_from(["slots", "context", "surface", "time"]), JSON, max_size=1),
)
def test_the_fast_decoder_accepts_just_what_the_plain_one_does(item, fields):
    body = json.dumps({"items": [PAIR["items"][0] | item, PAIR["items"][1]], **fields}).encode()
    compiled = CompiledPlan(Plan.from_dict(NEWS_PLAN), Limits())

    def accepts(read):
        try:
            read()
        except InputError:
            return False
        return True

    fast = accepts(lambda: Pipeline(compiled, {}).rank(body, 0.0))
    assert fast == accepts(lambda: compiled.decoder.decode_plainly(body))
