import pytest

from pacerank.delivery.cap_limits import CapLimits
from pacerank.delivery.progress import start_of
from pacerank.parsing import parse_time
from pacerank.plan.plan import Plan

RED = {"signal": "impression", "where": {"colour": "red"}}
# Three days, of which the last has 25 hours.
FLOOR = RED | {"name": "floor", "at_least": 100, "start": "2036-10-24", "end": "2036-10-27"}


@pytest.mark.parametrize(
    ("cap", "most"),
    [
        ({}, 30),
        ({"period": "week"}, 10),
        ({"where": {"colour": ["blue", "red"]}}, 30),
        ({"signal": "click", "at_most": 0}, 0),
        ({"at_most": 34}, None),
        ({"signal": "click"}, None),
        ({"hard": False}, None),
        ({"where": {"colour": "red", "size": "large"}}, None),
        ({"when": {"country": "DE"}}, None),
        ({"start": "2036-10-25", "end": "2036-10-28"}, None),
        ({"start": "2036-10-20", "end": "2036-10-26"}, None),
    ],
)
def test_a_cap_rules_a_floor_out_only_if_it_covers_all_the_floors_items_and_remaining_time(
    cap, most
):
    commitments = [FLOOR, RED | {"name": "cap", "at_most": 10, "hard": True} | cap]
    plan = Plan.from_dict(
        {"objective": "dwell", "timezone": "Europe/Berlin", "commitments": commitments}
    )
    progress = start_of(plan, parse_time("2036-10-24T12:00Z"))
    limit = CapLimits(plan.commitments, plan.calendar, progress).out_of_reach(plan.commitments[0])
    assert (limit and limit.most) == most
