import numpy as np
import pytest

from pacerank import InputError, Plan
from pacerank.files.sessions import from_requests
from pacerank.ranking.pipeline import CompiledPlan, Pipeline
from pacerank.sessions.request import Limits, encode
from pacerank.solver.compile import compile_pages
from tests.support import oracle

WANTED = [
    {"at_least": 10},
    {"above": 10},
    {"at_most": 10},
    {"below": 10, "above": -1},
    {"not": "acme"},
    {"not": ["acme", 10]},
    {"at_least": 9.99, "not": 12},
    9.99,
    1,
    True,
]
VALUES = [None, 10, 10.0, "10", 9.99, 12, -1, 1, True, "acme", "dear", [], [3, 15], ["acme", 11]]


def plan_of(*wanted, key="where"):
    floors = [
        {"name": f"c{n}", "signal": "impression", key: {"price": each}, "at_least": 1}
        for n, each in enumerate(wanted)
    ]
    return Plan.from_dict({"objective": "dwell", "commitments": floors})


@pytest.mark.parametrize("key", ["where", "when"])
@pytest.mark.parametrize("wanted", [WANTED, *([each] for each in WANTED)])
def test_serving_and_the_solver_match_as_the_manual_says(wanted, key):
    plan = plan_of(*wanted, key=key)
    assert Plan.from_dict(plan.to_dict()) == plan
    compiled = CompiledPlan(plan, Limits())
    pipeline = Pipeline(compiled, {})
    meters = compiled.meters
    for value in VALUES:
        labels = {"price": value}
        request = {
            "items": [{"id": 1, "signals": {"dwell": 1}, "attributes": labels}],
            "context": labels,
        }
        served = [0.0] * len(meters)
        pipeline.rank(encode(request), 0.0, served)
        solved = compile_pages(from_requests([request], plan), meters).totals(np.zeros(len(meters)))
        texts = oracle.texts(10 if value == 10 else value)
        expected = [float(oracle.passes(each, texts)) for each in wanted]
        assert [served[n] for n in meters.amount] == solved[0, meters.amount].tolist() == expected


def test_a_number_that_differs_on_every_item_is_matched_once_for_each_interval():
    compiled = CompiledPlan(plan_of({"at_least": 0.2}, {"below": 0.7}), Limits())
    pipeline = Pipeline(compiled, {})
    rng = np.random.default_rng(0)
    for _ in range(5):
        labels = ({"price": rng.random(), "weight": rng.random()} for _ in range(200))
        items = [{"id": n, "signals": {"dwell": 1}, "attributes": a} for n, a in enumerate(labels)]
        pipeline.rank(encode({"items": items}), 0.0)
    assert len(compiled.decoder._kinds._by_key) == 3


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        ("{at_least: 5, at_most: 3}", "plan:4: .*at_least: is above at_most"),
        ("{abov: 5}", 'plan:4: .*did you mean "above"'),
        ("{below: cheap}", "plan:4: .*below"),
        ("{}", "plan:4: .*needs one of"),
    ],
)
def test_a_bad_condition_is_refused_with_its_line(wanted, message):
    text = "objective: dwell\ncommitments:\n- {name: a, signal: click, at_least: 1,\n   where: {price: %s}}"
    with pytest.raises(InputError, match=message):
        Plan.parse(text % wanted)
