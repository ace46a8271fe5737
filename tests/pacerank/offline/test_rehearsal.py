import json
from dataclasses import replace

import numpy as np
import pytest

from loadtests.changing_traffic import news_stories
from pacerank import Plan
from pacerank.offline.generated import A_MONDAY
from pacerank.offline.quoting import quote_on_file
from pacerank.sessions.request import Item, Session
from pacerank.sessions.table import TableBuilder
from tests.support.cases import FLOOR, NEWS_PLAN, POSITIONS, news, replayed, write_lines, write_plan
from tests.support.pacing import steady


def quoted(cli, folder, requests, plan, proposal):
    sessions = write_lines(folder / "s.jsonl", requests)
    plan = write_plan(folder, plan)
    return cli("quote", sessions, "--plan", plan, "--commitment", json.dumps(proposal))


@pytest.mark.long
def test_the_expected_cost_is_what_other_sessions_then_pay(cli, tmp_path):
    plan = NEWS_PLAN | {"commitments": []}
    quote = quoted(cli, tmp_path, news(1000, seed=1), plan, FLOOR)
    free = replayed(steady(1000), NEWS_PLAN, "none").objective
    paid = free - replayed(steady(1000), NEWS_PLAN).objective
    assert quote["expected_cost"] == pytest.approx(paid, rel=0.3) and quote["chance"] > 0.9
    assert quote["expected_cost"] >= quote["cost"]
    low, high = quote["expected_cost_range"]
    assert low < paid < high and low < quote["expected_cost"] < high < 25 * low
    assert quoted(cli, tmp_path, news(300), plan, FLOOR | {"at_least": 900})["chance"] < 0.1


@pytest.mark.long
def test_drift_makes_a_daily_promise_dearer_than_hindsight_and_than_a_flight(cli, tmp_path):
    requests = list(news_stories(6, np.random.default_rng(0), 500).requests())
    plan = {"objective": "click", "positions": POSITIONS}
    daily = FLOOR | {"where": {"category": "sport"}, "at_least": 25}
    flight = daily | {"at_least": 250, "start": "2030-01-01", "end": "2030-01-11"}
    day, deal = (quoted(cli, tmp_path, requests, plan, each) for each in (daily, flight))
    assert day["expected_cost"] > 1.5 * day["cost"]
    assert deal["cost"] <= deal["expected_cost"] < 10 * day["expected_cost"]


@pytest.mark.parametrize("hours", [48, 55])
def test_a_log_that_stops_in_mid_day_does_not_lower_a_quotes_chance(hours):
    """The log begins at noon, and stops at noon or in the evening."""
    sessions = 300 * hours // 24
    table = replace(steady(sessions), times=A_MONDAY + 43_200 + np.arange(sessions) * 288.0)
    week = FLOOR | {"start": "2036-03-10", "end": "2036-03-17", "at_least": 220}
    plan = Plan.from_dict(NEWS_PLAN | {"expected_sessions": 300, "commitments": [week]})
    quote = quote_on_file(table, plan)
    assert quote.most > 1.15 * quote.asked and quote.chance > 0.8


def test_what_a_daily_cap_holds_back_is_part_of_the_cost():
    """Each of 100 pages would show an item that is worth 1 more than the other, and only 40 may."""
    items = [
        Item(id=1, signals={"dwell": 2}, attributes={"kind": "ad"}),
        Item(id=2, signals={"dwell": 1}),
    ]
    builder = TableBuilder()
    for _ in range(100):
        builder.add(Session(items), np.nan)
    deal = {"name": "a", "signal": "impression", "where": {"kind": "ad"}, "at_least": 30}
    fields = {"objective": "dwell", "positions": [1], "commitments": [deal | {"daily_cap": 40}]}
    quote = quote_on_file(builder.build(), Plan.from_dict(fields))
    assert (quote.objective, quote.cost, quote.most) == pytest.approx((200, 60, 40), rel=1e-4)
    assert 60 * (1 - 1e-4) <= quote.expected_cost <= 70
