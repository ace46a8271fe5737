import json

import pytest

from pacerank import InputError, Plan, Ranker, solve
from pacerank.sessions.forms import with_columns
from tests.support.cases import NEWS_PLAN, PAIR

PLAN = NEWS_PLAN | {"bad_items": "skip", "signals": {"click": {"at_most": 1}}}
GOOD = {"id": 3, "signals": {"dwell": 50.0, "click": 0.1}}
BAD = [
    {"id": 1},
    {"id": None},
    {"signals": {"dwell": float("nan"), "click": 0.1}},
    {"signals": {"dwell": 50, "click": 250}},
    {"signals": {"dwell": [50], "click": 0.1}},
    {"attributes": {"publisher": {"name": "A"}}},
]


def with_bad(bad):
    return {"items": [PAIR["items"][0], GOOD | bad, PAIR["items"][1]]}


@pytest.mark.parametrize("form", [json.dumps, with_columns])
@pytest.mark.parametrize("bad", BAD)
def test_a_bad_item_is_skipped_and_named_and_the_rest_are_ranked(bad, form):
    result = Ranker(Plan.from_dict(PLAN)).rank(form(with_bad(bad)))
    (skipped,) = result.skipped
    assert (
        result.ranking == [1, 2] and skipped.index == 1 and skipped.detail.startswith("items[1].")
    )


@pytest.mark.parametrize("request_", ["{", "[]", {"items": 3}, with_bad(BAD[0]) | {"slots": -1}])
def test_a_fault_outside_the_items_is_still_refused(request_):
    with pytest.raises(InputError):
        Ranker(Plan.from_dict(PLAN)).rank(request_)


def test_the_ledger_the_sample_and_the_solver_leave_out_only_the_bad_item(site):
    service = site.worker(PLAN)
    plan = Plan.from_dict(PLAN)
    assert service.rank(with_bad(BAD[3]))["skipped"][0]["index"] == 1
    assert "skipped" not in service.rank(PAIR)
    objective = solve([with_bad(BAD[3]), PAIR], plan).unconstrained
    assert service.get("status")["objective"] == pytest.approx(objective) == 2 * (10 + 9 * 0.62)
    assert service.metrics()["pacerank_items_skipped_total"] == 1
    assert site.store.sample.read(plan).table.starts.tolist() == [0, 2, 4]
