"""Receipts, from `/rank` to the ledger."""

import base64
import re
import signal

import msgspec
import numpy as np
import pytest

from pacerank.parsing import parse_time
from pacerank.sessions.forms import with_columns
from tests.support.cases import PAIR, SEEN_PLAN, events_of, news
from tests.support.processes import eventually
from tests.support.site import Clock, Site

NOON = parse_time("2036-03-07T12:00Z")
OLD = "an-old-secret-of-some-length"
NEW = "a-new-secret-of-some-length"


def send(service, receipts, signal="impression", **more):
    body = events_of(receipts, signal, **more)
    return service.http.post("/feedback", json=body).raise_for_status().json()


def rejected(service):
    metrics = service.metrics().items()
    return {k[1]: v for k, v in metrics if v and k[0] == "pacerank_events_rejected_total"}


def test_a_receipt_counts_once_for_each_signal_on_any_host_and_after_a_restart(site):
    first = site.worker(SEEN_PLAN)
    second = site.worker(SEEN_PLAN)
    receipts = first.rank(PAIR)["receipts"]
    first.stop()
    for host in (second, second, site.worker(SEEN_PLAN)):
        assert send(host, receipts * 2)["accepted"] == 4
        send(host, receipts, "click")
        delivered = {each["name"]: each["delivered"] for each in host.get("status")["commitments"]}
        assert delivered == {"impression": 1, "click": 1, "exposure": 0.62}


def test_a_plan_without_receipts_gives_none(site):
    assert "receipts" not in site.worker(SEEN_PLAN | {"receipts": False}).rank(PAIR)


def test_every_form_of_a_request_gives_receipts_that_count_alike(site):
    rating = {"name": "r", "signal": "impression", "count": "observed", "at_least": 1}
    rating |= {"where": {"rating": {"at_least": 2}, "tags": "x"}, "when": {"country": 47}}
    service = site.worker(SEEN_PLAN | {"commitments": [rating], "bad_items": "skip"})
    items = [
        {"id": n, "signals": {"dwell": n}, "attributes": {"rating": n + 0.5, "tags": ["y", "x"]}}
        for n in range(3)
    ]
    request = {"items": items, "context": {"country": 47.0}}
    forms = [request, with_columns(request)]
    replies = [service.rank(each) for each in [*forms, request | {"items": [{"id": []}, *items]}]]
    packed = {"content-type": "application/msgpack"}
    for body in map(msgspec.msgpack.encode, forms):
        reply = service.http.post("/rank", content=body, headers=packed)
        replies.append(msgspec.msgpack.decode(reply.content))
    lists = [{"id": n, "signals": {"dwell": [-1.0] * 10}} for n in range(3, 11_000)]
    heavy = site.worker(max_items=20_000).rank(request | {"items": [*items, *lists]})
    for count, reply in enumerate([*replies, heavy], 1):
        assert len(reply["receipts"]) == len(reply["ranking"])
        send(service, reply["receipts"][1:])
        assert service.standing("r")["delivered"] == count - 1
        send(service, reply["receipts"][:1])
        assert service.standing("r")["delivered"] == count


def test_a_receipt_is_short_safe_text_that_reveals_nothing_of_its_item(site):
    where = {"publisher": "Harbour Post", "section": "politics", "campaign": "spring-sale"}
    floor = SEEN_PLAN["commitments"][0] | {"where": where}
    service = site.worker(SEEN_PLAN | {"commitments": [floor]})
    items = [PAIR["items"][0] | {"id": "x" * 36, "attributes": where}, PAIR["items"][1]]
    receipts = [each for _ in range(2) for each in service.rank({"items": items})["receipts"]]
    assert len(set(receipts)) == 4 and all(re.fullmatch(r"[\w-]{196}", each) for each in receipts)
    blocks = [
        base64.urlsafe_b64decode(each)[n : n + 8] for each in receipts for n in range(15, 139, 8)
    ]
    assert len(set(blocks)) == len(blocks)
    for size, are_alike in ((160, True), (5000, False)):
        long = {"items": [items[0] | {"attributes": {"section": "x" * size}}, items[1]]}
        receipts = service.rank(long)["receipts"]
        assert (len(receipts[0]) == len(receipts[1])) == are_alike
        assert send(service, receipts)["accepted"] == 2
    assert [slot["seen"] for slot in service.get("status")["slots"]] == [2, 2]
    assert service.rank({"items": []})["receipts"] == []


