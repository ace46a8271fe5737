import json
import time
import uuid

import pytest

from pacerank import Plan, solve
from tests.support.cases import FLOOR, NEWS_PLAN, PAIR, news
from tests.support.processes import TOKEN, Site, eventually


@pytest.fixture(scope="module")
def running(tmp_path_factory, shared_redis):
    with Site(tmp_path_factory.mktemp("site"), shared_redis.url, uuid.uuid4().hex) as site:
        yield site.serve(NEWS_PLAN)


@pytest.fixture
def service(running):
    """With a commitment that nothing has been delivered to."""
    put_plan(running, FLOOR | {"where": {"publisher": ["A", uuid.uuid4().hex]}})
    running.admin.delete("/admin/prices/hold")
    return running


def put_plan(service, *commitments, **fields):
    plan = NEWS_PLAN | {"commitments": commitments} | fields
    return service.admin.put("/admin/plan", json=plan).raise_for_status().json()


def test_nothing_under_admin_answers_without_the_token(service):
    paths = service.http.get("/openapi.json").json()["paths"]
    routes = [
        (method, path) for path in paths if path.startswith("/admin") for method in paths[path]
    ]
    assert len(routes) == 10
    for method, path in routes:
        for headers in (
            {},
            {"authorization": "Bearer "[:6]},
            {"authorization": b"Bearer \xff"},
            {"authorization": TOKEN},
        ):
            assert service.http.request(method, path, headers=headers).status_code == 401
    assert TOKEN not in service.log.read_text() + service.http.get("/metrics").text


def test_with_no_admin_token_the_routes_refuse_and_a_client_token_guards_ranking(site):
    service = site.serve(NEWS_PLAN, PACERANK_ADMIN_TOKEN=None, PACERANK_CLIENT_TOKEN="c")
    assert service.admin.get("/admin/status").status_code == 403
    for path, body in (("/rank", PAIR), ("/feedback", {"events": []})):
        assert service.http.post(path, json=body).status_code == 401
        assert service.admin.post(path, json=body).status_code == 401
        assert (
            service.http.post(path, json=body, headers={"authorization": "Bearer c"}).status_code
            == 200
        )


@pytest.mark.parametrize(
    ("path", "body", "message"),
    [
        ("prices", '{"prices": {"aa": 1}}', 'no commitment "aa"; did you mean "a"?'),
        ("prices", '{"prices": {"a": NaN}}', "a: NaN"),
        ("prices", '{"prices": {"a": "1"}}', "prices.a"),
        ("prices", '{"prices": {}, "hold_second": 1}', "hold_second"),
        ("plan", "objective: dwell\nperod: day", "plan:2: perod"),
        (
            "plan",
            json.dumps(NEWS_PLAN | {"commitments": [FLOOR | {"name": n} for n in range(1001)]}),
            "limit of 1000",
        ),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_change_publishes_nothing(service, path, body, message):
    before = service.get("prices")
    reply = service.admin.put(f"/admin/{path}", content=body)
    assert reply.status_code == 422 and message in reply.json()["detail"]
    assert service.get("prices") == before


def test_pushes_history_and_rollback(service):
    put_plan(service, FLOOR, FLOOR | {"name": "b"})
    first = service.push({"a": 20, "b": 1})
    second = service.push({"a": 0}, if_version=first["version"])
    assert (
        second["prices"] == {"a": 0, "b": 1} and second["held"] and second == service.get("prices")
    )
    assert (
        service.admin.put(
            "/admin/prices", json={"prices": {}, "if_version": first["version"]}
        ).status_code
        == 409
    )
    assert service.get("prices/history")["history"][:2] == [second, first]
    back = service.admin.post("/admin/prices/rollback", json={"version": first["version"]}).json()
    assert (back["prices"], back["version"], back["held"]) == (
        first["prices"],
        second["version"] + 1,
        True,
    )
    assert (
        service.rank(PAIR)["ranking"] == [2, 1] and service.metrics()["pacerank_hold_seconds"] > 0
    )
    assert service.admin.post("/admin/prices/rollback", json={"version": 10**9}).status_code == 404
    assert not service.admin.delete("/admin/prices/hold").json()["held"]
    assert service.push({"a": 1}, hold_seconds=0.5)["held"]
    eventually(lambda: not service.get("prices")["held"])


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


def test_periods_start_over_and_a_flight_outlasts_them(site):
    now = time.time()
    flights = [
        FLOOR | {"name": "long", "start": now - 60, "end": now + 600},
        FLOOR | {"name": "later", "start": now + 600, "end": now + 900},
    ]
    service = site.serve(NEWS_PLAN | {"period": "1s", "commitments": [FLOOR, *flights]})
    for _ in range(2):
        service.rank(PAIR)
        eventually(lambda: service.get("status")["sessions"] == 0)
    assert service.standing("a")["delivered"] == 0
    assert service.standing("long")["delivered"] == pytest.approx(2 * 0.062)
    assert (service.standing("later")["delivered"], service.standing("later")["state"]) == (
        0,
        "inactive",
    )


def test_a_restarted_replica_does_not_undo_a_new_plan(site):
    first = site.serve(NEWS_PLAN)
    changed = put_plan(first, FLOOR | {"at_least": 1})
    assert site.serve(NEWS_PLAN).get("plan") == changed
    site.serve(NEWS_PLAN | {"period": "week"})
    eventually(lambda: first.get("plan")["period"] == "week")


def test_feedback_counts_each_id_once_across_workers(site):
    observed = FLOOR | {"count": "observed"}
    share = observed | {
        "name": "share",
        "measure": "share",
        "at_least": 0.5,
        "when": {"country": "NO"},
    }
    service = site.serve(NEWS_PLAN | {"commitments": [observed, share]}, workers=2)
    click = {"signal": "click", "attributes": {"publisher": "A"}}
    events = [
        click | {"id": "e1", "context": {"country": "NO"}},
        click | {"id": 2, "value": 2},
        click
        | {
            "id": "other",
            "value": 3,
            "attributes": {"publisher": "B"},
            "context": {"country": "NO"},
        },
        click | {"id": "dwell", "signal": "dwell"},
        click | {"id": "old", "time": time.time() - 86400},
    ]
    for _ in range(8):
        service.http.post(
            "/feedback", json={"events": events}, headers={"connection": "close"}
        ).raise_for_status()
    refused = service.http.post("/feedback", json={"events": [click, click | {"time": "soon"}]})
    assert refused.status_code == 422 and "events[1].time" in refused.json()["detail"]
    service.http.post("/feedback", json={"events": [click]})
    service.rank(PAIR)
    eventually(lambda: service.metrics()["pacerank_feedback_events_total", "repeated"] == 7 * 4)
    eventually(
        lambda: (
            (service.standing("a")["delivered"], service.standing("a")["predicted"]) == (4, 0.062)
        )
    )
    assert service.standing("share")["delivered"] == 0.25


def test_a_live_quote_is_the_difference_of_two_solves(site):
    service, requests = site.serve(NEWS_PLAN), news(250)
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


def test_the_sample_is_bounded_weighted_and_anonymous(site):
    service = site.serve(NEWS_PLAN, "--sample-size", 100)
    for number in range(600):
        service.rank(PAIR | {"session_id": f"reader-{number}"})

    def sample():
        return site.store.sample.read(Plan.from_dict(NEWS_PLAN)).table

    eventually(lambda: sample().weights.sum() == pytest.approx(600))
    assert len(sample()) < 400 and set(sample().session_ids) == {None}
