"""A late event counts toward the plan that its page was ranked by."""

import msgspec
import pytest

from app.parts.events import earlier_plans
from app.parts.receipts import layout
from pacerank.errors import StoreError
from pacerank.plan.plan import Plan
from tests.support.processes import eventually
from tests.support.seller import DAILY, FLIGHT, Seller

SEEN = FLIGHT | {"count": "observed"}
SEEN_DAILY = DAILY | {"count": "observed"}
ZENITH = {"name": "other", "id": "o-2", "customer": "Zenith"}
AUTUMN = {"where": {"campaign": "autumn"}}


def selling(site, *deals, **keys):
    return Seller(site, *deals, receipts=True, **keys)


def billed(seller):
    seller.go_to("2036-03-20T12:00Z")
    return sorted(line for line in seller.lines("customer", "amount") if line[1] != "0.00")


def rows(seller):
    history = seller.host.get("history")["history"]
    return sorted((row["name"], row["delivered"]) for row in history if row["delivered"])


def post(seller, route, *events):
    reply = seller.host.http.post(route, json={"events": events})
    seller.host.get("status")
    return reply


def restart(seller):
    seller.host.stop()
    seller.host = seller.site.worker(None, seller.clock)


@pytest.mark.parametrize("deal", [SEEN, SEEN_DAILY])
def test_a_deal_that_was_replaced_keeps_the_receipts_of_its_pages(site, deal):
    seller = selling(site, deal)
    first = seller.deliver(7)["receipts"]
    seller.edit(deal | ZENITH)
    second = seller.deliver(3)["receipts"]
    seller.report(second + first)
    assert seller.host.standing("other")["delivered"] == 3
    assert billed(seller) == [("Acme", "7.00"), ("Zenith", "3.00")]


@pytest.mark.parametrize(
    "after",
    [
        [],
        [SEEN | AUTUMN],
        [SEEN | {"where": {"brand": "x"}}],
        [SEEN | {"start": "2036-03-11", "end": "2036-03-13"}],
        [SEEN | {"hours": "00:00-01:00"}],
        [SEEN | {"count": "predicted"}],
    ],
)
def test_an_edit_loses_no_receipt_even_after_the_row_was_stored(site, after):
    seller = selling(site, SEEN)
    receipts = seller.deliver(7)["receipts"]
    seller.edit(*after)
    seller.run_the_job()
    assert seller.report(receipts)["matched"] == 7
    seller.report(receipts)
    seller.run_the_job()
    assert billed(seller) == [("Acme", "7.00")]
    assert rows(seller) == [("sale", 7)]


def test_a_deal_gets_nothing_from_pages_before_it_was_booked(site):
    seller = selling(site, DAILY | {"rate": None, "id": None, "name": "house"})
    receipts = seller.deliver(2)["receipts"]
    time = seller.clock.now
    seller.edit(SEEN)
    seller.report(receipts)
    event = {"signal": "impression", "attributes": {"campaign": "spring"}, "time": time}
    assert post(seller, "/feedback", event).json()["matched"] == 0
    assert seller.host.standing("sale")["delivered"] == 0


@pytest.mark.parametrize("by", ["receipt", "time", "receipt of 0.2"])
def test_a_new_worker_credits_late_events_of_more_plans_than_it_keeps_compiled(
    site, monkeypatch, by
):
    monkeypatch.setattr(earlier_plans, "MOST_PLANS", 2)
    if by == "receipt of 0.2":
        monkeypatch.setattr(layout, "_WRITE", as_released)
    seller = selling(site)
    events = []
    for number in range(1, 6):
        seller.edit(SEEN | {"id": f"o-{number}", "customer": f"c{number}"})
        for receipt in seller.deliver(number)["receipts"]:
            timed = {"attributes": {"campaign": "spring"}, "time": seller.clock.now}
            events.append(
                {"signal": "impression"} | (timed if by == "time" else {"receipt": receipt})
            )
    restart(seller)
    assert post(seller, "/feedback", *events[::2]).json()["matched"] == 8
    assert post(seller, "/feedback", *events[1::2]).json()["matched"] == 7
    assert billed(seller) == [(f"c{number}", f"{number}.00") for number in range(1, 6)]


def as_released(facts):
    return msgspec.msgpack.encode(facts[:3])  # the surface, the context and what is learned


def lagging_host(seller):
    """A worker that hears of an edit only when it is asked for its status."""
    return seller.site.worker(None, seller.clock, flush_every=3600)


def page_of(host, size):
    item = {"signals": {"dwell": 1}, "attributes": {"campaign": "spring", "brand": "x"}}
    return host.rank({"items": [item | {"id": n} for n in range(size)]})["receipts"]


def test_a_page_that_a_lagging_worker_ranked_belongs_to_its_own_plan(site):
    seller = selling(site, SEEN)
    lagging = lagging_host(seller)
    seller.edit(SEEN | ZENITH | {"where": {"brand": "x"}})
    seller.clock.now -= 59
    late = page_of(lagging, 7)
    seller.report(seller.deliver(3, brand="x")["receipts"])
    seller.report(late)
    assert billed(seller) == [("Acme", "7.00"), ("Zenith", "3.00")]


@pytest.mark.long
def test_a_lagging_worker_takes_a_receipt_of_a_plan_that_it_has_not_heard_of(site):
    seller = selling(site, SEEN)
    lagging = lagging_host(seller)
    seller.edit(SEEN | ZENITH)
    receipts = page_of(seller.host, 3)
    seller.host = lagging
    seller.report(receipts)
    assert billed(seller) == [("Zenith", "3.00")]


