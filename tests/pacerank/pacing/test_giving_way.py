import pytest

from pacerank import Plan, solve
from pacerank.plan.periods import DAY
from tests.support.cases import FLOOR, NEWS_PLAN, news, replayed
from tests.support.pacing import steady
from tests.support.site import Clock

RIVALS = [FLOOR | {"name": n, "where": {"publisher": n}, "at_least": 76} for n in "CD"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("rivals", "kept"),
    [
        (RIVALS, "C"),
        (RIVALS[::-1], "D"),
        ([RIVALS[0] | {"max_price": 1_000}, RIVALS[1]], "D"),
    ],
)
def test_solve_replay_and_the_service_give_up_the_same_promise(site, rivals, kept):
    plan = NEWS_PLAN | {"positions": [1], "commitments": rivals}
    solved = solve(news(1000), Plan.from_dict(plan)).commitments
    assert [each.name for each in solved if each.state == "met"] == [kept]
    assert [c.name for c in replayed(steady(1000), plan).commitments if c.kept >= 1] == [kept]
    clock = Clock()
    clock.now = (clock.now // DAY + 1) * DAY
    service = site.worker(plan, clock)
    for request in news(100):
        clock.now += DAY / 1000
        service.rank(request)
    service.get("status")
    prices = site.price_once(clock)
    assert max(prices, key=prices.get) == kept
    other = service.standing(({"C", "D"} - {kept}).pop())
    assert other["chance"] < 0.1 and "gives way" in other["note"]


@pytest.mark.parametrize("pace", ["cheapest", "asap"])
def test_max_cost_holds_whatever_the_pace(pace):
    plan = NEWS_PLAN | {"commitments": [FLOOR | {"at_least": 75, "pace": pace}]}
    free = replayed(steady(1000), plan, "none").objective
    unlimited, limited = (replayed(steady(1000), plan | more) for more in ({}, {"max_cost": "1%"}))
    assert 1 - unlimited.objective / free > 0.02
    assert 0.007 < 1 - limited.objective / free <= 0.01
