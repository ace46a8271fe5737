from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pacerank.parsing import parse_time
from pacerank.plan.periods import Calendar


@pytest.mark.parametrize(
    ("period", "zone", "moment", "start", "hours"),
    [
        ("day", "Europe/Oslo", "2026-03-29T12:00", "2026-03-29T00:00", 23),
        ("day", "Europe/Oslo", "2026-10-25T23:30", "2026-10-25T00:00", 25),
        ("day", "America/Santiago", "2026-09-06T12:00", "2026-09-06T01:00", 23),
        ("week", "America/New_York", "2026-03-08T12:00", "2026-03-02T00:00", 167),
        ("month", "UTC", "2028-02-29T12:00", "2028-02-01T00:00", 29 * 24),
        ("hour", "Asia/Kolkata", "2026-01-01T10:10", "2026-01-01T10:00", 1),
        ("6h", "Europe/Oslo", "2026-10-25T05:00", "2026-10-25T00:00", 7),
    ],
)
def test_periods_follow_the_local_calendar(period, zone, moment, start, hours):
    local = ZoneInfo(zone)
    span = Calendar(period, local).period_at(parse_time(moment, local))
    assert (span.start, span.seconds) == (
        datetime.fromisoformat(start).replace(tzinfo=local).timestamp(),
        hours * 3600,
    )


@given(
    st.sampled_from(["hour", "day", "week", "month", "90s", "2h", "7d", "1.3s"]),
    st.sampled_from(
        [
            ("Europe/Oslo", "2026-10-25T01:00Z"),
            ("Europe/Oslo", "2026-03-29T01:00Z"),
            ("America/Havana", "2026-11-01T05:00Z"),
        ]
    ),
    st.floats(-9000, 9000),
)
def test_periods_tile_time_across_clock_changes(period, change, shift):
    calendar = Calendar(period, ZoneInfo(change[0]))
    time = parse_time(change[1]) + shift
    span = calendar.period_at(time)
    assert span.holds(time) and calendar.period_at(span.start) == span
    assert calendar.period_at(span.end).start == span.end
