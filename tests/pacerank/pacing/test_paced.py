from dataclasses import replace

import numpy as np
import pytest

from pacerank import Plan
from pacerank.files.sessions import from_requests
from pacerank.offline.generated import A_MONDAY
from pacerank.offline.optimum import hindsight
from pacerank.offline.replay import run_policy, score, variants
from pacerank.offline.timeline import Timeline
from pacerank.parsing import parse_time
from pacerank.plan.periods import DAY
from pacerank.sessions.table import Labels
from tests.support.cases import FLOOR, FRESH, PAIR, replayed
from tests.support.pacing import PLAN, steady
from tests.support.weeks import weeks


def drifting():
    """Publisher A's appeal fades through the day."""
    table = steady()
    fade = np.where(table.attributes["publisher"].codes == 0, np.linspace(1.3, 0.7, table.items), 1)
    return replace(
        table, numbers=table.numbers | {s: table.numbers[s] * fade for s in ("dwell", "click")}
    )


@pytest.fixture(scope="module")
def unscaled():
    return replayed(steady(), PLAN)


@pytest.mark.long
@pytest.mark.parametrize(
    "expected", [None, *(pytest.param(n, marks=pytest.mark.long) for n in (2000, 200, 20_000))]
)
def test_pacing_keeps_every_kind_of_promise_whatever_expected_sessions_says(expected):
    result = replayed(steady(), PLAN | {"expected_sessions": expected})
    assert result.worst >= 0.999 and result.ratio >= (0.995 if expected in (2000, None) else 0.99)


@pytest.mark.long
def test_on_drifting_traffic_pacing_beats_each_baseline_that_keeps_its_promises():
    paced = replayed(drifting(), PLAN)
    assert paced.worst >= 0.999 and paced.ratio >= 0.99
    others = [
        replayed(drifting(), PLAN, name) for name in ("none", "paper", *variants("stationary"))
    ]
    assert others[0].missed and others[1].missed
    assert all(each.missed or each.ratio < paced.ratio for each in others)


@pytest.mark.parametrize(
    ("signal", "factor"), [("click", 1e3), ("click", 1e-3), ("dwell", 1e3), ("dwell", 1e-3)]
)
@pytest.mark.long
def test_a_signals_unit_does_not_matter(unscaled, signal, factor):
    table = steady()
    scaled = replace(table, numbers=table.numbers | {signal: table.numbers[signal] * factor})
    commitments = [
        each
        | {
            side: each[side] * factor
            for side in ("at_least", "at_most")
            if side in each and each["signal"] == signal
        }
        for each in PLAN["commitments"]
    ]
    after = replayed(scaled, PLAN | {"commitments": commitments})
    assert after.ratio == pytest.approx(unscaled.ratio, abs=1e-4)
    assert [c.kept for c in after.commitments] == pytest.approx(
        [c.kept for c in unscaled.commitments], abs=1e-3
    )


def test_a_floor_that_is_met_costs_nothing_more():
    table = steady()
    early = np.where(np.arange(table.items) < table.items // 4, 4.0, 1.0)
    table = replace(table, numbers=table.numbers | {"click": table.numbers["click"] * early})
    timeline = Timeline(table, Plan.from_dict(PLAN | {"commitments": [FLOOR | {"at_least": 110}]}))
    steps = run_policy(timeline, "paced").steps
    delivered = np.cumsum([step.totals[timeline.meters.amount[0]] for step in steps])
    after = [step.prices[0] for step, so_far in zip(steps[1:], delivered) if so_far >= 110]
    assert after and not any(after)


@pytest.mark.parametrize(
    "lost",
    [
        FLOOR | {"at_least": 5000},
        FLOOR | {"at_least": 5000, "max_price": 30},
        FLOOR | {"where": {"publisher": "Z"}},
    ],
)
@pytest.mark.long
def test_an_impossible_promise_does_not_take_the_others_or_the_page_with_it(lost):
    plan = PLAN | {
        "commitments": [
            lost,
            FRESH,
            FLOOR | {"name": "b", "where": {"publisher": "B"}, "at_least": 95},
        ]
    }
    timeline = Timeline(steady(), Plan.from_dict(plan))
    run = run_policy(timeline, "paced")
    result = score(timeline, "paced", run, hindsight(timeline))
    assert [each.kept >= 0.999 for each in result.commitments] == [False, True, True]
    assert result.objective > 0.8 * replayed(steady(), plan, "none").objective
    assert max(step.prices[0] for step in run.steps) <= lost.get("max_price", 1e3)


def test_of_two_promises_that_exclude_each_other_one_is_kept():
    floors = [
        FLOOR | {"name": name, "where": {"publisher": name}, "at_least": bound}
        for name, bound in (("A", 150), ("B", 90))
    ]
    plan = {"objective": "dwell", "positions": [1], "commitments": floors}
    result = replayed(from_requests([PAIR] * 2000, Plan.from_dict(plan)), plan)
    assert max(each.kept for each in result.commitments) >= 0.999


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.long
def test_daily_floors_are_kept_near_the_optimum_in_a_week_of_uneven_supply(seed):
    result = weeks(seed, days=7, busiest=2_500)
    kept = [each for shares in result.kept.values() for each in shares]
    assert len(kept) >= 7 and min(kept) >= 0.99 and result.ratio >= 0.99


@pytest.mark.long
def test_overlapping_flights_on_two_surfaces_are_kept_across_a_clock_change():
    start = parse_time("2026-03-28T00:00+01:00")
    count = 6000
    surfaces = Labels(np.arange(count), np.arange(count) % 2, ["home", "article"])
    times = start + np.linspace(0, 3 * DAY - 3600, count, endpoint=False)
    table = replace(steady(count), times=times, surfaces=surfaces, context={"surface": surfaces})
    flights = [
        FLOOR
        | {
            "name": "long",
            "where": {"publisher": "B"},
            "at_least": 150,
            "start": "2026-03-28 09:00",
            "end": "2026-03-30 12:00",
        },
        FLOOR
        | {
            "name": "short",
            "when": {"surface": "article"},
            "at_least": 26,
            "start": "2026-03-29 15:00",
            "end": "2026-03-30 06:00",
        },
    ]
    pages = {
        "home": {},
        "article": {
            "positions": [1, 0.5, 0.6],
            "variety": {"attribute": "publisher", "at_most": 1},
        },
    }
    plan = PLAN | {
        "timezone": "Europe/Oslo",
        "surfaces": pages,
        "commitments": [FLOOR | {"at_least": 72}, *flights],
    }
    result = replayed(table, plan)
    assert len(result.commitments) == 5 and replayed(table, plan, "none").missed == 5
    assert (
        all(each.attainable for each in result.commitments)
        and result.worst >= 0.999
        and result.ratio >= 0.99
    )


@pytest.mark.parametrize("cap", [0, 5, 40])
@pytest.mark.long
def test_a_small_cap_holds_once_there_are_prices(cap):
    commitment = {"name": "c", "signal": "impression", "where": {"publisher": "C"}, "at_most": cap}
    plan = {"objective": "dwell", "positions": [1, 0.6], "commitments": [commitment]}
    table = replace(steady(), times=A_MONDAY + np.linspace(0, 2 * DAY, 2000, endpoint=False))
    first, second = replayed(table, plan).commitments
    assert first.attainable and first.delivered <= max(cap, 10) and second.delivered <= cap
