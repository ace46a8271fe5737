"""An experiment's results, from real workers."""

from collections import Counter

import pytest

from tests.support.cases import FLOOR, NEWS_PLAN, PAIR, TAG, events_of
from tests.support.processes import eventually
from tests.support.site import Clock, Site

DAY = 86_400
NOON = 2_088_763_200.0
OLD = {"name": "old", "share": 0.5, "order": "sent"}


def plan_of(*arms, name="first", **more):
    return NEWS_PLAN | {"receipts": True, "experiment": {"name": name, "arms": [*arms]}} | more


def visit(worker, readers, clicks=lambda reader, arm: True):
    """Returns the number of sessions in each arm."""
    replies = {reader: worker.rank(PAIR | {"reader": reader}) for reader in readers}
    clicked = [reply["receipts"][0] for n, reply in replies.items() if clicks(n, reply["arm"])]
    send(worker, events_of(clicked, "click")["events"])
    return Counter(reply["arm"] for reply in replies.values())


def send(worker, events):
    return worker.http.post("/feedback", json={"events": events}).raise_for_status().json()


def edit(worker, plan):
    worker.admin.put("/admin/plan", json=plan).raise_for_status()


def arms_of(worker, query=""):
    return {arm["name"]: arm for arm in worker.get(f"experiment{query}")["arms"]}


def sessions_of(worker):
    return Counter({name: arm["sessions"] for name, arm in arms_of(worker).items()})


def warnings_of(worker):
    return " ".join(worker.get("experiment")["warnings"])


def test_each_arm_is_compared_with_main(site):
    worker = site.worker(plan_of(OLD), Clock())
    assert arms_of(worker)["old"]["verdict"] == "too_early"
    sessions = visit(worker, range(80), lambda reader, arm: arm == "main" or reader % 4 == 0)
    old, main = arms_of(worker).values()
    clicks = old["signals"]["click"]
    assert sessions_of(worker) == sessions
    assert main["signals"]["click"]["mean"] == 1
    assert clicks["low"] < clicks["difference"] == clicks["mean"] - 1 < clicks["high"] < 0
    assert old["verdict"] == "worse" and old["summary"].startswith("Worse: click")
    assert warnings_of(worker) == ""
    assert worker.get("status")["sessions"] == 80


def test_results_outlast_periods_edits_restarts_folds_and_a_wipe(tmp_path, own_redis):
    clock = Clock(NOON)
    with Site(tmp_path, own_redis.url) as site:
        first, second = (site.worker(plan_of(OLD), clock) for _ in range(2))
        job = site.pricing(clock)
        sessions = visit(first, range(10))
        start = first.get("experiment")["start"]
        first.stop()
        edit(second, plan_of(OLD, expected_sessions=5))
        for days in (1, 40, 500, 1):
            clock.now += days * DAY
            sessions += visit(second, range(10))
            second.get("experiment")
            job.tick(force=True)
        assert site.store.ledger.facts(job.snapshot.plan, clock()).records.index.parts
        second.get("status")
        job.tick(force=True)
        own_redis.client.flushall()
        eventually(lambda: job.tick(force=True) and sessions_of(second) == sessions)
        assert {arm["signals"]["click"]["mean"] for arm in arms_of(second).values()} == {1}
        assert second.get("experiment")["start"] == start
        assert warnings_of(second) == ""


def test_a_late_event_counts_for_the_earlier_experiment_whatever_its_name(site):
    name = f'a:b/"{TAG}'
    clock = Clock(NOON)
    worker = site.worker(plan_of(OLD | {"name": name, "share": 1}, name=name), clock)
    receipts = worker.rank(PAIR)["receipts"][:1]
    clock.now += 60
    edit(worker, plan_of(OLD, name="second"))
    send(worker, events_of(receipts * 2, name)["events"])
    assert arms_of(worker)["old"]["signals"] == {}
    earlier = worker.admin.get("/admin/experiment", params={"name": name}).json()
    assert earlier["arms"][0]["signals"][name]["mean"] == 1
    assert earlier["end"] and earlier["experiments"] == ["second", name]
    edit(worker, NEWS_PLAN)
    for query, words in (("", "name an earlier one"), ("?name=secnod", "did you mean")):
        refusal = worker.admin.get(f"/admin/experiment{query}")
        assert refusal.status_code == 404 and words in refusal.text


