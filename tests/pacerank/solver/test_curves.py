import numpy as np
import pytest

from pacerank import Plan
from pacerank.files.sessions import from_requests
from pacerank.plan.meters import Meters
from pacerank.solver.compile import compile_pages
from tests.support.cases import random_plan, random_request, with_seen


@pytest.mark.parametrize("seen", [False, True])
@pytest.mark.parametrize(("lists", "rules"), [(0.0, False), (0.0, True), (0.3, True)])
def test_a_curve_agrees_with_a_full_pass_at_each_of_its_prices(lists, rules, seen):
    rng = np.random.default_rng(5)
    for _ in range(60):
        fields = random_plan(rng, rules)
        fields = with_seen(rng, fields) if seen else fields
        plan = Plan.from_dict(fields)
        meters = Meters(plan)
        # Pages are small, since only there is the search exact, as a rising curve needs.
        requests = [
            random_request(rng, fields, lists, rules, most=6 if rules else 9) for _ in range(12)
        ]
        pages = compile_pages(from_requests(requests, plan), meters).in_blocks(3)
        prices = rng.normal(0, 2, len(plan.commitments))
        prices *= rng.random(len(prices)) < 0.5 if seen else 1  # also try unpriced commitments
        gains = np.array(meters.weights(prices.tolist()))
        wanted = np.array(meters.amount, dtype=int)
        levels = np.sort(rng.normal(0, 6, (len(wanted), 5))) * rng.choice([-1, 1], (len(wanted), 1))
        curves = pages.curves(gains, wanted, levels)
        for row, meter in enumerate(wanted):
            for level, gain in enumerate(levels[row]):
                whole = pages.totals(np.where(np.arange(len(gains)) == meter, gain, gains))
                assert curves.amounts[:, row, level] == pytest.approx(whole[:, meter], abs=1e-9)
