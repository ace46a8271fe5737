import numpy as np
import pytest

from pacerank import Plan, Ranker
from pacerank.core import lookup
from pacerank.learning.beliefs import Beliefs
from pacerank.plan.meters import OBJECTIVE
from pacerank.ranking.corrector import Corrector
from pacerank.ranking.pipeline import CompiledPlan, Pipeline
from pacerank.sessions.forms import with_columns
from pacerank.sessions.request import Limits, encode
from tests.support.learning import LEARNING_PLAN

# Without a prediction, known is worth 0.2 and a new item 0.1, or 0.3 in sport. Exploring doubles a new one.
KEYS = np.array([lookup.key_of(each) for each in ("known", "section\0sport")], np.uint64)
FACTORS = np.array([[[0.2, 0, 0.5, 0]], [[3, 0, 1, 0]]], np.float32)
BELIEFS = Beliefs(
    ["click"],
    [0.5],
    np.array([[0.1, 1.5, 1, 0]], np.float32),
    KEYS,
    np.zeros(2, np.uint32),
    FACTORS,
)
FLOOR = {"name": "all", "signal": "click", "at_least": 1}


def ranked(request, learn=None, **plan):
    learn = {"learn": {"click": {"by": "section", **(learn or {})}}, "commitments": [FLOOR]}
    compiled = CompiledPlan(Plan.from_dict(LEARNING_PLAN | learn | plan), Limits())
    corrector = Corrector(compiled.meters)
    corrector.adopt(corrector.lookup_of(BELIEFS))
    totals = [0.0] * len(compiled.meters)
    result = Pipeline(compiled, {}, correct=corrector.correct).rank(
        encode(request), 0.0, totals, explain=True
    )
    return result, totals[OBJECTIVE], totals[compiled.meters.amount[0]]


def test_an_items_key_depends_only_on_the_text_of_its_id_and_never_changes():
    for name in (0, 7, -7, 2**63 - 1, 2**63, 10**30):
        assert lookup.key_of(name) == lookup.key_of(str(name))
    assert len({lookup.key_of(each) for each in ("", "07", "7", "é", "e")}) == 5
    assert lookup.key_of("known") == 15645933168473332629


@pytest.mark.parametrize("form", [dict, with_columns])
def test_exploring_moves_the_order_and_is_not_counted(form):
    items = [{"id": "known"}, {"id": "new"}, {"id": 3, "attributes": {"section": ["sport", "tax"]}}]
    result, objective, delivered = ranked(form({"items": items}))
    assert result.ranking == [3, "new", "known"]
    assert objective == delivered == pytest.approx(0.3 + 0.1 * 0.5 + 0.2 * 0.25)
    new = result.explain[1]
    assert (new.learned["click"], new.score, new.exploration) == pytest.approx((0.1, 0.05, 0.075))
    assert ranked(form({"items": items}), {"explore": 0})[0].ranking == [3, "known", "new"]


@pytest.mark.parametrize(
    ("sent", "learned"),
    [(0.16, 0.2), (0.64, 0.4), (0, 0.2), (None, 0.2), (-1, -1), ([0.16, 9], 0.2)],
)
def test_a_learned_value_starts_from_the_prediction_and_0_means_no_prediction(sent, learned):
    assert ranked({"items": [{"id": "known", "signals": {"click": sent}}]})[1] == pytest.approx(
        learned
    )


def test_a_per_slot_list_is_scaled_whole_and_a_range_bounds_what_is_learned():
    items = [{"id": "known", "signals": {"click": [0.16, 0.08]}, "pin": 2}, {"id": 1}]
    assert ranked({"items": items})[1] == pytest.approx(0.1 + 0.1)
    assert ranked({"items": [{"id": "known"}]}, signals={"click": {"at_most": 0.15}})[1] == 0.15


def test_watching_changes_no_page_and_no_count():
    items = [{"id": "known"}, {"id": 1, "signals": {"click": 0.01}}]
    result, objective, _ = ranked({"items": items}, {"watch": True})
    assert (result.ranking, objective) == ([1, "known"], 0.01)


def test_a_ranker_in_the_callers_process_uses_predictions_as_sent_and_never_explores():
    ranker = Ranker(Plan.from_dict(LEARNING_PLAN))
    items = [
        {"id": 1, "signals": {"other": 9, "(exploration)": 9}},
        {"id": 2, "signals": {"click": 0.1}},
    ]
    assert [ranker.rank({"items": items}).ranking for _ in range(2)] == [[2, 1]] * 2
