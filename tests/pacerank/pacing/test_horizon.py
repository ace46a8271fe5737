from dataclasses import replace

import numpy as np
import pytest

from pacerank.offline.generated import A_MONDAY, portal
from pacerank.plan.periods import DAY
from pacerank.sessions.table import Labels
from tests.support.cases import NEWS_PLAN, replayed

FLOOR = {"name": "f", "signal": "impression", "where": {"publisher": "A"}, "at_least": 250}


def mornings(days):
    """About 395 sessions a day come between 06:00 and 10:00. Four in five have a candidate of A's."""
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(0, days * DAY, 2_370 * days))
    morning = (times % DAY >= 6 * 3600) & (times % DAY < 10 * 3600)
    daypart = Labels(np.arange(len(times)), morning.astype(int), ["later", "morning"])
    table = portal(len(times), rng, items=10)
    return replace(table, times=A_MONDAY + times, context={"daypart": daypart})


@pytest.mark.parametrize("scope", [{"hours": ["06:00-10:00"]}, {"when": {"daypart": "morning"}}])
@pytest.mark.parametrize("days", [2, 7])
@pytest.mark.long
def test_a_floor_on_morning_sessions_is_kept_from_the_second_day(scope, days):
    plan = {"objective": "dwell", "positions": [1], "commitments": [FLOOR | scope]}
    promises = replayed(mornings(days), plan).commitments
    assert len(promises) == days and all(250 <= each.delivered < 275 for each in promises[1:])


def test_a_site_with_office_hours_keeps_a_floor_on_its_first_day():
    rng = np.random.default_rng(1)
    table = replace(portal(1_500, rng), times=A_MONDAY + np.sort(rng.uniform(9, 17, 1_500)) * 3600)
    plan = {key: value for key, value in NEWS_PLAN.items() if key != "expected_sessions"}
    plan["commitments"] = [plan["commitments"][0] | {"at_least": 80}]
    assert replayed(table, plan, "none").commitments[0].kept < 0.8
    assert replayed(table, plan).commitments[0].kept >= 1
