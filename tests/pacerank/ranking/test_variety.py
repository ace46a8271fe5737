import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from pacerank import InputError, Plan, Ranker
from tests.support import oracle
from tests.support.cases import POSITIONS, ranking_cases

RULES = {
    "two limits": [{"attribute": "publisher", "at_most": 2}, {"attribute": "topic", "at_most": 3}],
    "apart": [{"attribute": "publisher", "apart": 3}],
    "every value": [{"attribute": "topic", "at_most": 3, "every_value": True}],
    "all": [
        {"attribute": "publisher", "at_most": 3, "apart": 2},
        {"attribute": "topic", "at_most": 4, "apart": 2, "every_value": True},
    ],
}


def page(rng, lists):
    def dwell():
        value = rng.lognormal(0, 0.5)
        return (
            (value * np.array(POSITIONS) * rng.lognormal(0, 0.1, 10)).tolist() if lists else value
        )

    def labels():
        return {
            "publisher": int(rng.integers(7)),
            "topic": rng.integers(6, size=rng.integers(1, 3)).tolist(),
        }

    return {
        "items": [
            {"id": n, "signals": {"dwell": dwell()}, "attributes": labels()} for n in range(20)
        ]
    }


def optimum(plan, request):
    """By an integer program written from the manual; None if no page keeps the rules."""
    worth = oracle.objective(plan, request)
    rows = []
    for rule in plan["variety"]:
        values = [oracle.texts(item["attributes"][rule["attribute"]]) for item in request["items"]]
        for value in map(str, range(7)):
            has_value = [
                value in (each if rule.get("every_value") else each[:1]) for each in values
            ]
            rows.append((np.outer(has_value, np.ones(10)), 0, rule.get("at_most", 10)))
            for start in range(10 if "apart" in rule else 0):
                rows.append(
                    (
                        np.outer(
                            has_value, [start <= n < start + rule["apart"] for n in range(10)]
                        ),
                        0,
                        1,
                    )
                )
    rows += [(np.outer(item, np.ones(10)), 0, 1) for item in np.eye(20)]
    rows += [(np.outer(np.ones(20), slot), 1, 1) for slot in np.eye(10)]
    sums, lows, highs = zip(*rows)
    limits = LinearConstraint(np.reshape(sums, (len(rows), -1)), lows, highs)
    result = milp(-worth.ravel(), constraints=limits, integrality=1, bounds=Bounds(0, 1))
    return None if result.x is None else -result.fun


@pytest.mark.parametrize("pages", [12, pytest.param(100, marks=pytest.mark.long)])
@pytest.mark.parametrize("lists", [False, True])
@pytest.mark.parametrize("rules", RULES)
def test_a_search_keeps_the_rules_if_any_page_does_and_comes_close_to_the_best(rules, lists, pages):
    plan = {"objective": "dwell", "positions": POSITIONS, "variety": RULES[rules]}
    ranker = Ranker(Plan.from_dict(plan))
    rng = np.random.default_rng(0)
    ratios = []
    for request in (page(rng, lists) for _ in range(pages)):
        result = ranker.rank(request)
        best = optimum(plan, request)
        assert len(set(result.ranking)) == 10
        assert (oracle.breaks(plan, request, result.ranking) == 0) == (best is not None)
        if best:
            ratios.append(oracle.worth(oracle.objective(plan, request), result.ranking) / best)
            assert result.method == "search" or ratios[-1] > 1 - 1e-9
    print(
        f"{rules}, lists {lists}: mean {np.mean(ratios):.4f}, worst {min(ratios):.4f}, of {len(ratios)}"
    )
    assert np.mean(ratios) >= (0.98 if lists and rules == "all" else 0.995)  # as the manual says


@pytest.mark.parametrize("rule", ["apart: 0", "apart: 1.5", "every_value: true"])
def test_a_bad_rule_is_refused_with_its_line(rule):
    with pytest.raises(InputError, match=r"plan:4: variety\[1\]\.a"):
        Plan.parse(
            f"objective: dwell\nvariety:\n- {{attribute: a, at_most: 1}}\n- {{attribute: b, {rule}}}"
        )


def hardened(plan, rng):
    def page(fields):
        rules = oracle.page_of(fields, {"items": []})[1]
        return fields | {"variety": [rule | {"hard": bool(rng.random() < 0.7)} for rule in rules]}

    return page(plan) | {"surfaces": {"side": page(plan["surfaces"]["side"])}}


@pytest.mark.long
@pytest.mark.parametrize("lists", [0.0, 0.4])
def test_under_hard_rules_a_page_is_the_best_of_the_longest_that_keep_them(lists):
    rng = np.random.default_rng(0)
    short = 0
    for plan, prices, request in ranking_cases(12, 400, lists=lists, rules=False, most=6):
        plan = hardened(plan, rng)
        order = oracle.order_of(request, Ranker(Plan.from_dict(plan), prices).rank(request).ranking)
        allowed = oracle.allowed_orders(plan, request)
        scores = oracle.scores(plan, request, prices)
        assert order in allowed
        assert oracle.worth(scores, order) == pytest.approx(
            max(oracle.worth(scores, o) for o in allowed)
        )
        short += len(order) < scores.shape[1]
    assert short > 20


@pytest.mark.long
@pytest.mark.parametrize("method", ["exact", "greedy"])
def test_no_pin_and_no_size_of_page_breaks_a_hard_rule(method):
    rng = np.random.default_rng(0)
    for plan, prices, request in ranking_cases(13, 600, lists=0.1, most=25):
        plan = hardened(plan, rng) | {"method": method}
        if rng.random() < 0.5:
            del plan["positions"]
        order = oracle.order_of(request, Ranker(Plan.from_dict(plan), prices).rank(request).ranking)
        assert len(set(order)) == len(order) and not oracle.breaks(plan, request, order, True)
