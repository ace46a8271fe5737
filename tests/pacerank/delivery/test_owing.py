from dataclasses import replace

import pytest

from pacerank import Plan
from pacerank.delivery.owing import Ended, carried_into, excuse
from pacerank.offline.generated import A_MONDAY
from pacerank.plan.booking import Booking
from pacerank.plan.periods import DAY, HOUR, Span

(OFFICE,) = Plan.parse(
    "{objective: dwell, commitments: [{name: a, signal: click, at_least: 4, hours: mon 09:00-17:00}]}"
).commitments


@pytest.mark.parametrize(
    ("day", "events", "why"),
    [
        (0, {}, None),
        (1, {}, "hours"),
        (0, {16: "booked"}, None),
        (0, {17: "booked"}, "unbooked"),
        (0, {10: "paused"}, None),
        (0, {9: "paused", 17: "resumed"}, "paused"),
        (0, {16: "resumed"}, None),
    ],
)
def test_a_period_owes_if_it_has_a_moment_in_which_the_commitment_runs(day, events, why):
    booking = Booking(events=tuple((A_MONDAY + h * HOUR, what) for h, what in events.items()))
    term = Span(A_MONDAY + day * DAY, A_MONDAY + (day + 1) * DAY)
    assert excuse(replace(OFFICE, booking=booking), term) == why


def test_the_part_of_a_period_before_its_flight_owes_nothing():
    later = replace(OFFICE, hours=None, flight=Span(A_MONDAY + HOUR, A_MONDAY + 9 * DAY))
    assert excuse(later, Span(A_MONDAY, A_MONDAY + HOUR)) == "unbegun"


def test_a_debt_is_at_most_one_promise_and_passes_through_a_period_that_owes_nothing():
    periods = Ended(4, 5, 0), Ended(4, 1, 0), Ended(7, 0, 3), Ended(None, 9, 3)
    floor = replace(OFFICE, carry_over=True)
    assert [carried_into(floor, before) for before in periods] == [0, 3, 4, 3]


def test_nothing_is_carried_without_carry_over_or_without_a_period_before():
    assert carried_into(OFFICE, Ended(4, 1, 0)) == 0
    assert carried_into(replace(OFFICE, carry_over=True), None) == 0
