from dataclasses import replace

import numpy as np
import pytest

from loadtests.pacing import observed, weeks
from pacerank import Plan, Ranker, solve
from pacerank.delivery.progress import start_of
from pacerank.files.sessions import from_requests
from pacerank.offline.generated import A_MONDAY, news_weeks, portal
from pacerank.offline.replay import run_policy, variants
from pacerank.offline.simulated_feedback import SimulatedFeedback
from pacerank.offline.timeline import Timeline
from pacerank.pacing.observed_ratio import Calibration
from pacerank.pacing.policy import Memory, learn
from pacerank.pacing.sample import Sample
from pacerank.pacing.session_forecast import SessionForecaster
from pacerank.parsing import parse_time
from pacerank.plan.periods import DAY
from pacerank.sessions.table import Labels
from tests.support.cases import FLOOR, NEWS_PLAN, PAIR, replayed

CAP = {"name": "cap", "signal": "click", "where": {"publisher": "C"}, "at_most": 150}
FRESH = {"name": "fresh", "signal": "newsiness", "measure": "average", "at_least": 2.15}
SHARE = {
    "name": "share",
    "signal": "exposure",
    "measure": "share",
    "where": {"publisher": "D"},
    "at_least": 0.1,
    "at_most": 0.18,
}
PLAN = NEWS_PLAN | {
    "expected_sessions": 2000,
    "commitments": [FLOOR | {"at_least": 100}, CAP, FRESH, SHARE],
}


def steady(sessions=2000, seed=0):
    return portal(sessions, np.random.default_rng(seed))


def drifting():
    """Publisher A's appeal fades through the day."""
    table = steady()
    fade = np.where(table.attributes["publisher"].codes == 0, np.linspace(1.3, 0.7, table.items), 1)
    return replace(
        table, numbers=table.numbers | {s: table.numbers[s] * fade for s in ("dwell", "click")}
    )


@pytest.mark.parametrize("expected", [2000, None, 200, 20_000])
def test_it_keeps_every_kind_of_promise_whatever_it_was_told_to_expect(expected):
    result = replayed(steady(), PLAN | {"expected_sessions": expected})
    assert result.worst >= 0.999 and result.ratio >= (0.995 if expected in (2000, None) else 0.99)


def test_on_drifting_traffic_it_beats_each_baseline_that_keeps_its_promises():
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
def test_a_signals_unit_does_not_matter(signal, factor):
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
    before, after = replayed(table, PLAN), replayed(scaled, PLAN | {"commitments": commitments})
    assert after.ratio == pytest.approx(before.ratio, abs=1e-4)
    assert [c.kept for c in after.commitments] == pytest.approx(
        [c.kept for c in before.commitments], abs=1e-3
    )


@pytest.mark.parametrize("share", [0.05, 0.3, 0.6, 0.95])
@pytest.mark.parametrize("kind", ["floor", "cap", "average", "dear"])
def test_identical_sessions_land_on_the_promise(kind, share):
    """One slot: a session gives the promise 0.1 or nothing."""
    commitment = {
        "cap": {
            "name": "b",
            "signal": "click",
            "where": {"publisher": "B"},
            "at_most": 200 * share,
        },
        "average": FLOOR | {"measure": "average", "at_least": 0.1 * share},
    }.get(kind, FLOOR | {"at_least": 200 * share})
    fillers = [{"id": f"x{n}", "signals": {"dwell": 9.99}} for n in range(200 * (kind == "dear"))]
    plan = {"objective": "dwell", "positions": [1], "commitments": [commitment]}
    table = from_requests([{"items": PAIR["items"] + fillers}], Plan.from_dict(plan)).take(
        np.zeros(2000, int)
    )
    (promise,) = replayed(table, plan).commitments
    assert promise.kept >= 0.999
    two_sessions = 0.201 * (kind == "cap")
    assert promise.delivered == pytest.approx(
        promise.at_least or promise.at_most, rel=0.01001, abs=two_sessions
    )


