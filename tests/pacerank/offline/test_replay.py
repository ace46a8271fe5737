from dataclasses import replace

import numpy as np
import pytest

from pacerank import Plan
from pacerank.offline.generated import A_MONDAY
from pacerank.offline.replay import run_policy
from pacerank.offline.timeline import Timeline
from pacerank.plan.periods import DAY
from pacerank.sessions.request import Item, Session
from pacerank.sessions.table import TableBuilder
from tests.support.cases import FLOOR, NEWS_PLAN, PAIR, replayed
from tests.support.pacing import PLAN, steady


@pytest.mark.long
def test_a_replays_rankings_do_not_depend_on_later_sessions():
    table = steady()
    plan = Plan.from_dict(PLAN)
    other = table.take(np.concatenate([np.arange(1000), np.arange(1000)]))
    one, two = (run_policy(Timeline(each, plan), "paced").shown for each in (table, other))
    assert (one[: 1000 * 10] == two[: 1000 * 10]).all() and (one != two).any()


@pytest.mark.long
def test_sessions_with_bare_dates_are_spread_over_the_day_and_quiet_nights_are_not_gaps():
    day = np.arange(3000) // 1000
    plan = NEWS_PLAN | {"commitments": [FLOOR | {"at_least": 45}]}
    assert replayed(replace(steady(3000), times=A_MONDAY + DAY * day), plan).worst >= 0.999
    office = A_MONDAY + DAY * day + 8 * 3600 + 36 * (np.arange(3000) % 1000)
    promises = replayed(replace(steady(3000), times=office).take(np.arange(2500)), plan).commitments
    assert [each.partial for each in promises] == [False, False, True]


SHOWN = {"name": "a", "signal": "impression", "where": {"publisher": "A"}}


def on_pairs(commitment, hours, policy="paced", **plan):
    """A replay of one slot and the same two items, at these hours after the start of a Monday."""
    builder = TableBuilder()
    for hour in hours:
        builder.add(Session([Item(**each) for each in PAIR["items"]]), A_MONDAY + 3600.0 * hour)
    plan = {"objective": "dwell", "positions": [1], "commitments": [commitment]} | plan
    return replayed(builder.build(), plan, policy)


@pytest.mark.parametrize("on_commitment", [False, True])
def test_a_weekly_cap_counts_the_first_day_of_the_log(on_commitment):
    cap = SHOWN | {"where": {"publisher": "B"}, "at_most": 3, "hard": True}
    week = {"period": "week"}
    hours = [day * 24 + hour for day in range(3) for hour in range(8, 13)]
    result = on_pairs(
        cap | week if on_commitment else cap, hours, "none", **{} if on_commitment else week
    )
    assert [each.delivered for each in result.commitments] == [3]


def test_a_promise_that_is_short_by_a_hair_is_missed():
    floor = SHOWN | {"where": {"publisher": "B"}, "at_least": 10.005}
    result = on_pairs(floor, np.linspace(0, 23.9, 10), "none")
    assert result.tally == "0 of 1" and result.commitments[0].outcome == "missed"


@pytest.mark.parametrize("weekend", [[], [130, 154]])
def test_nothing_is_owed_in_a_period_with_none_of_its_hours(weekend):
    floor = SHOWN | {"where": {"publisher": "B"}, "at_least": 4, "carry_over": True}
    friday = [106, 107, 108]
    monday = [178, 179, 180, 181, 182]
    result = on_pairs(floor | {"hours": ["mon-fri 09:00-17:00"]}, friday + weekend + monday, "none")
    assert [(p.at_least, p.outcome) for p in result.commitments] == [(4, "missed"), (5, "kept")]


def test_a_paused_floor_is_not_missed():
    result = on_pairs(SHOWN | {"at_least": 4, "paused": True}, [1, 23], "none")
    assert (result.missed, result.commitments[0].outcome) == (0, None)


def test_the_stationary_baseline_stops_showing_a_cap_that_is_used_up():
    cap = SHOWN | {"where": {"publisher": "B"}, "at_most": 3}
    (promise,) = on_pairs(cap, np.linspace(0, 23, 50), "stationary:0.001").commitments
    assert promise.delivered == 3


def test_the_stationary_baseline_makes_up_what_is_carried_over():
    floor = SHOWN | {"at_least": 30, "carry_over": True}
    hours = [*np.linspace(0, 23, 10), *np.linspace(24, 47, 400)]
    first, second = on_pairs(floor, hours, "stationary:0.01").commitments
    assert second.at_least == 60 - first.delivered
    assert second.delivered >= 0.9 * second.at_least


@pytest.mark.long
@pytest.mark.parametrize("keys", [{}, {"signal": "distinct", "of": "publisher"}])
def test_a_daily_cap_spreads_a_week_over_its_days(keys):
    deal = SHOWN | {"period": "week", "at_least": 30, "pace": "asap", "daily_cap": 4} | keys
    promises = on_pairs(deal, np.arange(7 * 24)).commitments
    assert [each.delivered for each in promises if each.name == "a (daily cap)"] == [4] * 7
    assert [each.delivered for each in promises if each.name == "a"] == [28]