def test_a_shadow_run_has_means_and_says_why_it_has_no_differences(site):
    worker = site.worker(plan_of(OLD | {"share": 1}))
    visit(worker, range(5))
    old = arms_of(worker)["old"]
    assert (old["signals"]["click"]["mean"], old["signals"]["click"]["difference"]) == (1, None)
    assert old["verdict"] is None and "main has no readers" in old["summary"]


def test_each_commitment_is_split_among_the_arms(site):
    seen = FLOOR | {"name": "seen", "count": "observed", "where": {}, "each": "publisher"}
    worker = site.worker(plan_of(OLD, commitments=[FLOOR, seen]), Clock())
    worker.push({"a": 500})
    sessions = visit(worker, range(20))
    old, main = (arm["commitments"] for arm in arms_of(worker).values())
    assert main["a"]["delivered"] == pytest.approx(0.1 * sessions["main"])
    assert old["a"]["per_session"] == pytest.approx(0.062)
    assert (old["seen[B]"]["delivered"], old["seen[A]"]["delivered"]) == (sessions["old"], 0)
    assert main["seen[A]"]["observed"] == sessions["main"]
    total = old["a"]["delivered"] + main["a"]["delivered"]
    assert worker.standing("a")["delivered"] == pytest.approx(total)


def test_a_cached_page_counts_by_its_views(site):
    worker = site.worker(plan_of(OLD | {"share": 1}))
    receipts = worker.rank(PAIR | {"max_views": 9})["receipts"]
    for view in "abc":
        send(worker, events_of(receipts, view=view)["events"])
    old = arms_of(worker)["old"]
    assert (old["pages"], old["sessions"], old["signals"]["impression"]["mean"]) == (1, 3, 2)


def test_arms_that_change_under_one_name_are_compared_like_for_like(site):
    clock = Clock(NOON)
    worker = site.worker(plan_of(OLD | {"share": 0.2}, {"name": "gone", "share": 0.1}), clock)
    sessions = visit(worker, range(40), lambda reader, arm: False)
    clock.now += 60
    edit(worker, plan_of(OLD | {"share": 0.8}))
    sessions += visit(worker, range(40))
    arms = arms_of(worker)
    assert sessions_of(worker) == sessions and arms["gone"]["share"] == 0
    assert arms["old"]["signals"]["click"]["mean"] > 2 * arms["main"]["signals"]["click"]["mean"]
    assert arms["old"]["signals"]["click"]["difference"] == 0
    assert "arms were changed" in warnings_of(worker)
    clock.now += 60
    edit(worker, plan_of(OLD | {"order": "random"}))
    assert sessions_of(worker)["old"] == 0


def test_the_results_warn_of_missing_readers_missing_arms_and_dropped_signals(site):
    worker = site.worker(plan_of(OLD, learn={"click": {}}))
    worker.rank(PAIR | {"session_id": "s"})
    assert send(worker, [{"signal": "share"}] * 2)["matched"] == 0
    send(worker, [{"signal": "click", "arm": "old"}] * 3)
    send(worker, [{"signal": f"odd-{n}", "reader": 1} for n in range(24)])
    warnings = warnings_of(worker)
    for words in ('no "reader": 1.', "no arm: 2.", 'but no "reader": 3.', "signals: 4.", "learner"):
        assert words in warnings
    assert len(arms_of(worker)["old"]["signals"]) == 21


def test_the_results_warn_of_an_arm_that_gets_far_less_than_its_share_of_pages(site):
    worker = site.worker(plan_of(OLD))
    arms = {n: worker.rank(PAIR | {"reader": n}, dry_run=True)["arm"] for n in range(150)}
    visit(worker, [reader for reader, arm in arms.items() if arm == "main"])
    assert 'The arm "old" got 0.00% of the pages' in warnings_of(worker)
