import json
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pacerank import InputError, Plan
from pacerank.parsing import parse_time
from pacerank.plan import openapi_schema as schema
from pacerank.plan import validation as reader
from pacerank.plan.periods import Calendar
from tests.support.cases import random_plan

HEAD = "objective: dwell\ncommitments:\n  - name: a\n    signal: click\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            HEAD + "    at_leest: 1",
            'plan:5: commitments[0].at_leest: unknown key "at_leest"; did you mean "at_least"?',
        ),
        (
            '{\n"objective": "d",\n\t"perod": "day"}',
            'plan:3: perod: unknown key "perod"; did you mean "period"?',
        ),
        (HEAD, "plan:3: commitments[0]: needs at_least, at_most or both"),
        (HEAD + "    at_least: .nan", "plan:5: commitments[0].at_least"),
        (HEAD + "    at_least: 1,5", "write decimals with a point"),
        (HEAD + "    at_least: 15%", "needs measure: share"),
        (HEAD + "    at_least: 5\n    at_most: 4", "is above at_most"),
        (HEAD + "    at_least: 5\n    at_least: 4", 'plan:6: the key "at_least" is given twice'),
        (HEAD + "    at_least: 5\n    start: 2026-01-01", "needs both start and end"),
        (
            HEAD + "    at_least: 5\n    start: 01/02/2026\n    end: 2027-01-01",
            "day or its month first",
        ),
        (HEAD + "    at_most: 15\n    measure: share\n    where: {k: ad}", "between 0 and 1"),
        (HEAD + "    at_least: 5\n  - {name: a, signal: b, at_least: 1}", '"a" is used twice'),
        ("objective: d\npositions: [1, -1]", "positions[1]: a slot's weight cannot be negative"),
        ("objective: d\npositions: [1,0, 0,62]", "write decimals with a point"),
        ("objective: d\ntimezone: Europe/Olso", 'did you mean "Europe/Oslo"?'),
        ("objective: d\ntimezone: ../../etc", "is not a time zone"),
        ("objective: d\nperiod: dya", 'did you mean "day"?'),
        ("objective: d\nvariety:\n\tat_most: 1", "plan:3: not YAML or JSON: indent with spaces"),
        ("positions: [1]", "objective: is required"),
        ("", "the plan is empty"),
        ("[" * 5000, "nested too deeply"),
        ("objective: &a [*a]", "nested too deeply"),
    ],
)
def test_a_bad_plan_names_its_line_and_cause(text, message):
    with pytest.raises(InputError) as caught:
        Plan.parse(text)
    assert message in str(caught.value) and "\n" not in str(caught.value)


@pytest.mark.parametrize("written", ["12,000", "12_000", "1.2e4", "'12 000'", "12000.0"])
@pytest.mark.parametrize(
    "form",
    [
        HEAD + "    at_least: {}",
        "objective: d\ncommitments: [{{at_least: {}, name: a, signal: c}}]",
    ],
)
def test_numbers_are_read_as_people_write_them(form, written):
    assert Plan.parse(form.format(written)).commitments[0].at_least == 12_000


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_values_stay_the_text_that_was_typed(encoding):
    text = (
        HEAD + "    at_most: 15%\n    measure: share\n"
        "    when: {country: NO}\n    where: {code: [007, 1.10, Tromsø, True]}"
    )
    (each,) = Plan.parse(text.replace("\n", "\r\n").encode(encoding)).commitments
    assert each.when == (("country", ("NO",)),) and each.at_most == 0.15
    assert each.where == (("code", ("007", "1.10", "Tromsø", "true")),)


def test_a_plan_survives_its_stored_form():
    for seed in range(20):
        fields = random_plan(np.random.default_rng(seed)) | {"timezone": "Asia/Kolkata"}
        fields["commitments"][0] |= {
            "start": "2026-03-01 08:00",
            "end": 1.8e9 + 0.25,
            "count": "observed",
        }
        plan = Plan.from_dict(fields)
        assert Plan.parse(json.dumps(plan.to_dict())) == plan


def test_the_documented_keys_are_the_accepted_ones():
    assert set(schema.PlanSchema.__struct_fields__) == set(reader.PLAN_KEYS)
    assert set(schema.CommitmentSchema.__struct_fields__) == set(reader.COMMITMENT_KEYS)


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
    calendar, time = Calendar(period, ZoneInfo(change[0])), parse_time(change[1]) + shift
    span = calendar.period_at(time)
    assert span.holds(time) and calendar.period_at(span.start) == span
    assert calendar.period_at(span.end).start == span.end


@pytest.mark.parametrize(
    "written",
    [
        *(
            "2026-03-25T14:30:00Z",
            "2026-03-25 15:30:00+01:00",
            "2026-03-25 14:30:00 UTC",
            "2026/3/25 14:30",
        ),
        *(
            "25.03.2026 14:30",
            "3/25/2026 2:30:00 PM",
            "Wed, 25 Mar 2026 14:30:00 GMT",
            "March 25, 2026 14:30",
        ),
        *("20260325T143000Z", "20260325143000", 1774449000, "1774449000000", 1.774449e18),
    ],
)
def test_times_in_other_spellings(written):
    assert parse_time(written) == 1774449000
