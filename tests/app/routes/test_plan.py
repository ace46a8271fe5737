import io
import time

import pytest

from pacerank import Plan, solve
from tests.support.cases import FLOOR, NEWS_PLAN, PAIR, news, put_plan
from tests.support.processes import TOKEN, eventually


def test_a_commitment_that_stays_keeps_its_delivery(service):
    (staying,) = service.get("plan")["commitments"]
    service.rank(PAIR)
    put_plan(
        service,
        FLOOR | {"name": "new"},
        staying | {"at_least": 0.01},
        period="month",
        timezone="UTC",
    )
    assert service.standing("new")["delivered"] == 0
    service.rank(PAIR)
    assert service.standing("a")["delivered"] == pytest.approx(2 * 0.062)
    assert service.standing("a")["state"] == "met"
    put_plan(service, staying | {"where": {"publisher": "B"}})
    assert service.standing("a")["delivered"] == 0


def test_a_restarted_replica_does_not_undo_a_new_plan(site):
    first = site.worker(NEWS_PLAN)
    changed = put_plan(first, FLOOR | {"at_least": 1})
    assert site.worker(NEWS_PLAN).get("plan")["commitments"] == changed["commitments"]
    site.worker(NEWS_PLAN | {"period": "week"})
    eventually(lambda: first.get("plan")["period"] == "week")


@pytest.mark.long
def test_a_live_quote_is_the_difference_of_two_solves(site):
    service = site.worker(NEWS_PLAN)
    requests = news(250)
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


CAP = {"name": "cap", "signal": "impression", "where": {"publisher": "A"}, "at_most": 900}


def changes(reply):
    return [tuple(each.values()) for each in reply["changes"]]


def test_a_commitment_with_an_id_keeps_its_delivery_through_edits_until_its_signal_changes(site):
    service = site.worker(NEWS_PLAN | {"commitments": [CAP]})
    now = time.time()
    service.rank(PAIR)
    edited = CAP
    sent = 1
    for edit in (
        {"id": "order-1", "where": {"publisher": ["A", "C"]}},
        {"name": "renamed"},
        {"start": now - 60, "end": now + 600},
        {"start": now - 30},
        {"start": None, "end": None},
    ):
        edited = edited | edit
        assert changes(put_plan(service, edited)) == [(edited["name"], "changed", "kept")]
        service.rank(PAIR)
        assert service.standing(edited["name"])["delivered"] == (sent := sent + 1)
    assert changes(put_plan(service, edited, CAP)) == [("cap", "added", "reset")]
    assert service.standing("cap")["delivered"] == 0
    assert changes(put_plan(service, edited | {"signal": "click"}))[0] == (
        "renamed",
        "changed",
        "reset",
    )


def test_a_dry_run_says_what_would_change_and_go_wrong(site):
    service = site.worker(NEWS_PLAN | {"commitments": [CAP, FLOOR]})
    for request in news(50):
        service.rank(request)
    commitments = [
        CAP | {"where": {"publisher": ["A", "B"]}},
        FLOOR | {"name": "typo", "where": {"publisher": "b"}},
        FLOOR | {"name": "greedy", "where": {"publisher": "B"}, "at_least": 1e6},
    ]
    before = service.get("plan")
    body = NEWS_PLAN | {"commitments": commitments}
    reply = service.admin.put("/admin/plan?dry_run=true", json=body).json()
    assert changes(reply) == [
        ("cap", "changed", "reset"),
        ("typo", "added", "reset"),
        ("greedy", "added", "reset"),
        ("a", "removed", "reset"),
    ]
    reset, typo, greedy = reply["warnings"]
    assert 'resets "cap"' in reset and 'did you mean "B"?' in typo and "cannot be kept" in greedy
    assert service.admin.put("/admin/plan?dryrun=true", json=body).status_code == 422
    assert service.get("plan") == before
    assert (
        service.admin.put("/admin/plan", json=reply).json()["commitments"] == reply["commitments"]
    )


def test_a_stale_if_version_is_refused_and_a_listed_plan_can_be_rolled_back_to(site):
    service = site.worker(NEWS_PLAN)
    service.rank(PAIR)
    service.push({"a": 1})

    def put(version):
        return service.admin.put(
            f"/admin/plan?if_version={version}", json=NEWS_PLAN | {"commitments": []}
        )

    assert [put(version).status_code for version in (9, 1, 2)] == [409, 200, 409]
    assert [
        (each["version"], changes(each)) for each in service.get("plan/history")["history"]
    ] == [
        (3, [("a", "removed", "reset")]),
        (1, [("a", "added", "reset")]),
    ]
    assert service.admin.post("/admin/plan/rollback", json={"version": 99}).status_code == 404
    service.admin.post("/admin/plan/rollback", json={"version": 1}).raise_for_status()
    assert service.standing("a")["delivered"] == 0.062


def test_the_commands_apply_pause_and_resume_change_the_live_plan(site, cli, monkeypatch):
    service = site.worker(NEWS_PLAN)
    name = "a/b?"
    monkeypatch.setenv("PACERANK_ADMIN_TOKEN", TOKEN)
    monkeypatch.setenv("PACERANK_URL", service.url)
    monkeypatch.setattr("sys.stdin", io.StringIO("n\n"))
    path = site.plan_file(NEWS_PLAN | {"commitments": [FLOOR | {"name": name}]})
    shown = cli("apply", path, "--dry-run", as_json=False)
    assert "Renaming" in shown
    assert '"a/b?" is added, with signal "click"' in shown
    with pytest.raises(SystemExit, match="nothing was published"):
        cli("apply", path)
    assert cli("apply", path, "--yes")["version"] == 2
    service.push({name: 20})
    service.rank(PAIR)
    cli("pause", name)
    assert service.rank(PAIR)["ranking"] == [1, 2]
    paused = service.standing(name)
    assert (paused["state"], paused["price"], paused["delivered"]) == (
        "paused",
        0,
        pytest.approx(0.162),
    )
    cli("resume", name)
    assert service.standing(name)["state"] != "paused"
    with pytest.raises(SystemExit, match="404"):
        cli("pause", "nobody")
