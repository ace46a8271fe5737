"""A page that is ranked once and shown many times."""

import json

import msgspec
import pytest

from pacerank.sessions.forms import with_columns
from tests.support.cases import PAIR, SEEN_PLAN, events_of

CACHED = PAIR | {"max_views": 3}


def send(service, receipts, signal="impression", route="/events", **more):
    body = events_of(receipts, signal, **more)
    return service.http.post(route, json=body).raise_for_status().json()


def delivered(*hosts):
    statuses = [host.get("status") for host in hosts]
    return {each["name"]: each["delivered"] for each in statuses[-1]["commitments"]}


def outcomes(service):
    metrics = service.metrics().items()
    return {k[1]: v for k, v in metrics if v and k[0] == "pacerank_feedback_events_total"}


@pytest.mark.parametrize("route", ["/events", "/feedback"])
def test_a_receipt_counts_once_for_each_signal_and_view_up_to_its_limit_on_any_host(site, route):
    hosts = [site.worker(SEEN_PLAN) for _ in range(2)]
    receipts = hosts[0].rank(CACHED)["receipts"]
    for view in range(1, 6):
        for host in hosts:
            for signal in ("impression", "click", "exposure"):
                send(host, receipts * 2, signal, route, view=f"view-{view}")
        views = min(view, 3)
        expected = {"impression": views, "click": views, "exposure": 0.62 * views}
        assert delivered(*hosts) == pytest.approx(expected)


def test_a_view_beyond_the_limit_counts_for_no_signal_so_that_rates_stay_true(site):
    service = site.worker(SEEN_PLAN)
    receipts = service.rank(CACHED)["receipts"][1:]
    for view in "abcd":
        send(service, receipts, view=view)
    for view in "ccd":
        send(service, receipts, "click", view=view)
    assert delivered(service)["click"] == 1
    assert outcomes(service) == {"counted": 4, "repeated": 1, "over_max_views": 2}


@pytest.mark.parametrize("more", [{}, {"max_views": 1}, {"max_views": None}])
def test_a_page_that_is_not_cached_ignores_views(site, more):
    service = site.worker(SEEN_PLAN)
    receipts = service.rank(PAIR | more)["receipts"]
    for view in ("a", "b", ["bad"], "x" * 201):
        assert send(service, receipts, view=view)["rejected"] == 0
    assert delivered(service)["impression"] == 1


def test_events_with_no_view_are_one_view(site):
    service = site.worker(SEEN_PLAN)
    receipts = service.rank(CACHED)["receipts"]
    for more in ({}, {"view": None}, {"view": ""}, {"view": "a"}, {}):
        send(service, receipts, **more)
    assert delivered(service)["impression"] == 2


@pytest.mark.parametrize("route", ["/events", "/feedback"])
@pytest.mark.parametrize("bad", ["7", "1e999", "[]", "true", json.dumps("x" * 201)])
def test_a_bad_view_rejects_its_event_alone(site, route, bad):
    service = site.worker(SEEN_PLAN)
    receipt = service.rank(CACHED)["receipts"][1]
    good = json.dumps("é" * 200)
    events = [f'{{"receipt":"{receipt}","signal":"click","view":{view}}}' for view in (bad, good)]
    reply = service.http.post(route, content='{"events":[' + ",".join(events) + "]}").json()
    assert (reply["accepted"], reply["rejected"], delivered(service)["click"]) == (1, 1, 1)
    assert service.metrics()["pacerank_events_rejected_total", "view"] == 1


def forms_of(request):
    """Keywords for a POST of each form."""
    for form in (request, with_columns(request)):
        yield {"content": msgspec.json.encode(form)}
        packed = {"content-type": "application/msgpack"}
        yield {"content": msgspec.msgpack.encode(form), "headers": packed}


def test_every_form_of_a_request_can_be_cached(site):
    service = site.worker(SEEN_PLAN | {"bad_items": "skip"})
    with_a_bad_item = {"json": CACHED | {"items": [{"id": []}, *PAIR["items"]]}}
    for pages, form in enumerate([*forms_of(CACHED), with_a_bad_item], 1):
        decode = msgspec.msgpack.decode if "headers" in form else msgspec.json.decode
        receipts = decode(service.http.post("/rank", **form).content)["receipts"]
        for view in "abcd":
            send(service, receipts, view=view)
        assert delivered(service)["impression"] == 3 * pages


@pytest.mark.parametrize("bad", [0, -1, 1_000_001, 2.5, "3", True])
def test_a_bad_max_views_is_named_in_every_form(site, bad):
    service = site.worker(SEEN_PLAN | {"bad_items": "skip"})
    for form in forms_of(PAIR | {"max_views": bad}):
        reply = service.http.post("/rank", **form)
        assert reply.status_code == 422 and reply.json()["detail"].startswith("max_views: ")


def test_a_dry_run_of_a_cached_page_counts_nothing(site):
    service = site.worker(SEEN_PLAN)
    assert send(service, service.rank(CACHED, dry_run=True)["receipts"], view="a")["rejected"] == 2


def test_the_slots_table_has_the_share_of_views_that_saw_each_slot(site):
    hosts = [site.worker(SEEN_PLAN) for _ in range(2)]
    receipts = hosts[0].rank(PAIR | {"max_views": 100})["receipts"]
    for view, seen in enumerate([receipts, receipts[:1], receipts[:1], receipts[1:]]):
        for host in hosts:
            send(host, seen, view=str(view))
    hosts[0].rank(PAIR)  # a page that is not cached has one view, though nobody saw it
    hosts[0].get("status")
    slots = hosts[1].get("status")["slots"]
    found = [(each["ranked"], each["views"], each["seen"], each["seen_share"]) for each in slots]
    assert found == [(2, 5, 3, 0.6), (2, 5, 2, 0.4)]
