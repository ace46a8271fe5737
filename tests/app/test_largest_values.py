"""A signal with `repeats: largest` counts the largest value that each receipt reports."""

import itertools

import pytest

from app.parts.events import pending
from pacerank import InputError, Plan
from tests.support.cases import PAIR, events_of
from tests.support.processes import eventually
from tests.support.site import Site

READ = {"name": "read", "signal": "dwell", "count": "observed", "at_least": 1000}
FIRST = {
    "objective": "dwell",
    "period": "1000d",
    "receipts": True,
    "signals": {"dwell": {"at_least": -600, "at_most": 600}},
    "commitments": [READ],
}
LARGEST = FIRST | {"signals": {"dwell": FIRST["signals"]["dwell"] | {"repeats": "largest"}}}


def report(host, receipt, *values, **more):
    """Send the values as a browser would, in one batch. Returns what has been delivered."""
    events = [{"receipt": receipt, "signal": "dwell", "value": each, **more} for each in values]
    reply = host.http.post("/events", json={"events": events}).raise_for_status().json()
    assert reply["accepted"] == len(values)
    eventually(lambda: host.get("status") and not host.app.worker.events.pending)
    return host.standing("read")["delivered"]


def receipt_from(host, **more):
    return host.rank(PAIR | more)["receipts"][0]


@pytest.mark.parametrize(
    ("plan", "expected"), [(FIRST, [10] * 5), (LARGEST, [10, 60, 60, 60, 60.5])]
)
def test_dwell_reported_again_on_any_host_counts_as_the_plan_says(site, plan, expected):
    hosts = itertools.cycle([site.worker(plan), site.worker(plan)])
    receipt = receipt_from(next(hosts))
    assert [report(next(hosts), receipt, value) for value in (10, 60, 60, 30, 60.5)] == expected


def test_the_largest_value_of_one_batch_counts_in_any_order(site):
    host = site.worker(LARGEST)
    for done, values in enumerate(itertools.permutations([-5, 0, 10, 60]), 1):
        assert report(host, receipt_from(host), *values) == 60 * done


def test_each_receipt_of_a_batch_rises_from_its_last_value(site):
    host = site.worker(LARGEST)
    first, second = host.rank(PAIR)["receipts"]
    cached = receipt_from(host, max_views=2)
    for value, receipt in enumerate((first, second, cached), 1):
        report(host, receipt, value)
    events = [{"signal": "dwell", "value": 100, "id": "no receipt"}]
    events += events_of([second, cached, first], "dwell", value=20)["events"]
    host.http.post("/feedback", json={"events": events}).raise_for_status()
    assert host.standing("read")["delivered"] == 100 + 3 * 20


def test_each_view_that_a_cached_page_admits_has_its_largest_value(site):
    host = site.worker(LARGEST)
    receipt = receipt_from(host, max_views=2)
    assert report(host, receipt, 10, 60, view="a") == 60
    assert report(host, receipt, 5, view="b") == 65
    assert report(host, receipt, 7, 500, view="one too many") == 65
    assert report(host, receipt, 20, view="b") == 80


def test_the_plan_that_ranked_a_page_says_which_value_counts(site):
    host = site.worker(FIRST)
    before = receipt_from(host)
    host.admin.put("/admin/plan", json=LARGEST).raise_for_status()
    during = receipt_from(host)
    host.admin.put("/admin/plan", json=FIRST).raise_for_status()
    assert report(host, before, 1, 2) == 1
    assert report(host, during, 10, 60) == 61


@pytest.mark.parametrize("page", [{}, {"max_views": 2}])
def test_the_largest_value_so_far_is_put_back_after_a_wipe(tmp_path, own_redis, monkeypatch, page):
    monkeypatch.setattr(pending, "WAIT_FOR_OTHERS", 0)  # the test waits for both workers itself
    with Site(tmp_path, own_redis.url) as site:
        first, second = site.worker(LARGEST), site.worker(LARGEST)
        receipt = receipt_from(first, **page)
        report(first, receipt, 10)
        report(second, receipt, 30)
        own_redis.client.flushall()
        for host in (second, first):
            eventually(lambda host=host: host.standing("read")["delivered"] == 30)
        eventually(lambda: len(own_redis.client.keys("*events:2:batch:*")) == 2)
        assert report(first, receipt, 20, 30) == 30
        assert report(first, receipt, 60) == 60


def test_a_repeat_counts_nothing_if_the_value_before_it_is_lost(tmp_path, own_redis):
    with Site(tmp_path, own_redis.url) as site:
        host = site.worker(LARGEST)
        receipt = receipt_from(host)
        report(host, receipt, 10)
        (key,) = own_redis.client.keys("*events:largest:*")
        assert own_redis.client.ttl(key) > 47 * 3600
        own_redis.client.delete(key)
        assert report(host, receipt, 60) == 10


def test_a_built_in_signal_cannot_count_its_largest_value():
    with pytest.raises(InputError, match=r"signals\.impression\.repeats: a built-in signal"):
        Plan.from_dict(FIRST | {"signals": {"impression": {"repeats": "largest"}}})
