import numpy as np
import pytest

from pacerank import Plan
from pacerank.files.sessions import from_requests
from pacerank.ranking.pipeline import CompiledPlan, Pipeline
from pacerank.sessions.request import Limits, encode
from pacerank.solver.compile import compile_pages
from tests.support import oracle
from tests.support.cases import ranking_cases


@pytest.mark.parametrize(
    ("method", "lists", "most"),
    [
        ("exact", 0, 6),
        ("exact", 0.3, 6),
        ("greedy", 0.5, 6),
        pytest.param("exact", 0, 150, marks=pytest.mark.long),
        ("exact", 0.1, 40),
    ],
)
def test_the_solver_ranks_and_counts_as_serving_does(method, lists, most):
    for plan, prices, request in ranking_cases(4, 150, lists=lists, most=most):
        if most > 100 and "surface" not in request:
            plan = {key: value for key, value in plan.items() if key != "positions"}
        compiled = CompiledPlan(Plan.from_dict(plan | {"method": method}), Limits())
        fast = [0.0] * len(compiled.meters)
        page = Pipeline(compiled, prices).rank(encode(request), 0.0, fast)
        pages = compile_pages(from_requests([request], compiled.plan), compiled.meters)
        gains = compiled.meters.weights(
            [prices.get(each["name"], 0.0) for each in plan["commitments"]]
        )
        shown = np.zeros(pages.arrays.slots[0], dtype=np.int32)
        assert pages.serve(np.array(gains), 0, 1, shown).tolist() == pytest.approx(fast)
        assert shown[shown >= 0].tolist() == page.order
        for number, each in enumerate(plan["commitments"]):
            counted = oracle.counts(plan, request, each)[0]
            assert fast[compiled.meters.amount[number]] == pytest.approx(
                oracle.worth(counted, page.order)
            )
