"""A page that is ranked once and shown many times."""

import json
import struct
from collections import Counter
from itertools import product

import msgspec
import pytest

from app.parts.events import pending
from app.parts.learning import WorkerLearning
from app.parts.receipts.seal import Seal
from pacerank.ranking.served import Lesson, Sighting
from pacerank.sessions.forms import with_columns
from tests.support.cases import PAIR, SEEN_PLAN, events_of
from tests.support.processes import eventually
from tests.support.seller import DAILY, Seller
from tests.support.site import Clock, Site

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
def test_a_bad_max_views_is_refused_in_every_form_of_a_request(site, bad):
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


def test_each_view_is_billed_though_the_plan_is_edited_while_the_page_is_cached(site):
    deal = DAILY | {"count": "observed"}
    seller = Seller(site, deal, receipts=True)
    item = {"id": 1, "signals": {"dwell": 1}, "attributes": {"campaign": "spring"}}
    receipts = seller.host.rank({"items": [item], "max_views": 5})["receipts"]
    for view in "abc":
        send(seller.host, receipts, view=view)
    seller.edit(deal | {"at_least": 200})
    for view in "cdefg":
        send(seller.host, receipts, view=view)
    seller.wait(1)
    seller.run_the_job()
    assert seller.total() == 5
    assert seller.invoice()["total"] == "5.00"


def test_views_fill_an_observed_hard_cap(site):
    cap = {"name": "cap", "signal": "impression", "count": "observed", "hard": True}
    cap |= {"where": {"publisher": "A"}, "at_most": 3}
    service = site.worker(SEEN_PLAN | {"commitments": [cap]}, Clock())
    eventually(lambda: service.rank(PAIR)["ranking"] == [1, 2])
    receipts = service.rank(CACHED)["receipts"]
    for view in "abc":
        send(service, receipts, view=view)
    assert service.standing("cap")["delivered"] == 3
    eventually(lambda: service.rank(PAIR)["ranking"] == [1])


def test_a_holdout_compares_events_by_view(site):
    service = site.worker(SEEN_PLAN | {"holdout": "50%"})
    for reply in (service.rank(CACHED | {"reader": n}) for n in range(8)):
        for view in "abc" if reply.get("holdout") else "ab":
            send(service, reply["receipts"], view=view)
    seen = service.get("status")["holdout"]["signals"]["impression"]
    assert (seen["shaped"], seen["held_out"]) == (2, 2)


def test_each_view_of_a_cached_page_is_learned_from_once(site, monkeypatch):
    taught = []
    monkeypatch.setattr(WorkerLearning, "read_events", lambda _, events: taught.extend(events))
    service = site.worker(SEEN_PLAN | {"learn": {"click": {}}})
    receipts = service.rank(CACHED)["receipts"][1:]
    for view in "aabcd":
        send(service, receipts, view=view)
        send(service, receipts, "click", view=view)
    service.get("status")
    kinds = Counter(type(event.lesson) for event in taught if event.lesson)
    assert kinds == {Lesson: 3, Sighting: 3}


def test_after_a_wipe_repeats_stay_repeats_and_the_limit_does_not_start_over(
    tmp_path, own_redis, monkeypatch
):
    monkeypatch.setattr(pending, "WAIT_FOR_OTHERS", 0)  # the test waits for both itself
    with Site(tmp_path, own_redis.url) as site:
        hosts = [site.worker(SEEN_PLAN) for _ in range(2)]
        receipts = hosts[0].rank(CACHED)["receipts"]
        for host, view in zip(hosts, "ab"):
            send(host, receipts, view=view)
        assert delivered(*hosts)["impression"] == 2
        own_redis.client.flushall()
        eventually(lambda: len(own_redis.client.keys("*:events:2:batch:*")) == len(hosts))
        for views, total in (("ab", 2), ("cde", 3)):
            for host, view in product(hosts, views):
                send(host, receipts, view=view)
            eventually(lambda: not any(host.app.worker.events.pending for host in hosts))
            assert sum(outcomes(host)["counted"] for host in hosts) == 2 * total


def test_release_0_3_takes_a_cached_pages_receipt_for_that_of_a_dry_run(site):
    service = site.worker(SEEN_PLAN, receipt_keys="a-secret-of-some-length")
    seal = Seal([b"a-secret-of-some-length"], service.app.settings.namespace)
    for request, is_rejected in ((PAIR, False), (CACHED, True)):
        _, content = seal.open(service.rank(request)["receipts"][0])
        assert struct.unpack_from("<IddI??IB", content)[5] is is_rejected  # as 0.3 reads it
