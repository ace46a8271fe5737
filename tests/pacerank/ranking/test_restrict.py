import numpy as np
import pytest

from pacerank import Plan, Ranker, solve
from pacerank.files.sessions import from_requests
from pacerank.plan.meters import Meters
from pacerank.ranking import restrictions
from pacerank.ranking.pipeline import CompiledPlan, Pipeline
from pacerank.ranking.room import Room
from pacerank.sessions.request import Limits, encode
from pacerank.solver.compile import compile_pages
from tests.support import oracle
from tests.support.cases import FLOOR, NEWS_PLAN, PAIR, news, ranking_cases, replayed

BLOCK = {
    "name": "block",
    "signal": "impression",
    "where": {"topic": "x"},
    "at_most": 0,
    "hard": True,
}
GATE = FLOOR | {"name": "gate", "where": {"paid": True}, "when": {"country": "NO"}, "gated": True}


def best_of(plan, request, prices, ranking, out):
    """The page is the best that brute force finds among the items that remain."""
    rest = request | {"items": [item for item in request["items"] if item["id"] not in out]}
    scores = oracle.scores(plan, rest, prices)
    order = oracle.order_of(rest, ranking)
    allowed = oracle.allowed_orders(plan, rest)
    assert order in allowed
    assert oracle.worth(scores, order) == pytest.approx(
        max(oracle.worth(scores, o) for o in allowed)
    )


@pytest.mark.long
@pytest.mark.parametrize("lists", [0.0, 0.4])
def test_a_page_is_the_best_of_the_items_that_gates_and_block_lists_leave(lists):
    for plan, prices, request in ranking_cases(8, 300, lists=lists, most=6):
        plan = plan | {
            "commitments": [*plan["commitments"], BLOCK | {"where": {"publisher": 7}}, GATE]
        }
        gate_open = oracle.matches(GATE["when"], request["context"])
        out = {
            item["id"]
            for item in request["items"]
            if oracle.matches({"publisher": 7}, item["attributes"])
            or (oracle.matches(GATE["where"], item["attributes"]) and not gate_open)
        }
        compiled = CompiledPlan(Plan.from_dict(plan), Limits())
        totals = [0.0] * len(compiled.meters)
        page = Pipeline(compiled, prices).rank(encode(request), 0.0, totals, explain=True)
        assert {why.id for why in page.explain if why.left_out} == out
        best_of(plan, request, prices, page.ranking, out)
        pages = compile_pages(from_requests([request], compiled.plan), compiled.meters)
        gains = compiled.meters.weights([prices.get(c["name"], 0.0) for c in plan["commitments"]])
        assert pages.serve(np.array(gains), 0, 1).tolist() == pytest.approx(totals)


@pytest.mark.parametrize(("signal", "cap"), [("impression", 1), ("click", 0.3), ("exposure", 0.6)])
def test_one_page_never_passes_a_hard_cap_and_is_the_best_of_the_rest(signal, cap):
    hard = BLOCK | {"signal": signal, "at_most": cap}
    trimmed = 0
    for plan, prices, request in ranking_cases(9, 300, lists=0.2, most=6):
        plan = plan | {"commitments": [*plan["commitments"], hard]}
        result = Ranker(Plan.from_dict(plan), prices).rank(request, explain=True)
        order = oracle.order_of(request, result.ranking)
        out = {w.id for w in result.explain if w.left_out}
        assert oracle.worth(oracle.counts(plan, request, hard)[0], order) <= cap + 1e-12
        best_of(plan, request, prices, result.ranking, out)
        trimmed += bool(out)
    assert trimmed > 30


@pytest.mark.parametrize("dwell", [9.0, [20.0, 1.0]])
def test_a_used_up_cap_sinks_its_items_unless_its_price_is_held(dwell):
    cap = {"name": "cap", "signal": "impression", "where": {"publisher": "B"}, "at_most": 2}
    compiled = CompiledPlan(Plan.from_dict(NEWS_PLAN | {"commitments": [cap]}), Limits())
    body = encode(
        {
            "items": [
                PAIR["items"][0] | {"signals": {"dwell": dwell}},
                {"id": 2, "signals": {"dwell": 1}},
            ]
        }
    )
    for held, firsts in (((), [1, 1, 2, 2]), (["cap"], [1] * 4)):
        room = Room()
        totals = [0.0] * len(compiled.meters)
        room.set_left(compiled.plan.commitments[0], 2)
        pipeline = Pipeline(compiled, {}, room, held)
        assert [pipeline.rank(body, 0.0, totals).ranking[0] for _ in range(4)] == firsts


