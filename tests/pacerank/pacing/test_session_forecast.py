import numpy as np
import pytest

from loadtests.changing_traffic import news_weeks
from pacerank import Plan
from pacerank.delivery.progress import start_of
from pacerank.offline.generated import A_MONDAY
from pacerank.pacing.policy import Memory, learn
from pacerank.pacing.session_forecast import SessionForecaster
from pacerank.plan.periods import DAY


def test_the_forecast_learns_the_day_and_the_weekend():
    times = news_weeks(21, np.random.default_rng(0), busiest=2_000).times
    plan = Plan.parse("objective: dwell")
    memory = Memory()
    errors = []
    running = {}
    forecaster = SessionForecaster(plan, memory.history)
    for now in A_MONDAY + np.arange(1, 21 * 48) * 1800.0:
        progress = start_of(plan, now, running)
        so_far, start, end = np.searchsorted(times, [now, *progress.span])
        running["sessions"] = so_far
        progress.sums["sessions"] = so_far - start
        progress.first_session = times[start]
        learn(plan, memory, forecaster, now, progress)
        if now > A_MONDAY + 7 * DAY and (now - A_MONDAY) % DAY == 12 * 3600:
            errors.append(
                forecaster.forecast(now, progress).sessions(np.array([progress.span.end]))[0]
                / (end - so_far)
                - 1
            )
    assert len(errors) == 14 and np.median(np.abs(errors)) < 0.15


@pytest.mark.parametrize("expected", [None, 2000])
def test_silence_lowers_a_new_sites_forecast_and_says_so(expected):
    plan = Plan.from_dict({"objective": "dwell", "expected_sessions": expected})
    memory = Memory()
    forecaster = SessionForecaster(plan, memory.history)
    began = A_MONDAY + DAY / 2
    forecasts = []
    for now in began + np.arange(1, 2_000) * 5.0:
        progress = start_of(plan, now, {"sessions": min(1_000.0, 10 * (now - began))})
        progress.sums["sessions"] = progress.running["sessions"]
        progress.first_session = began
        learn(plan, memory, forecaster, now, progress)
        forecasts.append(forecaster.forecast(now, progress))
    silent = [each.left for each in forecasts[20:]]
    assert (np.diff(silent) < 0).all() and silent[-1] < silent[0] / 5 and forecasts[-1].tentative


@pytest.mark.parametrize("step", [0.1, 0.23, 1.7])
def test_a_long_silence_after_short_periods_is_forecast_as_little(step):
    plan = Plan.parse("{objective: dwell, period: 10s}")
    memory = Memory()
    began = A_MONDAY + 0.37
    forecaster = SessionForecaster(plan, memory.history)
    for now in began + np.arange(step, 120, step):
        progress = start_of(plan, now, {"sessions": 100 * min(45, now - began)})
        progress.first_session = began
        learn(plan, memory, forecaster, now, progress)
        left = forecaster.forecast(now, progress).left
    assert 0 <= left < 1000
