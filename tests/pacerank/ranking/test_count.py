import pytest

from pacerank import Plan
from pacerank.plan.meters import OBJECTIVE, SESSIONS
from pacerank.ranking.pipeline import CompiledPlan, Pipeline
from pacerank.sessions.forms import with_columns
from pacerank.sessions.request import Limits, encode

AD = {"where": {"kind": "ad"}, "at_most": 1e12}
PLAN = {
    "objective": {"dwell": 1, "click": 10},
    "positions": [1, 1],
    "commitments": [
        AD | {"name": "shown", "signal": "impression", "hard": True},
        AD | {"name": "seen", "signal": "exposure"},
        AD | {"name": "clicks", "signal": "click"},
        AD | {"name": "budget", "signal": "dwell", "hard": True},
        {"name": "own", "signal": "dwell", "each": "by", "at_most": 1e12, "hard": True},
        {"name": "soft", "signal": "dwell", "where": {"by": ["A", "B"]}, "at_most": 1e12},
    ],
}


@pytest.mark.parametrize("holdout", [0, 1 - 1e-9])
@pytest.mark.parametrize("form", [dict, with_columns])
@pytest.mark.parametrize("absurd", [1e9, [1e9, 1e9]])
def test_only_the_implausible_value_is_left_out_and_a_hard_cap_counts_it(absurd, form, holdout):
    compiled = CompiledPlan(Plan.from_dict(PLAN | {"holdout": holdout}), Limits())
    items = [
        {"id": by, "signals": {"dwell": dwell, "click": 1}, "attributes": {"kind": "ad", "by": by}}
        for by, dwell in (("A", absurd), ("B", 3))
    ]
    meters = compiled.meters
    totals = [0.0] * len(compiled.meters)
    page = Pipeline(compiled, {}).rank(encode(form({"items": items, "reader": 1})), 0.0)
    assert not page.count(totals, [1e6, 1e6])
    assert page.held_out == bool(holdout)
    assert (totals[SESSIONS], totals[OBJECTIVE]) == (1, 23)
    assert sum(totals[n] for n in meters.panels) == (1 + 23) * bool(holdout)
    assert {c.name: totals[n] for c, n in zip(meters.commitments, meters.amount) if not c.each} == {
        "shown": 2,
        "seen": 2,
        "clicks": 2,
        "soft": 3,
        "budget": 1e9 + 3,
        "own[A]": 1e9,
        "own[B]": 3,
    }
