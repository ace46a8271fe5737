import pytest

from pacerank import Plan, solve
from tests.support.cases import FLOOR, NEWS_PLAN, PAIR, news, put_plan
from tests.support.processes import eventually


def test_a_commitment_that_stays_keeps_its_delivery(service):
    (own,) = service.get("plan")["commitments"]
    service.rank(PAIR)
    put_plan(
        service, FLOOR | {"name": "new"}, own | {"at_least": 0.01}, period="month", timezone="UTC"
    )
    assert service.standing("new")["delivered"] == 0
    service.rank(PAIR)
    assert service.standing("a")["delivered"] == pytest.approx(2 * 0.062)
    assert service.standing("a")["state"] == "met"
    put_plan(service, own | {"where": {"publisher": "B"}})
    assert service.standing("a")["delivered"] == 0


def test_a_restarted_replica_does_not_undo_a_new_plan(site):
    first = site.worker(NEWS_PLAN)
    changed = put_plan(first, FLOOR | {"at_least": 1})
    assert site.worker(NEWS_PLAN).get("plan") == changed
    site.worker(NEWS_PLAN | {"period": "week"})
    eventually(lambda: first.get("plan")["period"] == "week")


def test_a_live_quote_is_the_difference_of_two_solves(site):
    service, requests = site.worker(NEWS_PLAN), news(250)
    proposed = FLOOR | {"name": "b", "where": {"publisher": "B"}}
    assert service.admin.post("/admin/quote", json=proposed).status_code == 409
    assert "at_leest" in service.admin.post("/admin/quote", json={"at_leest": 1}).json()["detail"]
    for request in requests:
        service.rank(request)
    eventually(lambda: service.metrics()["pacerank_sample_logged_total"] == 250)
    quote = service.admin.post("/admin/quote", json={"commitment": proposed}).json()
    before, after = (
        solve(requests, Plan.from_dict(NEWS_PLAN | {"commitments": c}))
        for c in ([FLOOR], [FLOOR, proposed])
    )
    assert quote["cost"] == pytest.approx(4 * (before.objective - after.objective), rel=1e-4)
    assert service.get("prices")["version"] == 1
