import pytest

from pacerank import Plan, Ranker
from pacerank.errors import InputError

DEAL = {"name": "a", "signal": "impression", "where": {"kind": "ad"}, "at_least": 9, "daily_cap": 2}


def plan_of(*deals):
    return Plan.from_dict({"objective": "dwell", "positions": [1] * 4, "commitments": deals})


def test_a_plan_is_written_as_it_was_stated():
    plan = plan_of(DEAL)
    assert plan.to_dict()["commitments"] == [DEAL | {"measure": "total", "count": "predicted"}]
    assert Plan.from_dict(plan.to_dict()) == plan


@pytest.mark.parametrize(
    ("deals", "cause"),
    [
        ([DEAL | {"daily_cap": -1}], "cannot be below 0"),
        ([DEAL | {"daily_cap": "5%"}], "cannot be a percentage"),
        ([DEAL | {"daily_cap": "many"}], "not a number"),
        ([DEAL | {"where": None}], "add a where"),
        ([DEAL, DEAL | {"name": "a (daily cap)"}], "remove or rename that one"),
    ],
)
def test_a_mistake_is_told_at_the_key(deals, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        plan_of(*deals)
    assert [mistake.path for mistake in refusal.value.mistakes] == ["commitments[0].daily_cap"]


@pytest.mark.parametrize(
    ("keys", "ranking"),
    [
        ({}, [0, 1]),
        ({"daily_cap": 0}, []),
        ({"signal": "distinct", "of": "brand"}, [0, 1, 2, 4]),
        ({"each": "brand", "daily_cap": 1}, [0, 2, 3]),
    ],
)
def test_a_ranker_keeps_each_page_within_the_cap(keys, ranking):
    items = [
        {"id": n, "signals": {"dwell": 9 - n}, "attributes": {"kind": "ad", "brand": brand}}
        for n, brand in enumerate("xxyzy")
    ]
    assert Ranker(plan_of(DEAL | keys)).rank({"items": items}).ranking == ranking
