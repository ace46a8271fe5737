"""The solver's passes under arms, against serving and against the oracle."""

from itertools import permutations

import numpy as np
import pytest
from scipy.optimize import linprog

from pacerank import Plan, solve
from pacerank.files.sessions import from_requests
from pacerank.plan.meters import OBJECTIVE, Meters
from pacerank.ranking.pipeline import CompiledPlan, Pipeline
from pacerank.sessions.learned import with_learned
from pacerank.sessions.request import Limits, encode
from pacerank.solver.compile import compile_pages
from pacerank.solver.pages import Pages
from tests.support import oracle
from tests.support.cases import FLOOR, experiment, ranking_cases

ORDERS = list(permutations(range(4), 2))
PLAN = {"objective": "dwell", "positions": [1.0, 0.5], "commitments": [FLOOR]}
RNG = np.random.default_rng(0)
REQUESTS = [
    {
        "items": [
            {
                "id": number,
                "signals": dict(zip(("dwell", "click", "other"), RNG.random(3).tolist())),
                "attributes": {"publisher": publisher},
            }
            for number, publisher in enumerate("BACB")
        ]
    }
    for _ in range(60)
]


def worths(matrix):
    return np.array([oracle.worth(matrix, order) for order in ORDERS])


DWELL = np.array([worths(oracle.yields(PLAN, each, "dwell")) for each in REQUESTS])
OTHER = np.array([worths(oracle.yields(PLAN, each, "other")) for each in REQUESTS])
CLICKS = np.array([worths(oracle.counts(PLAN, each, FLOOR)[0]) for each in REQUESTS])


def at_best(scores, values):
    return values[np.arange(len(values)), scores.argmax(axis=1)]


@pytest.mark.parametrize(
    "arm",
    [
        {"order": "sent"},
        {"prices": False},
        {"objective": {"click": 2, "exposure": 1}},
        {"objective": "click", "prices": False},
    ],
)
def test_the_solver_counts_an_arms_pages_as_serving_does(arm):
    for plan, prices, request in ranking_cases(4, 40, lists=0.2):
        compiled = CompiledPlan(Plan.from_dict(plan | experiment(arm | {"share": 1})), Limits())
        meters = compiled.meters
        served = [0.0] * len(meters)
        Pipeline(compiled, prices).rank(encode(request), 0.0, served)
        pages = compile_pages(from_requests([request], compiled.plan), meters)
        gains = meters.weights([prices.get(each["name"], 0.0) for each in plan["commitments"]])
        totals = pages.totals(np.array(gains))[0]
        counted = [0, *meters.amount, *meters.base]
        assert totals[counted] == pytest.approx(np.array(served)[counted])
        assert pages.server_of_all_arms()(np.array(gains), 0, 1) == pytest.approx(totals)


@pytest.mark.parametrize("arm", [{}, {"prices": False}, {"order": "sent"}])
def test_an_arm_without_learning_yields_what_the_sent_predictions_give(arm):
    """Two plans that learn nothing stand for the arms, one on the sent values and one on the learned."""
    rng = np.random.default_rng(0)
    for fields, prices, request in ranking_cases(5, 20, lists=0.3):
        learn = {"learn": {"click": {}, "dwell": {}}, "receipts": True}
        plan = Plan.from_dict(fields | learn | experiment(arm | {"share": 0.3, "learning": False}))
        sent = from_requests([request] * 2, plan)
        learned = with_learned(sent, {name: rng.random(sent.items) for name in plan.corrected})
        meters = Meters(plan)
        gains = np.array(meters.weights([prices.get(c.name, 0.0) for c in plan.commitments]))

        def totals(table, keys, fields=fields | learn, gains=gains):
            alone = Meters(Plan.from_dict(fields | keys))
            return compile_pages(table, alone).totals(gains).sum(axis=0)

        expected = 0.3 * totals(sent, experiment(arm | {"share": 1})) + 0.7 * totals(learned, {})
        halves = [compile_pages(learned.take(np.array([n])), meters) for n in (0, 1)]
        pages = Pages.joined(halves).take(np.array([1, 0]))
        assert pages.totals(gains).sum(axis=0) == pytest.approx(expected)
        assert pages.server_of_all_arms()(gains, 0, 2) == pytest.approx(expected)


def test_an_absurd_prediction_is_noticed_where_an_arm_ranks_by_it():
    arms = experiment({"share": 0.3, "learning": False})
    plan = Plan.from_dict(PLAN | arms | {"learn": {"dwell": {}}, "receipts": True})
    sent = from_requests([{"items": [{"id": 1, "signals": {"dwell": 1e40}}]}], plan)
    pages = compile_pages(with_learned(sent, {"dwell": np.ones(1)}), Meters(plan))
    assert pages.peaks()[0][0, OBJECTIVE] == 1e40


def test_a_random_arm_yields_the_mean_of_all_orders():
    plan = Plan.from_dict(PLAN | experiment({"share": 1, "order": "random"}))
    solution = solve(REQUESTS, plan)
    assert solution.objective == pytest.approx(DWELL.mean(axis=1).sum(), rel=0.01)
    assert solution.commitments[0].delivered == pytest.approx(CLICKS.mean(axis=1).sum(), rel=0.05)


