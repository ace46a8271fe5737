import re
from dataclasses import replace

import numpy as np
import pytest

from pacerank import Plan
from pacerank.delivery.progress import start_of
from pacerank.offline.generated import A_MONDAY
from pacerank.offline.optimum import hindsight
from pacerank.offline.replay import run_policy, score
from pacerank.offline.timeline import Timeline
from pacerank.pacing.bookings import Bookings, Evidence, SteadyForecast
from pacerank.pacing.forward import plan_forward
from pacerank.pacing.outlook import outlook_of
from pacerank.pacing.overbooking import shortfalls
from pacerank.pacing.policy import Memory
from pacerank.plan.meters import Meters
from pacerank.plan.periods import DAY, Span
from pacerank.solver.compile import compile_pages
from tests.support.cases import FLOOR, NEWS_PLAN, replayed
from tests.support.pacing import steady

FOUR_DAYS = {"start": "2026-01-05", "end": "2026-01-09"}
SEEN = FLOOR | {"signal": "impression"}
GOAL_AND_CAP = [
    SEEN | FOUR_DAYS | {"at_least": 72},
    SEEN | {"name": "cap", "at_least": None, "at_most": 20, "hard": True},
]
RIVALS = [
    FLOOR | FOUR_DAYS | {"at_least": 200},
    FLOOR
    | {
        "name": "b",
        "where": {"publisher": "B"},
        "start": "2026-01-07",
        "end": "2026-01-09",
        "at_least": 125,
    },
]
ONE_SLOT_IN_TWO = NEWS_PLAN | {"positions": [1.0, 0.62]}


def four_days():
    return replace(steady(4000), times=A_MONDAY + np.arange(4000) * DAY / 1000)


def forward(commitments, days=4, **more):
    plan = Plan.from_dict(ONE_SLOT_IN_TWO | {"commitments": commitments} | more)
    forecast = SteadyForecast(plan, 1000, A_MONDAY)
    evidence = Evidence(four_days(), forecast, 1000, start_of(plan, A_MONDAY), Memory())
    bookings = Bookings(plan, evidence, Span(A_MONDAY, A_MONDAY + days * DAY))
    return bookings, bookings.booked


def test_the_forward_plan_shares_the_days_out_as_the_exact_solver_does():
    bookings, planned = forward(RIVALS)
    timeline = Timeline(four_days(), bookings.plan)
    best = hindsight(timeline).totals[:, timeline.meters.amount]
    assert planned.amounts == pytest.approx(best, rel=0.08) and not list(shortfalls(bookings))
    assert planned.amounts[0, 0] > 1.2 * planned.amounts[3, 0]


@pytest.mark.parametrize(("goal", "is_short"), [(72, False), (90, True)])
def test_a_daily_cap_bounds_what_a_flight_could_get(goal, is_short):
    bookings, planned = forward([GOAL_AND_CAP[0] | {"at_least": goal}, GOAL_AND_CAP[1]])
    assert planned.most[:, 0] == pytest.approx([20] * 4, rel=0.05)
    assert [(short.name, short.rivals) for short in shortfalls(bookings)] == [
        ("a", ["cap"])
    ] * is_short


def test_short_periods_hours_and_a_flight_that_ends_later_are_planned_in_proportion():
    commitments = [
        FLOOR | {"period": "5m", "at_least": 40 / 288},
        FLOOR
        | {
            "name": "b",
            "where": {"publisher": "B"},
            "hours": "mon-tue 00:00-12:00",
            "at_least": 15,
        },
        FLOOR
        | {
            "name": "d",
            "where": {"publisher": "D"},
            "start": "2026-01-07",
            "end": "2026-01-17",
            "at_least": 450,
        },
    ]
    plan = Plan.from_dict(ONE_SLOT_IN_TWO | {"commitments": commitments})
    forecast = SteadyForecast(plan, 1000, A_MONDAY)
    outlook = outlook_of(plan, start_of(plan, A_MONDAY), forecast, A_MONDAY + 4 * DAY, {})
    planned = plan_forward(Meters(plan), compile_pages(four_days(), Meters(plan)), outlook)
    assert planned.amounts.sum(axis=0) == pytest.approx([160, 30, 90], rel=0.04)
    assert not any(bound.short for bound in planned.bounds)


@pytest.mark.long
def test_a_goal_with_a_daily_cap_is_kept_though_its_first_days_are_dear():
    table = replace(steady(1400), times=A_MONDAY + (np.arange(1400) / 200 - 3) * DAY)
    rows = np.flatnonzero(table.attributes["publisher"].codes == 0)
    table.numbers["dwell"][rows] *= np.where((rows >= 600 * 20) & (rows < 1000 * 20), 0.2, 0.7)
    plan = ONE_SLOT_IN_TWO | {"commitments": GOAL_AND_CAP, "expected_sessions": 200}
    goal, *caps = replayed(table, plan).commitments
    assert goal.delivered >= 72 and max(cap.delivered for cap in caps) <= 20


@pytest.mark.long
def test_a_flight_saves_up_before_a_rival_begins():
    commitments = [RIVALS[0] | {"at_least": 235}, RIVALS[1] | {"at_least": 145}]
    timeline = Timeline(four_days(), Plan.from_dict(ONE_SLOT_IN_TWO | {"commitments": commitments}))
    run = run_policy(timeline, "paced")
    best = hindsight(timeline)
    meter = timeline.meters.amount[0]
    before = sum(step.totals[meter] for step in run.steps if step.stretch < 2)
    assert before >= 0.97 * best.totals[:2, meter].sum()
    assert [promise.outcome for promise in score(timeline, "paced", run, best).commitments] == [
        "kept"
    ] * 2


def test_a_floor_that_fails_even_alone_blames_no_rival_and_its_numbers_are_plain():
    bookings, _ = forward([SEEN | FOUR_DAYS | {"at_least": 2_000_000}, RIVALS[1]])
    shortfall = next(short for short in shortfalls(bookings) if short.name == "a")
    assert re.search(r"about \d,\d\d0, and it promises 2,000,000.$", shortfall.text(bookings.plan))