def test_a_bad_receipt_counts_nothing_and_spoils_no_other(site, tmp_path, shared_redis):
    clock = Clock(NOON)
    service = site.worker(SEEN_PLAN, clock, event_memory=3600, receipt_keys=OLD)
    with Site(tmp_path, shared_redis.url, "another-site") as other:
        foreign = other.worker(SEEN_PLAN, clock, receipt_keys=OLD).rank(PAIR)["receipts"][1]
    expired = service.rank(PAIR)["receipts"][1]
    clock.now += 3600
    good, dry = (service.rank(PAIR, dry_run=dry)["receipts"][1] for dry in (False, True))
    altered = [good[:n] + "AB"[good[n] == "A"] + good[n + 1 :] for n in range(4, len(good))]
    cut = [good[:-1], good[:-4], good[4:], good + "AAAA", good + "=", f" {good}", "", "é" * 196]
    reply = send(service, [*altered, *cut, foreign, expired, dry, good])
    assert (reply["accepted"], service.standing("impression")["delivered"]) == (1, 1)
    causes = {"unreadable": len(altered + cut), "foreign": 1, "expired": 1, "dry_run": 1}
    assert rejected(service) == causes
    assert send(site.worker(SEEN_PLAN, clock, receipt_keys=OLD), [expired])["rejected"] == 1


def test_a_receipt_counts_in_its_pages_period_and_through_an_edit(site):
    clock = Clock(NOON)
    service = site.worker(SEEN_PLAN | {"surfaces": {"side": {}}, "holdout": "50%"}, clock)
    replies = [service.rank(PAIR | {"surface": "side", "reader": n}) for n in range(8)]
    clock.now += 86400
    other = {"name": "b", "signal": "click", "where": {"topic": "x"}, "at_least": 1}
    edited = {"commitments": [other, *SEEN_PLAN["commitments"][::-1]], "receipts": False}
    service.admin.put("/admin/plan", json=SEEN_PLAN | edited | {"positions": [1, 1]})
    for reply in replies:
        send(service, reply["receipts"])
    assert service.standing("impression")["delivered"] == 0
    rows = {row["name"]: row["delivered"] for row in service.get("history")["history"]}
    assert rows == {"impression": 8, "click": 0, "exposure": pytest.approx(8 * 0.62)}


def test_a_receipts_event_counts_on_its_pages_side_of_the_holdout(site):
    service = site.worker(SEEN_PLAN | {"holdout": "50%"})
    for reply in (service.rank(PAIR | {"reader": n}) for n in range(20)):
        send(service, reply["receipts"][: 1 + reply.get("holdout", False)], "click")
    clicks = service.get("status")["holdout"]["signals"]["click"]
    assert (clicks["shaped"], clicks["held_out"]) == (1, 2)


def test_keys_are_rotated_and_never_shown(site):
    clock = Clock(NOON)
    made = site.worker(SEEN_PLAN, clock)
    keys = (f",{OLD}", OLD, f"{NEW}, {OLD}", NEW)
    hosts = [made, *(site.worker(SEEN_PLAN, clock, receipt_keys=each) for each in keys)]
    receipts = [host.rank(PAIR)["receipts"][0] for host in hosts]
    taken = [[send(host, [each])["accepted"] for each in receipts] for host in hosts]
    assert taken == [[1, 1, 0, 0, 0], [1, 1, 1, 0, 0], [1, 1, 1, 0, 0], [1] * 5, [1, 1, 0, 1, 1]]
    clock.now += 2 * 86400  # whoever has learned the site's own key can no longer use it
    eventually(lambda: send(hosts[-1], made.rank(PAIR)["receipts"])["rejected"])
    shown = [repr(hosts[-1].app.settings), hosts[-1].http.get("/metrics").text]
    assert NEW not in str([*shown, *map(hosts[-1].get, ("status", "plan", "audit"))])


