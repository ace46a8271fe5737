from dataclasses import replace

import numpy as np
import pytest

from pacerank import Plan
from pacerank.offline.generated import A_MONDAY
from pacerank.offline.replay import run_policy
from pacerank.offline.timeline import Timeline
from pacerank.plan.periods import DAY
from tests.support.cases import FLOOR, NEWS_PLAN, replayed
from tests.support.pacing import PLAN, steady


@pytest.mark.long
def test_it_sees_only_the_past():
    table, plan = steady(), Plan.from_dict(PLAN)
    other = table.take(np.concatenate([np.arange(1000), np.arange(1000)]))
    one, two = (run_policy(Timeline(each, plan), "paced").shown for each in (table, other))
    assert (one[: 1000 * 10] == two[: 1000 * 10]).all() and (one != two).any()


@pytest.mark.long
def test_bare_dates_are_spread_and_quiet_nights_are_not_missing_data():
    day = np.arange(3000) // 1000
    plan = NEWS_PLAN | {"commitments": [FLOOR | {"at_least": 45}]}
    assert replayed(replace(steady(3000), times=A_MONDAY + DAY * day), plan).worst >= 0.999
    office = A_MONDAY + DAY * day + 8 * 3600 + 36 * (np.arange(3000) % 1000)
    promises = replayed(replace(steady(3000), times=office).take(np.arange(2500)), plan).commitments
    assert [each.partial for each in promises] == [False, False, True]