def test_two_promises_share_one_slot_of_identical_sessions():
    third = {"id": 3, "signals": {"dwell": 8, "click": 0.1}, "attributes": {"publisher": "C"}}
    floors = [FLOOR | {"name": name, "where": {"publisher": name}, "at_least": 60} for name in "AC"]
    plan = {"objective": "dwell", "positions": [1], "commitments": floors}
    result = replayed(
        from_requests([{"items": [*PAIR["items"], third]}] * 2000, Plan.from_dict(plan)), plan
    )
    assert all(0.999 <= each.kept <= 1.01 for each in result.commitments)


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
def test_an_impossible_promise_does_not_take_the_others_or_the_page_with_it(lost):
    plan = PLAN | {
        "commitments": [
            lost,
            FRESH,
            FLOOR | {"name": "b", "where": {"publisher": "B"}, "at_least": 95},
        ]
    }
    result = replayed(steady(), plan)
    assert [each.kept >= 0.999 for each in result.commitments] == [False, True, True]
    assert result.objective > 0.8 * replayed(steady(), plan, "none").objective
    steps = run_policy(Timeline(steady(), Plan.from_dict(plan)), "paced").steps
    assert max(step.prices[0] for step in steps) <= lost.get("max_price", 1e3)


def test_of_two_promises_that_exclude_each_other_one_is_kept():
    floors = [
        FLOOR | {"name": name, "where": {"publisher": name}, "at_least": bound}
        for name, bound in (("A", 150), ("B", 90))
    ]
    plan = {"objective": "dwell", "positions": [1], "commitments": floors}
    result = replayed(from_requests([PAIR] * 2000, Plan.from_dict(plan)), plan)
    assert max(each.kept for each in result.commitments) >= 0.999


@pytest.mark.parametrize("seed", [0, 1])
def test_a_hard_week(seed):
    result = weeks(seed, days=7, busiest=2_500)
    kept = [each for own in result.kept.values() for each in own]
    assert len(kept) >= 7 and min(kept) >= 0.99 and result.ratio >= 0.99


def test_it_sees_only_the_past():
    table, plan = steady(), Plan.from_dict(PLAN)
    other = table.take(np.concatenate([np.arange(1000), np.arange(1000)]))
    one, two = (run_policy(Timeline(each, plan), "paced").shown for each in (table, other))
    assert (one[: 1000 * 10] == two[: 1000 * 10]).all() and (one != two).any()


def test_overlapping_flights_on_two_surfaces_across_a_clock_change():
    start, count = parse_time("2026-03-28T00:00+01:00"), 6000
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


def test_the_paper_policy_is_algorithm_one():
    table = steady(1000)
    fields = NEWS_PLAN | {"pricing": {"policy": "paper", "epsilon": 0.2, "nu": 1.1}}
    requests, plan = list(table.requests()), Plan.from_dict(fields)
    run = run_policy(Timeline(table, plan), "paper")
    learning, serving = (
        {s.prices[0] for s in run.steps if (s.last > 200) == late} for late in (0, 1)
    )
    sample = Plan.from_dict(
        NEWS_PLAN
        | {"expected_sessions": None, "commitments": [FLOOR | {"at_least": 1.1 * 0.2 * 55}]}
    )
    prices = solve(requests[:200], sample).prices
    assert learning == {0} and list(serving) == pytest.approx([prices["a"]], rel=1e-3)
    ranker = Ranker(plan, {"a": serving.pop()})
    shown = run.shown.reshape(1000, 10) + 1
    assert all(ranker.rank(requests[n]).ranking == shown[n].tolist() for n in range(200, 1000))


@pytest.mark.parametrize("delay", [0, 1800])
def test_it_steers_the_observed_count(delay):
    counts = list(observed(range(10), delay, sessions=2000))
    assert sum(count >= 1 for count in counts) >= 9 and np.mean(counts) < 1.12


def test_an_observed_cap_and_share_are_kept_when_predictions_are_low():
    commitments = [
        CAP | {"at_most": 170, "count": "observed"},
        FLOOR | {"measure": "share", "at_least": 0.2, "count": "observed"},
    ]
    feedback = SimulatedFeedback(1.3, 600, np.random.default_rng(0))
    result = replayed(steady(), PLAN | {"commitments": commitments}, feedback=feedback)
    assert all(0.99 <= each.kept <= 1.25 for each in result.commitments)


