from dataclasses import replace

import numpy as np
import pytest

from pacerank import Plan
from pacerank.delivery.progress import start_of, sums_of
from pacerank.offline.generated import A_MONDAY
from pacerank.pacing.paced import Paced
from pacerank.pacing.policy import Memory
from pacerank.plan.meters import SESSIONS, Meters
from pacerank.plan.periods import DAY
from pacerank.solver.compile import compile_pages
from tests.support.cases import NEWS_PLAN
from tests.support.pacing import steady

AVERAGE = {"name": "a", "measure": "average"}


def price_near_the_end(commitment, so_far):
    """The price after 96 of the day's 100 pages, whose mean was `so_far`."""
    plan = Plan.from_dict(NEWS_PLAN | {"expected_sessions": 100, "commitments": [commitment]})
    meters = Meters(plan)
    table = replace(steady(196), times=A_MONDAY + (np.arange(196) / 100 - 1) * DAY)
    now = A_MONDAY + 0.96 * DAY
    totals = np.zeros(len(meters))
    totals[SESSIONS] = 96
    totals[meters.amount[0]] = 96 * so_far
    progress = start_of(plan, now)
    progress.first_session = A_MONDAY
    progress.sums = progress.running = sums_of(meters, totals.tolist())
    return Paced(meters, Memory()).decide(now, progress, compile_pages(table, meters)).prices["a"]


@pytest.mark.parametrize(
    ("commitment", "ahead", "behind"),
    [
        (AVERAGE | {"signal": "distinct", "of": "publisher", "at_least": 4.5}, 4.6, 4.49),
        (AVERAGE | {"signal": "newsiness", "at_least": 2.15}, 2.19, 2.149),
        (AVERAGE | {"signal": "newsiness", "at_most": 2.0}, 1.96, 2.001),
    ],
)
def test_an_average_that_is_safely_ahead_stops_paying(commitment, ahead, behind):
    assert abs(price_near_the_end(commitment, ahead)) == 0
    assert abs(price_near_the_end(commitment, behind)) > 0
