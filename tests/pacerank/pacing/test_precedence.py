"""Which deal gives way over whole flights. A day has 100 pages of one slot."""

import pytest

from pacerank.offline.generated import A_MONDAY
from pacerank.plan.periods import DAY
from pricing_job import pricer
from tests.support.cases import news
from tests.support.pacing import days_of_traffic, deal, one_slot, paced
from tests.support.processes import eventually
from tests.support.site import Clock

pytestmark = pytest.mark.long

# In each case, the last deal cannot be kept beside those before it.
OVERSOLD = {
    "smaller": [deal("signed", "A", 170, (0, 2)), deal("late", "B", 60, (0, 2))],
    "larger, on more items": [
        deal("signed", "A", 60, (0, 2)),
        deal("late", ["B", "C"], 170, (0, 2)),
    ],
    "starts sooner": [deal("signed", "A", 160, (1, 3)), deal("late", "B", 170, (0, 2))],
    "takes the days that the signed one has left": [
        deal("first", "C", 80, (1, 2)),
        deal("signed", "A", 85, (0, 2)),
        deal("late", "B", 52, (0, 1)),
    ],
}


@pytest.mark.parametrize("case", OVERSOLD)
def test_in_a_replay_the_later_deal_gives_way(case):
    deals = OVERSOLD[case]
    _, got = paced(days_of_traffic([100] * 4), one_slot(*deals))
    assert [each["name"] for each in deals if got[each["name"]].sum() < each["at_least"]] == [
        "late"
    ]


def test_a_later_deal_does_not_give_way_to_one_that_can_wait():
    plan = one_slot(deal("signed", "A", 150, (0, 3)), deal("late", "B", 75, (0, 1)))
    _, got = paced(days_of_traffic([100] * 4), plan)
    assert got["signed"].sum() >= 150 and got["late"].sum() >= 75


@pytest.mark.parametrize("case", ["smaller", "takes the days that the signed one has left"])
def test_on_a_running_site_the_later_deal_gives_way(site, monkeypatch, case):
    monkeypatch.setattr(pricer, "_PLANNING", None)  # so that no price depends on a thread's speed
    deals = OVERSOLD[case]
    clock = Clock(A_MONDAY)
    service = site.worker(one_slot(*deals, expected_sessions=100), clock)
    job = site.pricing(clock)

    def has_logged(pages):
        service.get("status")
        return service.metrics()["pacerank_sample_logged_total"] == pages

    delivered = {}
    for number, request in enumerate(news(200)):
        clock.now = A_MONDAY + (number + 0.5) * DAY / 100
        if number % 4 == 0 or number % 100 > 90:
            eventually(lambda pages=number: has_logged(pages))
            job.tick(force=True)
            service.get("status")  # this takes the new prices
        service.rank(request)
        if number % 100 == 99:
            flying = [
                each for each in service.get("status")["commitments"] if each["state"] != "inactive"
            ]
            delivered |= {each["name"]: each["delivered"] for each in flying}
    assert [each["name"] for each in deals if delivered[each["name"]] < each["at_least"]] == [
        "late"
    ]