def test_an_item_that_would_pass_a_cap_is_sunk_and_a_smaller_one_is_not():
    cap = {"name": "cap", "signal": "click", "where": {"publisher": "B"}, "at_most": 1}
    plan = Plan.from_dict(NEWS_PLAN | {"positions": [1], "commitments": [cap]})
    small = PAIR["items"][0] | {"id": 3, "signals": {"dwell": 9.5, "click": 0.04}}
    room = Room()
    body = encode({"items": [*PAIR["items"], small]})
    room.set_left(plan.commitments[0], 0.15)
    pipeline = Pipeline(CompiledPlan(plan, Limits()), {}, room)
    totals = [0.0] * 5
    pages = [pipeline.rank(body, 0.0, totals, explain=True) for _ in range(3)]
    assert [page.ranking for page in pages] == [[1], [3], [2]]
    assert [why.sunk_by for why in pages[2].explain] == [None, "cap", "cap"]


def test_an_item_needs_one_open_gate_and_a_paused_gate_is_shut():
    flights = [
        FLOOR | {"name": str(n), "gated": True, "start": 1e9 + n, "end": 1e9 + n + 1}
        for n in (0, 1, 2)
    ]
    flights[2]["paused"] = True
    ranker = Ranker(Plan.from_dict(NEWS_PLAN | {"commitments": flights}))
    assert [ranker.rank(PAIR, now=1e9 + n).ranking for n in (-1, 0, 1, 2)] == [
        [1],
        [1, 2],
        [1, 2],
        [1],
    ]


def test_solve_and_replay_let_a_page_go_short_under_a_hard_cap():
    cap = BLOCK | {"where": {"publisher": "A"}, "at_most": 30}
    fields = {
        "objective": "dwell",
        "commitments": [cap, FLOOR | {"where": {"publisher": "B"}, "paused": True}],
    }
    plan = Plan.from_dict(fields)
    requests = news(100, items=5)
    capped, paused = solve(requests, plan).commitments
    assert (capped.state, capped.delivered) == ("met", pytest.approx(30))
    assert (paused.state, paused.price) == ("paused", 0)
    for policy in ("paced", "none", "stationary:0.01"):
        assert (
            replayed(from_requests(requests, plan), fields, policy).commitments[0].delivered == 30
        )


@pytest.mark.parametrize("hard", [True, False])
@pytest.mark.parametrize("on_a_page", [1, 3])
@pytest.mark.parametrize(("size", "fitting"), [(0.1, 3), (0.07, 30), (1e-7, 33), (1e6 + 0.1, 3)])
def test_items_that_add_up_to_a_cap_fit_it_and_no_more_do(size, fitting, on_a_page, hard):
    bound = float(f"{size * fitting:.12g}")
    cap = BLOCK | {"signal": "spend", "at_most": bound, "hard": hard}
    plan = Plan.from_dict(
        {"objective": "dwell", "positions": [1] * on_a_page, "commitments": [cap]}
    )
    ad = {"signals": {"dwell": 2, "spend": size}, "attributes": {"topic": "x"}}
    ads = [ad | {"id": f"ad-{n}"} for n in range(on_a_page)]
    stories = [{"id": f"story-{n}", "signals": {"dwell": 1}} for n in range(on_a_page)]
    room = Room()
    room.set_left(plan.commitments[0], bound)
    pipeline = Pipeline(CompiledPlan(plan, Limits()), {}, room)
    body = encode({"items": ads + stories})
    pages = [pipeline.rank(body, 0.0, []).ranking for _ in range(fitting + 2)]
    assert sum(name.startswith("ad") for page in pages for name in page) == fitting


def test_the_caches_of_left_out_items_share_one_bound_on_memory(monkeypatch):
    monkeypatch.setattr(restrictions, "_MOST_BYTES", 20_000, raising=False)
    blocks = [BLOCK | {"name": f"b{n}", "where": {"topic": n}} for n in range(20)]
    meters = Meters(Plan.from_dict({"objective": "dwell", "commitments": blocks}))
    shared = restrictions.Restrictions(meters, Room(), ())
    situations = [restrictions.Verdicts(shared, frozenset([0])) for _ in range(20)]
    for verdicts in situations:
        for meter in meters.amount:
            assert verdicts[frozenset([meter])].left_out
        assert sum(map(len, situations)) <= 50