def test_calibration_finds_the_ratio_and_the_delay():
    rng, calibration, waiting, sums = np.random.default_rng(0), Calibration(), 0.0, np.zeros(2)
    for step in range(400):
        served = 500 * (1.1 + np.sin(step / 10))
        due = (waiting + served / 2) * (1 - np.exp(-1 / 200 / 2**-5))
        waiting += served - due
        sums += served, rng.poisson(0.7 * due)
        calibration.observe(1 / 200, sums[0], sums[1], sums[1])
    estimate = calibration.estimate(0.05)
    assert estimate.ratio == pytest.approx(0.7, rel=0.02) and estimate.delay == 2**-5


def test_the_forecast_learns_the_day_and_the_weekend():
    times = news_weeks(21, np.random.default_rng(0), busiest=2_000).times
    plan, memory, errors, running = Plan.parse("objective: dwell"), Memory(), [], {}
    forecaster = SessionForecaster(plan, memory.history)
    for now in A_MONDAY + np.arange(1, 21 * 48) * 1800.0:
        progress = start_of(plan, now, running)
        so_far, start, end = np.searchsorted(times, [now, *progress.span])
        running["sessions"], progress.period["sessions"], progress.first_session = (
            so_far,
            so_far - start,
            times[start],
        )
        learn(plan, memory, forecaster, now, progress)
        if now > A_MONDAY + 7 * DAY and (now - A_MONDAY) % DAY == 12 * 3600:
            errors.append(
                forecaster.forecast(now, progress).sessions(np.array([progress.span.end]))[0]
                / (end - so_far)
                - 1
            )
    assert len(errors) == 14 and np.median(np.abs(errors)) < 0.15


def test_the_sample_is_bounded_favours_the_recent_and_weighs_true():
    pages = Timeline(steady(20_000), Plan.from_dict(PLAN)).pages
    sample = Sample(1000, DAY / 4, np.random.default_rng(0))
    for batch in np.split(np.arange(20_000), 50):
        sample.add(pages.take(batch), batch)
        sample.thin(pages.times[batch[-1]])
    assert len(sample) <= 1200 and (sample.ids >= 10_000).mean() > 0.65
    assert sample.pages.arrays.weights.sum() == pytest.approx(20_000, rel=0.12)


def test_the_sample_drops_an_absurd_session_and_follows_a_change_of_unit():
    table, plan = steady(300), Plan.from_dict(PLAN)
    huge = np.where(
        (np.arange(table.items) // 20 == 150) | (np.arange(table.items) // 20 >= 200), 1e6, 1
    )
    pages = Timeline(
        replace(table, numbers=table.numbers | {"dwell": table.numbers["dwell"] * huge}), plan
    ).pages
    sample = Sample(1000, DAY, np.random.default_rng(0))
    for batch in np.split(np.arange(300), 100):
        sample.add(pages.take(batch), batch)
        sample.drop_absurd(len(batch))
        if batch[-1] == 197:
            assert set(range(198)) - set(sample.ids) == {150}
    assert sample.ids.min() >= 200 and len(sample) > 50


@pytest.mark.parametrize("cap", [0, 5, 40])
def test_a_small_cap_holds_once_there_are_prices(cap):
    commitment = {"name": "c", "signal": "impression", "where": {"publisher": "C"}, "at_most": cap}
    plan = {"objective": "dwell", "positions": [1, 0.6], "commitments": [commitment]}
    table = replace(steady(), times=A_MONDAY + np.linspace(0, 2 * DAY, 2000, endpoint=False))
    first, second = replayed(table, plan).commitments
    assert first.attainable and first.delivered <= max(cap, 10) and second.delivered <= cap


def test_bare_dates_are_spread_and_quiet_nights_are_not_missing_data():
    day = np.arange(3000) // 1000
    plan = NEWS_PLAN | {"commitments": [FLOOR | {"at_least": 45}]}
    assert replayed(replace(steady(3000), times=A_MONDAY + DAY * day), plan).worst >= 0.999
    office = A_MONDAY + DAY * day + 8 * 3600 + 36 * (np.arange(3000) % 1000)
    promises = replayed(replace(steady(3000), times=office).take(np.arange(2500)), plan).commitments
    assert [each.partial for each in promises] == [False, False, True]