def test_curves_and_their_squares_weight_each_arm_by_its_share():
    arms = experiment({"share": 0.4, "order": "sent"}, {"share": 0.25, "objective": "other"})
    meters = Meters(Plan.from_dict(PLAN | arms))
    pages = compile_pages(from_requests(REQUESTS, meters.plan), meters)
    levels = np.array([[0.0, 0.7, 5.0]])
    curves = pages.curves(np.array(meters.weights([0.0])), np.array(meters.amount), levels)
    for number, price in enumerate(levels[0]):
        amounts = np.array(
            [
                CLICKS[:, 0],
                at_best(OTHER + price * CLICKS, CLICKS),
                at_best(DWELL + price * CLICKS, CLICKS),
            ]
        )
        shares = np.array([0.4, 0.25, 0.35])
        assert curves.amounts[:, 0, number].sum() == pytest.approx((shares @ amounts).sum())
        assert curves.squares[0, number] == pytest.approx((shares @ amounts**2).sum())


def test_solve_finds_the_optimum_of_the_whole_program():
    floor = 19.0
    arms = experiment({"share": 0.3, "order": "sent"}, {"share": 0.3, "objective": {"other": 3}})
    plan = PLAN | arms | {"holdout": 0.1, "commitments": [FLOOR | {"at_least": floor}]}

    def unsteered(values):
        held_out = 0.03 * at_best(OTHER, values) + 0.04 * at_best(DWELL, values)
        return (0.3 * values[:, 0] + held_out).sum()

    def steered(in_arm, in_main):
        return np.concatenate([0.27 * in_arm, 0.36 * in_main]).ravel()

    one_page = np.kron(np.eye(2 * len(REQUESTS)), np.ones(len(ORDERS)))
    best = linprog(
        -steered(3 * OTHER, DWELL),
        [-steered(CLICKS, CLICKS)],
        [unsteered(CLICKS) - floor],
        one_page,
        np.ones(len(one_page)),
    )
    solution = solve(REQUESTS, Plan.from_dict(plan))
    assert solution.prices["a"] == pytest.approx(-best.ineqlin.marginals[0], rel=1e-4)
    assert solution.prices["a"] > 0
    earned = steered(DWELL, DWELL) @ best.x + unsteered(DWELL)
    assert solution.objective == pytest.approx(earned, rel=1e-6)


def test_a_shadow_run_has_no_prices_and_keeps_its_hard_caps():
    cap = {"name": "b", "signal": "impression", "where": {"publisher": "B"}, "at_most": 10}
    commitments = [FLOOR | {"at_least": 40}, cap | {"hard": True}]
    plan = PLAN | experiment({"share": 1, "order": "sent"}) | {"commitments": commitments}
    solution = solve(REQUESTS, Plan.from_dict(plan))
    floor, cap = solution.commitments
    assert solution.prices == {"a": 0, "b": 0}
    assert (floor.state, cap.state, cap.delivered) == ("unreachable", "met", 10)
    assert "no pages to steer" in floor.note


def hard_cap(publisher, at_most):
    where = {"publisher": publisher}
    return {
        "name": publisher,
        "signal": "impression",
        "where": where,
        "at_most": at_most,
        "hard": True,
    }


ALIKE = [
    {
        "items": [
            {"id": publisher, "signals": {"dwell": dwell}, "attributes": {"publisher": publisher}}
            for publisher, dwell in (("B", 9), ("C", 5), ("A", 1))
        ]
    }
] * 1000


@pytest.mark.parametrize(
    "unsteered",
    [
        experiment({"share": 1, "order": "sent"}),
        experiment({"share": 0.5, "order": "sent"}),
        experiment({"share": 0.5, "prices": False}),
        experiment({"share": 0.9, "order": "random"}),
        {"holdout": 0.4},
    ],
)
def test_no_arm_earns_from_items_past_a_hard_cap(unsteered):
    caps = [hard_cap("B", 100), hard_cap("C", 250)]
    plan = {"objective": "dwell", "positions": [1.0], "commitments": caps}
    solution = solve(ALIKE, Plan.from_dict(plan | unsteered))
    assert solution.objective == pytest.approx(100 * 9 + 250 * 5 + 650 * 1)
    assert [cap.delivered for cap in solution.commitments] == pytest.approx([100, 250])
    assert solution.unconstrained > 5000


def test_a_floor_gets_nothing_from_items_past_a_hard_cap():
    floor = {"name": "f", "signal": "dwell", "where": {"publisher": "B"}, "at_least": 2000}
    plan = {"objective": "dwell", "positions": [1.0], "commitments": [floor, hard_cap("B", 100)]}
    solution = solve(ALIKE, Plan.from_dict(plan | experiment({"share": 1, "order": "sent"})))
    outcome = solution.commitments[0]
    assert (outcome.state, outcome.delivered) == ("unreachable", pytest.approx(900))
