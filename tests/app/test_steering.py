"""A live site whose experiment keeps some of its pages from being steered."""

import pytest

from pacerank.parsing import parse_time
from tests.support.cases import FLOOR, NEWS_PLAN, experiment, news, put_plan
from tests.support.site import Clock

MIDNIGHT = parse_time("2036-03-05T00:00Z")
SHADOW = experiment({"share": 1, "order": "sent"})
SMALL_PLAN = NEWS_PLAN | {"expected_sessions": 400, "commitments": [FLOOR | {"at_least": 20}]}


def sent(share, name="trial"):
    return experiment({"share": share, "order": "sent"}, name=name)


def preview(service, plan):
    return service.admin.put("/admin/plan?dry_run=true", json=plan).raise_for_status().json()


def serve(service, job, clock, requests):
    """Serve the requests at the pace of 400 sessions a day."""
    for number, request in enumerate(requests, 1):
        service.rank(request)
        clock.now += 215
        if number % 10 == 0:
            service.get("status")
            job.tick(force=True)


@pytest.mark.long
def test_a_shadow_run_gathers_what_is_needed_to_price_as_soon_as_it_goes_live(site):
    clock = Clock(MIDNIGHT)
    easy = FLOOR | {"name": "easy", "where": {"publisher": "B"}, "at_least": 5}
    plan = SMALL_PLAN | {"commitments": [*SMALL_PLAN["commitments"], easy]}
    service = site.worker(plan | SHADOW, clock)
    job = site.pricing(clock)
    serve(service, job, clock, news(120))
    floor = service.standing("a")
    assert floor["price"] == 0 and "no pages to steer" in floor["note"]
    assert service.standing("easy")["state"] in ("on_track", "met")
    (warning,) = [text for text in service.get("forecast")["warnings"] if "unlikely" in text]
    assert warning.startswith('"a"') and "competes" not in warning
    quote = service.admin.post("/admin/quote", json=plan["commitments"][0]).json()
    assert quote["state"] == "reachable" and "when all pages are steered" in quote["note"]

    service.admin.put("/admin/plan", json=plan).raise_for_status()
    job.tick(force=True)
    assert service.standing("a")["price"] > 0


@pytest.mark.long
def test_an_edit_is_warned_if_the_arms_leave_too_few_pages(site):
    clock = Clock(MIDNIGHT)
    service = site.worker(SMALL_PLAN, clock)
    serve(service, site.pricing(clock), clock, news(110))
    assert not preview(service, SMALL_PLAN | sent(0.2))["warnings"]
    (warning,) = preview(service, SMALL_PLAN | sent(0.99))["warnings"]
    assert '"a" is unlikely to be kept' in warning and "leave 1% of the pages" in warning
    assert not preview(service, SMALL_PLAN | SHADOW | {"commitments": [FLOOR | {"at_least": 2}]})[
        "warnings"
    ]


def test_with_no_sample_only_a_shadow_run_is_warned_of(site):
    service = site.worker(NEWS_PLAN, Clock(MIDNIGHT))
    assert not preview(service, NEWS_PLAN | sent(0.9))["warnings"]
    assert not preview(service, NEWS_PLAN | SHADOW | {"commitments": []})["warnings"]
    (warning,) = preview(service, NEWS_PLAN | SHADOW)["warnings"]
    assert "no pages to steer" in warning


def test_an_edit_of_a_running_experiment_is_warned_of(site):
    old = {"name": "old", "share": 0.3, "order": "sent"}
    plain = {"name": "plain", "share": 0.1, "prices": False}
    service = site.worker(NEWS_PLAN | experiment(old, plain), Clock(MIDNIGHT))

    def warnings(*arms, name="trial"):
        return " ".join(preview(service, NEWS_PLAN | experiment(*arms, name=name))["warnings"])

    assert not warnings(old, plain)
    assert not warnings(old | {"share": 0.5}, name="second")
    assert "moves 30% of the readers" in warnings(old | {"share": 0.5}, plain)
    assert "moves 20% of the readers" in warnings(plain, old)
    assert "moves 10% of the readers" in warnings(old)
    assert 'ranked in "old"' in warnings(old | {"order": "random"}, plain)
    assert "new name" in put_plan(service, **experiment(old))["warnings"][0]


@pytest.mark.parametrize("query", ["", "?dry_run=true"])
def test_an_arm_may_not_rank_by_a_signal_that_no_item_has(site, query):
    def put(signal):
        arm = f"    - name: new\n      share: 5%\n      objective: {signal}\n"
        text = "objective: dwell\nexperiment:\n  name: trial\n  arms:\n" + arm
        return service.admin.put("/admin/plan" + query, content=text)

    service = site.worker(NEWS_PLAN, Clock(MIDNIGHT))
    assert put("newsines").status_code == 200  # there is no sample to tell by
    put_plan(service)
    for request in news(3):
        service.rank(request)
    service.get("status")
    refusal = put("newsines")
    assert refusal.status_code == 422
    assert "plan:7" in refusal.text and "did you mean" in refusal.text
    assert "experiment" not in service.get("plan")
    assert put("newsiness").status_code == put("exposure").status_code == 200
