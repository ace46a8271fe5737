"""One change is taken out of the plan, and the later ones stay."""

import pytest

from tests.support.cases import FLOOR, NEWS_PLAN, put_plan

A = FLOOR | {"id": "order-1"}
B = FLOOR | {"name": "b", "where": {"publisher": "B"}}
C = FLOOR | {"name": "c", "where": {"publisher": "C"}}
EVE = {"start": "2036-12-24", "end": "2036-12-25", "factor": 0}
SALE = {"start": "2036-11-26", "end": "2036-11-27", "factor": 3}


def plan(*commitments, **keys):
    return {"commitments": commitments} | keys


def undo_the_first(site, change, later, **query):
    service = site.worker(NEWS_PLAN | plan(A, B))
    version = put_plan(service, **change)["version"]
    put_plan(service, **later)
    return service, service.admin.post("/admin/plan/undo", json={"version": version}, params=query)


@pytest.mark.parametrize(
    ("change", "later", "wanted"),
    [
        (
            plan(A | {"rate": 2, "per": 10}, B),
            plan(A | {"rate": 2, "per": 10, "name": "z", "at_least": 9}, B),
            plan(A | {"name": "z", "at_least": 9}, B),
        ),
        (plan(A | {"name": "z"}, B), plan(A | {"name": "z"}), plan(A)),
        (plan(A, B | {"signal": "dwell"}), plan(B | {"signal": "dwell"}), plan(B)),
        (plan(A, B, C), plan(B, C | {"at_least": 1}), plan(B)),
        (plan(B), plan(B, C), plan(A, B, C)),
        (plan(B, A), plan(B, C, A), plan(A, C, B)),
        (plan(A, B, currency="EUR"), plan(currency="EUR"), plan()),
        (plan(A, B, traffic=[EVE]), plan(A, B, traffic=[EVE, SALE]), plan(A, B, traffic=[SALE])),
        (plan(A, B, traffic=[EVE]), plan(A, traffic=[EVE]), plan(A)),
    ],
)
def test_a_change_is_undone_and_the_later_one_stays(site, change, later, wanted):
    service, reply = undo_the_first(site, change, later)
    reply.raise_for_status()
    assert service.get("audit")["audit"][0]["what"] == "Undid the change of version 2."
    undone = service.get("plan")
    put_plan(service, **wanted)
    assert undone == service.get("plan")


@pytest.mark.parametrize(
    ("change", "later", "words"),
    [
        (plan(A | {"at_least": 1}, B), plan(A | {"at_least": 2}, B), 'at_least of "a" was changed'),
        (plan(A | {"at_least": 1}, B), plan(B), '"a" was removed'),
        (plan(B), plan(B, A), '"a" was added again'),
        (plan(A, B, traffic=[EVE]), plan(A, B, traffic=[EVE | {"factor": 2}]), "known day"),
    ],
)
def test_an_undo_is_refused_if_a_later_change_depends_on_the_undone_one(site, change, later, words):
    _, reply = undo_the_first(site, change, later)
    assert reply.status_code == 422 and words in reply.json()["detail"]


def test_a_dry_run_a_stale_undo_and_one_of_the_first_plan_change_nothing(site):
    service, reply = undo_the_first(site, plan(B), plan(B, C), dry_run=True)
    assert [change["name"] for change in reply.json()["changes"]] == ["a"]
    for body, status in (({"version": 2, "if_version": 2}, 409), ({"version": 1}, 404)):
        assert service.admin.post("/admin/plan/undo", json=body).status_code == status
    assert service.get("prices")["version"] == 3


def test_with_no_version_the_latest_change_is_undone(site):
    service, _ = undo_the_first(site, plan(B), plan(B, C), dry_run=True)
    reply = service.admin.post("/admin/plan/undo", json={}).json()
    assert [commitment["name"] for commitment in reply["commitments"]] == ["b"]
