from dataclasses import replace

import numpy as np
import pytest

from pacerank import InputError, Plan
from pacerank.delivery.progress import start_of
from pacerank.offline.generated import A_MONDAY
from pacerank.pacing.policy import Memory, learn
from pacerank.pacing.session_forecast import SessionForecaster
from pacerank.parsing import parse_time
from pacerank.plan.periods import DAY, HOUR
from tests.support.cases import FLOOR, NEWS_PLAN, PAIR, replayed
from tests.support.pacing import steady
from tests.support.site import Clock

THURSDAY = {"start": "2026-01-08", "end": "2026-01-09"}


def forecast_at(days, plans, rate=lambda day: 1.0):
    """The next three days' forecast, after 100 sessions an hour times `rate`. `plans` is by day."""
    memory = Memory()
    running = {"sessions": 0.0}
    for hour in range(1, int(24 * days) + 1):
        plan = Plan.from_dict({"objective": "dwell", "traffic": plans((hour - 1) // 24)})
        running["sessions"] += 100 * rate((hour - 1) // 24)
        progress = start_of(plan, now := A_MONDAY + hour * HOUR, running)
        forecaster = SessionForecaster(plan, memory.history)
        progress.first_session = A_MONDAY
        progress.sums["sessions"] = 100.0
        learn(plan, memory, forecaster, now, progress)
    return np.diff(forecaster.forecast(now, progress).sessions(now + DAY * np.arange(4))) / 2400


def test_a_known_day_scales_the_forecast_for_its_span_and_overlapping_ones_multiply():
    traffic = [
        THURSDAY | {"factor": 3},
        {"start": "2026-01-08 12:00", "end": "2026-01-09 06:00", "factor": 0.5},
    ]
    assert forecast_at(2, lambda day: traffic) == pytest.approx([1, 2.25, 0.875], rel=0.02)


@pytest.mark.parametrize("factor", [0, 3])
@pytest.mark.parametrize(
    "told", [lambda day: day <= 3, lambda day: day >= 6], ids=["before", "after"]
)
def test_a_known_days_traffic_is_not_learned_as_usual_traffic(factor, told):
    def plans(day):
        return [THURSDAY | {"factor": 2 * factor / 3}] * told(day)

    ahead = forecast_at(9, plans, lambda day: factor if day == 3 else 1)
    assert ahead == pytest.approx([1, 1, 1], rel=0.02)


@pytest.mark.long
def test_a_floor_is_kept_on_a_day_that_closes_early():
    hours = np.concatenate([24 * day + np.arange(8, (23, 16)[day == 3], 0.01) for day in range(4)])
    table = replace(steady(len(hours)), times=A_MONDAY + HOUR * hours)
    plan = NEWS_PLAN | {"commitments": [FLOOR | {"at_least": 75}], "expected_sessions": None}
    closed = [{"start": "2026-01-08 16:00", "end": "2026-01-09", "factor": 0}]
    untold, told = (
        replayed(table, plan | {"traffic": t}).commitments[-1].kept for t in (None, closed)
    )
    assert untold < 0.8 and 1 <= told < 1.05


def test_sessions_under_a_factor_of_0_count_and_the_status_says_that_the_calendar_is_wrong(site):
    clock = Clock(parse_time("2036-03-07T11:00Z"))
    plan = NEWS_PLAN | {
        "traffic": [{"start": "2036-03-07 12:00", "end": "2036-03-08", "factor": 0}]
    }
    service = site.worker(plan, clock)
    job = site.pricing(clock)

    def is_wrong(pages, minutes):
        for _ in range(pages):
            service.rank(PAIR)
        service.get("status")
        clock.now += 60 * minutes
        job.tick(force=True)
        return any("calendar is wrong" in each for each in service.get("status")["warnings"])

    assert [is_wrong(20, 30), is_wrong(20, 40), is_wrong(0, 5), is_wrong(20, 5)] == [False] * 3 + [
        True
    ]
    assert service.get("status")["sessions"] == 60
    service.admin.put("/admin/plan", json=NEWS_PLAN)
    assert not is_wrong(0, 1)


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("{start: 2027-01-01, end: 2027-01-02, factor: -1}", "factor: must be from 0"),
        ("{start: 2027-01-02, end: 2027-01-01, factor: 1}", "end: must be after start"),
        ("{start: 2027-01-02, factor: 1}", "end"),
        ("{start: 2027-01-01, end: 2027-01-02}", "factor"),
    ],
)
def test_a_bad_entry_is_named_with_its_line(entry, cause):
    with pytest.raises(InputError, match=rf"plan:3: traffic\[0\].*{cause}"):
        Plan.parse(f"objective: dwell\ntraffic:\n  - {entry}")
