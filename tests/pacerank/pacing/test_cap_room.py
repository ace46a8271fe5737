from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy.optimize import brentq

from pacerank import Plan
from pacerank.offline.generated import A_MONDAY
from pacerank.pacing.cap_room import Room, cap_periods, caps_over
from pacerank.plan.periods import DAY, Span, calendar_of
from tests.support.pacing import deal, one_slot


@pytest.mark.parametrize("seed", range(20))
def test_the_uncapped_amount_that_a_floor_needs_agrees_with_a_root_finder(seed):
    rng = np.random.default_rng(seed)
    shares = rng.dirichlet(np.ones(6)) * [1, 1, 1, 1, 1, 0]
    room = Room(shares, rng.choice([0, 3, 10, 30, np.inf], 6))
    owed = rng.uniform(0.1, 0.99) * min(room.whole, 100)
    found = brentq(lambda uncapped: room.given(uncapped) - owed, 0, 1e9)
    assert room.needed(owed) == pytest.approx(found)


@pytest.mark.parametrize(("hours", "shares"), [(None, [1, 2, 2, 2]), ("06:00-09:00", [0, 1, 1, 1])])
def test_a_window_is_cut_at_the_caps_periods_and_at_the_end_of_its_flight(hours, shares):
    floor = Plan.from_dict(one_slot(deal("a", "A", 1, (0, 4), hours=hours))).commitments[0]
    ahead = Span(A_MONDAY + DAY / 2, A_MONDAY + 4 * DAY)
    days = calendar_of("day", ZoneInfo("UTC"))
    flight = Span(A_MONDAY, A_MONDAY + 3 * DAY)
    room = cap_periods(ahead, floor.hours, days, flight, lambda times: times).room(7, 30)
    assert room.rooms[1:].tolist() == [7, 30, 30, np.inf]
    assert room.shares[1:] == pytest.approx(np.array(shares) / sum(shares))


@pytest.mark.parametrize(
    ("keys", "covers"),
    [
        ({}, True),
        ({"where": {"publisher": ["B", "A"]}}, True),
        ({"where": {"publisher": {"not": "B"}}}, True),
        ({"where": {"publisher": "A", "topic": "sport"}}, False),
        ({"when": {"device": "phone"}}, False),
        ({"hours": "06:00-09:00"}, False),
        ({"hard": False}, False),
    ],
)
def test_only_a_hard_cap_on_all_that_a_floor_counts_bounds_its_room(keys, covers):
    cap = deal("cap", "A", None, (0, 4), at_most=5, hard=True) | keys
    plan = Plan.from_dict(one_slot(cap, deal("floor", "A", 1, (0, 4))))
    assert caps_over(plan) == ({1: [0]} if covers else {})
