import json
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from pacerank import InputError, Plan
from pacerank.parsing import parse_time
from pacerank.plan.meters import Meters
from tests.support.cases import FLOOR

OSLO = ZoneInfo("Europe/Oslo")


def plan_with(**keys):
    fields = {"objective": "dwell", "timezone": "Europe/Oslo", "commitments": [FLOOR | keys]}
    return Plan.parse(json.dumps(fields, indent=1))


@pytest.mark.parametrize(
    ("hours", "inside", "outside"),
    [
        ("08:00-12:00", ["01 08:00", "07 11:59"], ["01 07:59", "01 12:00"]),
        ("mon-fri 08:00-12:00", ["05 09:00"], ["06 09:00", "07 09:00"]),
        ("Sat 20:00-24:00", ["06 23:59"], ["07 00:00"]),
        ("sun 22:00-02:00", ["07 23:00", "08 01:59"], ["07 01:00", "08 02:00"]),
        (["fri-mon", "wednesday 9-10"], ["01 00:00", "03 09:30"], ["02 00:00", "04 09:30"]),
    ],
)
def test_hours_hold_only_on_the_given_days_and_spans(hours, inside, outside):
    parsed = plan_with(hours=hours).commitments[0].hours
    times = np.array([parse_time(f"2027-03-{each}", OSLO) for each in inside + outside])
    wanted = [True] * len(inside) + [False] * len(outside)
    assert [parsed.holds(time) for time in times] == parsed.hold(times).tolist() == wanted


@pytest.mark.parametrize(("day", "open_for"), [("03-28", 3), ("06-01", 4), ("10-31", 5)])
def test_hours_follow_the_wall_clock_on_days_of_23_and_25_hours(day, open_for):
    meters = Meters(plan_with(hours="01:00-05:00"))
    time, end = meters.plan.calendar.period_at(parse_time(f"2027-{day} 12:00", OSLO))
    seconds = 0
    while time < end:
        steady = meters.steady_span(time)
        seconds += (steady.end - time) * (1 in meters.flying(time))
        time = steady.end
    assert seconds == open_for * 3600


@pytest.mark.parametrize("end", ["2027-03-01 24:00", "2027-03-01T24:00:00", "24:00"])
def test_a_flight_may_end_at_24_00(end):
    assert plan_with(start="2027-03-01", end=end).commitments[0].flight.seconds == 86400


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"hours": "25:00-26:00"}, 'hours: .*write it as "08:00-12:00"'),
        ({"hours": ["thr 08:00-12:00"]}, r"hours\[0\]: .*is not a day; write one of mon"),
        ({"hours": "08:00-08:00"}, "write 00:00-24:00"),
        ({"pace": "even", "measure": "average"}, "pace: .*write measure: total"),
        ({"carry_over": True, "at_least": None, "at_most": 5}, "carry_over: .*give at_least"),
        ({"start": "2027-03-01", "end": "2027-03-01"}, "write end: 2027-03-02"),
    ],
)
def test_a_mistake_gets_its_line_and_what_to_write(keys, advice):
    with pytest.raises(InputError, match=rf"^plan:\d+: .*{advice}"):
        plan_with(**keys)


def test_the_keys_of_pacing_survive_a_round_trip():
    plan = plan_with(hours="9-17", period="week", pace="even", safety="high", carry_over=True)
    assert Plan.from_dict(plan.to_dict()) == plan != plan_with()
