from dataclasses import replace

import numpy as np
import pytest

from pacerank import Plan
from pacerank.offline.generated import A_MONDAY, portal
from pacerank.offline.quoting import quote_on_file
from tests.support.cases import FLOOR, NEWS_PLAN

DAY = 86_400
PAGES = portal(300, np.random.default_rng(0))


def flight(first, last, **keys):
    return FLOOR | {"start": A_MONDAY + first * DAY, "end": A_MONDAY + last * DAY} | keys


def rival(first, last, at_least):
    return flight(first, last, name="b", where={"publisher": "B"}, at_least=at_least)


def quoted(table, *commitments, **keys):
    plan = NEWS_PLAN | {"commitments": commitments, "expected_sessions": 300} | keys
    return quote_on_file(table, Plan.from_dict(plan))


@pytest.mark.long
@pytest.mark.parametrize(
    "other",
    [rival(0, 5, 150), rival(0, 8, 270), rival(3, 5, 70)],
)
def test_a_rival_on_some_of_the_days_costs_what_the_exact_solver_says(other):
    """The reference has the same pages on each of the eight days, with their times."""
    week = PAGES.take(np.tile(np.arange(300), 8))
    week = replace(week, times=A_MONDAY + (np.arange(2400) + 0.5) * DAY / 300)
    proposal = flight(3, 7, at_least=110)
    ours = quoted(PAGES, other, proposal)
    # Only the solver's figures are read from the reference, so it rehearses the cheaper policy.
    exact = quoted(week, other, proposal, pricing={"policy": "paper"})
    assert ours.state == exact.state == "reachable"
    assert (ours.anyway, ours.most) == pytest.approx((exact.anyway, exact.most), rel=0.04)
    assert ours.cost == pytest.approx(exact.cost, rel=0.1)
    assert ours.cost <= ours.expected_cost and ours.chance > 0.5


@pytest.mark.long
def test_a_rival_takes_more_the_more_it_overlaps():
    proposal = flight(7, 14, at_least=220)
    quotes = [quoted(PAGES, rival(n, n + 7, 240), proposal) for n in (0, 0.05, 4, 6.9, 7)]
    apart, barely, partly, mostly, wholly = (quote.most for quote in quotes)
    assert barely == pytest.approx(apart, rel=0.03) and mostly == pytest.approx(wholly, rel=0.04)
    assert apart > partly > wholly
    assert [quote.state for quote in quotes] == ["reachable"] * 3 + ["unreachable"] * 2
    assert all((quote.chance > 0.5) == (quote.state == "reachable") for quote in quotes)


@pytest.mark.long
@pytest.mark.parametrize(
    "proposal",
    [flight(3, 14, period="hour", at_least=1.15), flight(3, 7, at_least=110, at_most=110)],
    ids=["short periods", "a cap of its own"],
)
def test_a_rival_that_asks_for_nothing_changes_nothing(proposal):
    alone = quoted(PAGES, proposal)
    beside = quoted(PAGES, rival(0, 4, 1), proposal)
    assert beside.state == alone.state == "reachable"
    assert (beside.most, beside.cost) == pytest.approx((alone.most, alone.cost), rel=0.1)


@pytest.mark.long
def test_a_paused_deal_is_quoted_as_if_it_ran():
    deal = FLOOR | {"at_least": 28}
    assert quoted(PAGES, deal | {"paused": True}) == quoted(PAGES, deal)


@pytest.mark.long
def test_under_each_a_fee_is_given_only_if_every_value_would_pay_the_same():
    fair = {"name": "a", "signal": "impression", "each": "publisher", "rate": 1}
    bounds = ({"at_least": 10}, {"at_least": 1e5}, {"at_most": 1e5})
    assert [quoted(PAGES, fair | bound).fee for bound in bounds] == ["50.00", None, None]
