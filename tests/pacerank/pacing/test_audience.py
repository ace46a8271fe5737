from dataclasses import replace

import numpy as np
import pytest

from pacerank import Plan
from pacerank.files.sessions import from_requests
from pacerank.offline.generated import A_MONDAY
from tests.support.cases import FLOOR, PAIR, replayed

SESSIONS = np.arange(2000)
OTHERS = [{"id": 9 + n, "signals": {"dwell": 9.5 + n / 10, "click": 0.1}} for n in range(4)]


def excess_by_day(on_phones, days, part_of_most):
    """Every page is the same, and gives the floor at most 0.1. The excess is in such pages."""
    floor = FLOOR | {"when": {"device": "phone"}, "at_least": 0.1 * on_phones.sum() * part_of_most}
    plan = {"objective": "dwell", "positions": [1, 0.6, 0.4, 0.3], "commitments": [floor]}
    pages = [
        {"items": PAIR["items"] + OTHERS, "context": {"device": device}}
        for device in ("desktop", "phone")
    ]
    table = from_requests(pages, Plan.from_dict(plan)).take(np.tile(on_phones.astype(int), days))
    table = replace(table, times=A_MONDAY + (np.arange(len(table)) + 0.5) * 86_400 / len(SESSIONS))
    return [
        round((promise.delivered - promise.at_least) / 0.1, 6)
        for promise in replayed(table, plan).commitments
    ]


def test_identical_pages_of_one_audience_meet_a_floor_with_little_excess():
    assert 0 <= excess_by_day(SESSIONS % 4 == 0, 1, 0.7)[0] <= 3


def test_an_audience_that_first_comes_in_the_evening_is_not_given_up():
    assert 0 <= excess_by_day(SESSIONS > 1400, 1, 0.5)[0] <= 3


@pytest.mark.long
def test_an_audience_that_leaves_at_once_leaves_a_floor_less_than_a_page_short():
    """The audience leaves within half an hour, which is the forecast's finest step."""
    assert -1 < excess_by_day(SESSIONS < 600, 2, 0.7)[1] <= 3