@pytest.mark.long
@pytest.mark.parametrize("holder", ["worker", "job"])
def test_the_sites_own_key_survives_a_wipe(tmp_path, own_redis, holder):
    with Site(tmp_path, own_redis.url) as site:
        first = site.worker(SEEN_PLAN)
        job = site.pricing()
        receipts = first.rank(PAIR)["receipts"]
        if holder == "job":
            job.tick()
            first.stop()
        own_redis.client.flushall()
        second = site.worker(SEEN_PLAN)
        if holder == "job":  # the new worker has made a key of its own by now
            receipts += second.rank(PAIR)["receipts"]
            job.tick()
        eventually(lambda: not send(second, receipts)["rejected"])


@pytest.mark.long
@pytest.mark.parametrize("wiped", [False, True])
def test_a_repeat_counts_once_across_an_outage(tmp_path, own_redis, wiped):
    with Site(tmp_path, own_redis.url) as site:
        hosts = [site.worker(SEEN_PLAN, flush_every=every) for every in (0.5, 0.02)]
        before = hosts[0].rank(PAIR)["receipts"]
        send(hosts[0], before)
        assert hosts[0].standing("impression")["delivered"] == 1
        own_redis.process.stop(signal.SIGTERM)
        during = hosts[1].rank(PAIR)["receipts"]
        for host in hosts:
            send(host, before + during)
        if wiped:
            own_redis.wipe()
        own_redis.start()
        eventually(lambda: not any(host.app.worker.events.pending for host in hosts))
        hosts[0].get("status")
        assert hosts[1].standing("impression")["delivered"] == 2


@pytest.mark.long
def test_with_retries_time_outs_and_repeats_a_floor_is_kept_and_billed_as_the_client_counts(site):
    clock = Clock(NOON - 43200)
    rng = np.random.default_rng(0)
    pages = 1200
    floor = SEEN_PLAN["commitments"][0] | {"at_least": 1600}  # unaided, it gets about 1,300
    plan = SEEN_PLAN | {"commitments": [floor], "expected_sessions": 1.1 * pages}
    hosts = [site.worker(plan, clock) for _ in range(2)]
    job = site.pricing(clock)
    shown = 0
    for number, request in enumerate(news(pages)):
        clock.now += 86399 / pages
        reply = hosts[number % 2].rank(request)
        if (luck := rng.random()) < 0.1:  # it was retried
            reply = hosts[1 - number % 2].rank(request)
        if luck < 0.9:  # else it timed out, and the fallback was shown
            by = {item["id"]: item["attributes"]["publisher"] for item in request["items"]}
            shown += sum(by[each] == "A" for each in reply["ranking"])
            for host in hosts:
                host.http.post("/events", json=events_of(reply["receipts"])).raise_for_status()
        if number % 20 == 19 or number > pages - 40:
            _ = [host.get("status") for host in hosts], job.tick(force=True)
    assert [host.standing("impression")["delivered"] for host in hosts] == [shown, shown]
    clock.now += 60
    (row,) = hosts[0].get("history")["history"]
    assert (row["delivered"], row["outcome"]) == (shown, "kept") and shown < 1.1 * 1600


def test_no_nonce_is_given_twice_as_one_series_follows_another(site):
    service = site.worker(SEEN_PLAN | {"positions": None})
    request = {"items": [{"id": n, "signals": {"dwell": n}} for n in range(1999)]}
    receipts = [each for _ in range(34) for each in service.rank(request)["receipts"]]
    assert len({base64.urlsafe_b64decode(each)[3:15] for each in receipts}) == 34 * 1999
    assert send(service, receipts[31_000:33_000])["accepted"] == 2000
