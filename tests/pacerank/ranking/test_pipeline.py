import json

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from pacerank import Plan, Ranker
from pacerank.errors import InputError
from pacerank.ranking.pipeline import MOST_LIGHT_CELLS, CompiledPlan, Pipeline
from pacerank.sessions.forms import with_columns
from pacerank.sessions.request import Limits, encode
from tests.support import oracle
from tests.support.cases import NEWS_PLAN, PAIR, news, ranking_cases


@pytest.mark.parametrize(("lists", "seen"), [(0.0, False), (0.3, False), (1.0, False), (0.1, True)])
def test_ranking_is_the_best_allowed_page(lists, seen):
    for plan, prices, request in ranking_cases(1, 400, seen, lists=lists, most=6):
        order = oracle.order_of(request, Ranker(Plan.from_dict(plan), prices).rank(request).ranking)
        allowed = oracle.allowed_orders(plan, request)
        scores = oracle.scores(plan, request, prices)
        assert order in allowed
        best = max(oracle.worth(scores, each) for each in allowed)
        assert oracle.worth(scores, order) == pytest.approx(best, abs=1e-9)


@pytest.mark.parametrize("signal", ["impression", "exposure"])
def test_a_large_page_that_is_priced_by_what_is_seen_is_the_best_matching(signal):
    rng = np.random.default_rng(2)
    floor = NEWS_PLAN["commitments"][0] | {"signal": signal, "count": "observed"}
    for request in news(40, items=200):
        plan = NEWS_PLAN | {"seen": rng.random(10).tolist(), "commitments": [floor]}
        prices = {"a": rng.normal(0, 10)}
        ranking = Ranker(Plan.from_dict(plan), prices).rank(request).ranking
        scores = oracle.scores(plan, request, prices)
        best = scores[linear_sum_assignment(scores, maximize=True)].sum()
        assert oracle.worth(scores, oracle.order_of(request, ranking)) == pytest.approx(best)


def test_a_page_is_sorted_unless_a_priced_signal_differs_by_slot():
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


def test_a_pin_for_a_later_page_of_a_feed_waits_for_that_page():
    ranker = Ranker(Plan.from_dict({"objective": "dwell", "positions": [1, 1, 1]}))
    shown = []
    items = [{"id": n, "signals": {"dwell": 20 - n}} for n in range(9)]
    items[0] |= {"pin": 5}
    for first_slot in (1, 4, 7):
        left = [item for item in items if item["id"] not in shown]
        shown += ranker.rank({"items": left, "first_slot": first_slot}).ranking
    assert shown == [1, 2, 3, 4, 0, 5, 6, 7, 8]
    assert ranker.rank({"items": items}).ranking == [1, 2, 0]


@pytest.mark.parametrize("form", [dict, with_columns])
@pytest.mark.parametrize("signal", ["click", "dwell", "unplanned"])
def test_a_null_prediction_is_missing(signal, form):
    def rank(signals):
        items = [PAIR["items"][0] | {"signals": signals}, PAIR["items"][1]]
        return Ranker(Plan.from_dict(NEWS_PLAN), {"a": 5}).rank(
            form({"items": items}), explain=True
        )

    given = PAIR["items"][0]["signals"]
    assert rank(given | {signal: None}) == rank({s: v for s, v in given.items() if s != signal})


@pytest.mark.parametrize("third", [{"dwell": 1}, {"dwell": "bad"}])
def test_whether_an_item_is_skipped_does_not_depend_on_another(third):
    def shown(one, two, **fields):
        items = [
            {"id": n, "signals": {"dwell": 9 - n}} | extra for n, extra in enumerate([one, two])
        ]
        request = {"items": [*items, {"id": 2, "signals": third}], **fields}
        ranker = Ranker(Plan.from_dict({"objective": "dwell", "bad_items": "skip"}))
        return set(ranker.rank(json.dumps(request)).ranking) - {2}

    assert shown({"pin": 1}, {"pin": 1}, first_slot=11) == {0, 1}
    assert shown({"attributes": {"a": float("nan")}}, {}) == {1}


def one_item(**signals):
    return {"items": [{"id": 1, "signals": signals, "attributes": {"publisher": "A"}}]}


REFUSED = {
    "broken JSON": b'{"items": [{"id": 1, "signals": {"dwell": [1, 2',
    "a repeated id": {"items": PAIR["items"] * 2},
    "text for a number": one_item(dwell="long"),
    "an unknown surface": PAIR | {"surface": "nowhere"},
    "a score that overflows": one_item(dwell=1, click=1e140),
    "a list whose score overflows": one_item(dwell=1, click=[1e140]),
}


@pytest.mark.parametrize("explain", [False, True])
@pytest.mark.parametrize("refused", REFUSED.values(), ids=REFUSED)
def test_the_page_of_a_refused_request_is_used_again_and_keeps_no_trace(refused, explain):
    """A new page needs the plan's tables of names, which cost far more than a request does."""
    plan = Plan.from_dict(NEWS_PLAN)
    prices = {"a": 1e200}
    pipeline = Pipeline(CompiledPlan(plan, Limits()), prices)
    page = pipeline.rank(encode(PAIR), 0.0).page
    body = refused if isinstance(refused, bytes) else encode(refused)
    for request in news(3):
        with pytest.raises(InputError):
            pipeline.rank(body, 0.0, explain=explain)
        served = pipeline.rank(encode(request), 0.0, explain=True)
        assert served.page is page
        assert served.explain == Ranker(plan, prices).rank(request, explain=True).explain
    assert pipeline.compiled.spare_pages == [page]


def test_the_room_that_a_huge_refused_request_took_is_not_kept():
    pipeline = Pipeline(CompiledPlan(Plan.from_dict(NEWS_PLAN), Limits()), {})
    huge = one_item(dwell=[1] * MOST_LIGHT_CELLS) | {"surface": "nowhere"}
    with pytest.raises(InputError):
        pipeline.rank(encode(huge), 0.0)
    assert not pipeline.compiled.spare_pages