def test_late_events_count_for_removed_deals_with_each_a_share_or_exposure(site):
    free = SEEN_DAILY | {"id": None, "rate": None}
    each = free | {"name": "each", "each": "brand"}
    share = free | {"name": "share", "measure": "share", "at_least": 0.1}
    exposure = free | {"name": "exposure", "signal": "exposure"}
    seller = selling(site, each, share, exposure, positions=[1, 0.5])
    receipts = seller.deliver(2, brand="x")["receipts"]
    receipts += seller.deliver(2, campaign="autumn")["receipts"]
    seller.edit(positions=[1, 1])
    restart(seller)
    seller.report(receipts)
    assert rows(seller) == [("each[x]", 2), ("exposure", 1.5), ("share", 0.5)]


def test_a_retargeted_hard_cap_is_spent_by_the_events_of_its_old_items(site):
    cap = SEEN | {"at_least": None, "at_most": 3, "hard": True}
    seller = selling(site, cap)
    receipts = seller.deliver(3)["receipts"]
    seller.edit(cap | AUTUMN)
    seller.report(receipts)
    assert seller.deliver(1, campaign="autumn")["ranking"] == []


def test_rate_changes_of_a_removed_deal_hold_though_receipts_were_switched_off(site):
    seller = selling(site, SEEN | {"rate_changes": [{"start": "2036-03-10T12:02Z", "rate": 10}]})
    receipts = seller.deliver(2)["receipts"] + seller.deliver(3)["receipts"]
    seller.edit(receipts=False)
    restart(seller)
    seller.report(receipts)
    assert billed(seller) == [("Acme", "2.00"), ("Acme", "30.00")]


def test_a_browser_may_send_the_signals_of_the_plan_of_its_page(site):
    seller = selling(site, SEEN | {"signal": "click"})
    (before,) = seller.deliver(1)["receipts"]
    seller.edit()
    (after,) = seller.deliver(1)["receipts"]
    clicks = [{"receipt": receipt, "signal": "click"} for receipt in (before, after)]
    assert post(seller, "/events", *clicks).json() == {"accepted": 1, "rejected": 1}
    assert billed(seller) == [("Acme", "1.00")]


def test_an_event_may_name_a_surface_of_either_plan_and_no_other(site):
    seller = selling(site, SEEN, surfaces={"old": {}})
    event = {"signal": "impression", "attributes": {"campaign": "spring"}, "time": seller.clock.now}
    seller.edit(surfaces={"new": {}})
    events = [event | {"surface": name} for name in ("old", "new", "neither")]
    refusal = post(seller, "/feedback", *events)
    assert refusal.status_code == 422
    assert "events[2].surface" in refusal.text
    assert post(seller, "/feedback", *events[:2]).json()["matched"] == 2


@pytest.mark.parametrize(("days", "settings"), [(1.9, {}), (4.9, {"event_memory": "5d"})])
def test_a_plan_is_kept_for_as_long_as_its_receipts_last(site, monkeypatch, days, settings):
    monkeypatch.setattr("pacerank.store.plans.PLANS_KEPT", 1)
    seller = selling(site, SEEN)
    seller.host.stop()
    seller.host = site.worker(None, seller.clock, **settings)
    receipts = seller.deliver(7)["receipts"]
    seller.edit(SEEN | ZENITH)
    seller.wait(days)
    seller.run_the_job()
    assert len(site.store.plans.times()) == 2
    seller.report(receipts)
    seller.wait(0.2)
    seller.run_the_job()
    assert len(site.store.plans.times()) == 1
    assert billed(seller) == [("Acme", "7.00")]


def test_a_batch_is_refused_whole_while_an_earlier_plan_cannot_be_read(site, monkeypatch):
    seller = selling(site, SEEN)
    receipts = seller.deliver(7)["receipts"]
    seller.edit(SEEN | ZENITH)
    receipts += seller.deliver(3)["receipts"]
    with monkeypatch.context() as patch:
        patch.setattr(earlier_plans, "read_plan_json", lambda text: Plan.parse("unknown: key"))
        restart(seller)
        events = [{"receipt": receipt, "signal": "impression"} for receipt in receipts]
        assert post(seller, "/feedback", *events).status_code == 503
        assert seller.host.standing("other")["delivered"] == 0
    seller.report(receipts)
    assert billed(seller) == [("Acme", "7.00"), ("Zenith", "3.00")]


def test_a_new_worker_needs_no_store_for_an_earlier_plan(site, monkeypatch):
    def away(*_):
        raise StoreError("the store is away")

    seller = selling(site, SEEN)
    receipts = seller.deliver(7)["receipts"]
    for number in range(2, 6):
        seller.edit(SEEN | ZENITH | {"at_least": number})
    restart(seller)
    seller.host.get("status")
    worker = seller.host.app.worker
    with monkeypatch.context() as patch:
        patch.setattr(worker.store.connection, "run", away)
        eventually(lambda: worker.trouble)
        events = [{"receipt": receipt, "signal": "impression"} for receipt in receipts]
        assert seller.host.http.post("/feedback", json={"events": events}).json()["matched"] == 7
    eventually(lambda: seller.host.get("status") and not worker.events.pending)
    assert billed(seller) == [("Acme", "7.00")]


def test_a_receipt_whose_plan_is_lost_counts_by_its_time(site):
    seller = selling(site, SEEN)
    receipts = seller.deliver(7)["receipts"]
    seller.edit(SEEN | {"description": "Spring"})
    seller.host.stop()
    first = repr(site.store.plans.times()[0])
    site.store.connection.run("redis.call('HDEL', KEYS[1], ARGV[1])", ["plans"], first)
    seller.host = site.worker(None, seller.clock)
    events = [{"receipt": receipt, "signal": "impression"} for receipt in receipts]
    eventually(lambda: post(seller, "/feedback", *events).is_success)
    assert seller.host.standing("sale")["delivered"] == 7
