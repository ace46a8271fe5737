"""A plan that watches a signal is held against the same plan without that."""

import numpy as np
import pytest

from pacerank import InputError, Plan
from pacerank.ranking.corrector import Corrector
from pacerank.ranking.pipeline import CompiledPlan, Pipeline
from pacerank.sessions.forms import packed, with_columns
from pacerank.sessions.request import Limits, encode
from tests.pacerank.ranking.test_corrector import BELIEFS

WATCHED = {"click": {"by": ["section", "length"], "watch": True}}
CAP = {"name": "cap", "signal": "click", "where": {"section": "sport"}, "at_most": 3}


def pipeline(plan):
    compiled = CompiledPlan(Plan.from_dict(plan), Limits())
    if compiled.plan.learn:
        compiled.corrector = Corrector(compiled.meters)
        compiled.corrector.adopt(compiled.corrector.lookup_of(BELIEFS))
    return Pipeline(compiled, {"cap": -0.5})


def outcome(ranker, body, is_packed):
    totals = [0.0] * len(ranker.compiled.meters)
    try:
        result = ranker.rank(body, 0.0, totals, explain=True, packed=is_packed)
    except InputError as error:
        return str(error)
    return result.ranking, result.method, result.explain, result.skipped, totals


def random_request(rng):
    def one_of(*options):
        return options[rng.integers(len(options))]

    items = [
        {
            "id": name,
            "signals": {
                "click": one_of(None, None, None, 0.0, 0.3, -0.1, 7.0, [0.3, 0.1], [0.2]),
                "dwell": one_of(None, None, 0.2),
            },
            "attributes": {
                "section": one_of(None, "sport", ["news", "sport"], [], 7),
                "length": one_of(None, 1.5, True, "x" * 2_000),
            },
        }
        for name in ["known", 1, -2, ""][: rng.integers(5)]
    ]
    return {"items": items}


@pytest.mark.parametrize("objective", ["click", {"click": 2, "dwell": 1}, "dwell"], ids=str)
@pytest.mark.parametrize("more", [{}, {"bad_items": "skip", "signals": {"click": {"at_most": 1}}}])
def test_watching_changes_no_reply_no_refusal_and_no_count(objective, more):
    plan = {"objective": objective, "positions": [1, 0.5], "commitments": [CAP], **more}
    plain = pipeline(plan)
    watching = pipeline(plan | {"learn": WATCHED})
    rng = np.random.default_rng(0)
    refusals = 0
    for _ in range(150):
        request = random_request(rng)
        columns = with_columns(request)
        for body, is_packed in (
            (encode(request), False),
            (encode(columns), False),
            (packed(columns), True),
        ):
            expected = outcome(plain, body, is_packed)
            assert outcome(watching, body, is_packed) == expected
            refusals += "among its signals" in expected
    assert refusals
