"""An order is never billed for more than was ordered, and a closed line never changes."""

import pytest

from pacerank.billing.terms import Orders
from tests.support.seller import DAILY, FLIGHT, Seller

MARCH = {"from": "2036-03-01", "to": "2036-03-31"}
APRIL = {"from": "2036-04-01", "to": "2036-04-30"}
LONGER = FLIGHT | {"end": "2036-03-20"}
NO_ID = {"id": None}


@pytest.mark.parametrize(
    ("first", "days", "edits"),
    [
        pytest.param(FLIGHT, 2, [[LONGER]], id="a make-good"),
        pytest.param(FLIGHT, 5, [[LONGER | {"start": "2036-03-14"}]], id="a later make-good"),
        pytest.param(FLIGHT, 1, [[LONGER | {"start": "2036-03-11"}]], id="a start moved"),
        pytest.param(DAILY, 0, [[LONGER | {"start": "2036-03-10 12:02"}]], id="daily to flight"),
        pytest.param(DAILY, 1, [[LONGER]], id="daily to a flight from yesterday"),
        pytest.param(DAILY, 1, [[DAILY | {"period": "month"}]], id="daily to monthly"),
        pytest.param(FLIGHT, 1, [[], [LONGER]], id="booked again"),
        pytest.param(DAILY, 0, [[], [DAILY]], id="daily booked again"),
        pytest.param(FLIGHT, 1, [[LONGER | {"name": "new", "where": None}]], id="renamed"),
        pytest.param(FLIGHT | NO_ID, 1, [[LONGER | NO_ID | {"where": None}]], id="no id"),
        pytest.param(
            FLIGHT, 1, [[DAILY], [LONGER | {"start": "2036-03-11"}]], id="by way of daily"
        ),
    ],
)
def test_no_edit_bills_more_than_was_ordered(site, first, days, edits):
    seller = Seller(site, first)
    seller.deliver(60)
    seller.wait(days)
    for deals in edits:
        seller.edit(*deals)
    seller.deliver(100)
    assert seller.invoice(dry_run=True)["total"] == "100.00"
    seller.wait(25)
    assert seller.total() == 100
    seller.run_the_job()
    seller.wait(50)
    seller.run_the_job()
    assert seller.total() == 100


def test_counting_by_events_instead_is_still_the_same_order(site):
    seller = Seller(site, FLIGHT, receipts=True)
    seller.deliver(60)
    seller.edit(FLIGHT | {"count": "observed"})
    seller.report(seller.deliver(100)["receipts"])
    seller.wait(3)
    assert seller.lines("billable") == [(60,), (40,)]


@pytest.mark.parametrize(
    ("first", "days", "customers"),
    [
        pytest.param("Acme", 0, [None, "Bolt"], id="by way of no customer"),
        pytest.param(None, 2, ["Acme"], id="a make-good names its first customer"),
        pytest.param("Acme", 2, ["Acne", "Acme"], id="a misspelt make-good is put right"),
    ],
)
def test_changing_the_customer_several_times_never_bills_more_than_the_order(
    site, first, days, customers
):
    seller = Seller(site, FLIGHT | {"customer": first})
    seller.deliver(60)
    seller.wait(days)
    for customer in customers:
        seller.edit(LONGER | {"customer": customer})
    seller.deliver(100)
    seller.wait(12)
    assert seller.lines("billable") == [(60,), (40,)]
    assert seller.invoice(customers[-1])["total"] == ("100.00" if first == customer else "40.00")


def test_a_new_customers_bill_allows_for_what_the_order_billed_before_its_count_changed(site):
    seller = Seller(site, FLIGHT | {"count": "observed"}, receipts=True)
    seller.report(seller.deliver(60)["receipts"])
    seller.edit(FLIGHT)
    seller.edit(FLIGHT | {"customer": "Bolt"})
    seller.deliver(100)
    seller.wait(3)
    assert seller.lines("customer", "billable") == [("Acme", 60), ("Bolt", 40)]
    assert seller.total(customer="Bolt") == 40
    assert seller.invoice("Bolt")["total"] == "40.00"


def test_a_name_with_no_id_that_is_used_for_other_dates_is_another_order(site):
    seller = Seller(site, FLIGHT | NO_ID)
    seller.deliver(100)
    seller.wait(5)
    seller.edit(LONGER | NO_ID | {"start": "2036-03-15"})
    seller.deliver(100)
    seller.wait(10)
    assert seller.total() == 200


def test_a_flight_that_becomes_daily_owes_each_day_anew(site):
    seller = Seller(site, LONGER | {"at_least": 1000})
    seller.deliver(150)
    seller.wait(1)
    seller.edit(DAILY)
    seller.deliver(120)
    seller.wait(1)
    assert seller.lines("ordered", "billable") == [(1000, 150), (100, 100)]


def test_a_month_that_was_billed_stays_as_it_was_after_a_rollback(site):
    seller = Seller(site, FLIGHT | {"end": "2036-04-10"}, start="2036-03-31T10:00Z")
    seller.deliver(70)
    seller.edit()
    march = seller.statement(**MARCH)
    assert march["total"] == "70.00"
    seller.wait(1)
    seller.host.admin.post("/admin/plan/rollback", json={"version": 1}).raise_for_status()
    seller.deliver(45)
    assert seller.statement(**MARCH) == march
    seller.wait(15)
    assert seller.statement(**MARCH) == march
    ((billable, note),) = seller.lines("billable", "note", **APRIL)
    assert billable == 30
    assert "Earlier lines bill 70 of the 100 ordered." in note


@pytest.mark.parametrize("deal", [DAILY, FLIGHT])
def test_an_id_that_comes_back_with_another_customer_is_another_order(site, deal):
    seller = Seller(site, deal)
    seller.deliver(60)
    seller.edit()
    seller.edit(deal | {"customer": "Bolt", "rate": 2})
    seller.deliver(70)
    for days in (3, 50):
        seller.wait(days)
        seller.run_the_job()
        assert [seller.total(customer=name) for name in ("Acme", "Bolt")] == [60, 140]


@pytest.mark.parametrize("deal", [DAILY, FLIGHT])
def test_a_new_customer_gets_only_what_is_delivered_from_then_on(site, deal):
    seller = Seller(site, deal)
    seller.deliver(90)
    seller.edit(deal | {"customer": "Bolt", "rate": 2})
    seller.deliver(30)
    for days in (0.1, 3, 20, 20, 420):
        seller.wait(days)
        seller.run_the_job()
        owed = [seller.invoice(name, dry_run=True)["total"] for name in ("Acme", "Bolt")]
        assert owed == ["90.00", "20.00"]


def test_a_first_customer_or_a_new_rate_applies_to_the_whole_running_period_and_no_earlier_one(
    site,
):
    unsold = DAILY | {"customer": None, "rate": None}
    seller = Seller(site, unsold)
    for deal in (DAILY, DAILY | {"rate": 3}, unsold | {"customer": "Acme"}):
        seller.wait(1)
        seller.deliver(10)
        seller.edit(deal)
        seller.deliver(5)
    seller.wait(1)
    assert seller.lines("customer", "amount") == [("Acme", "15.00"), ("Acme", "45.00")]


@pytest.mark.parametrize("zone", ["America/New_York", "Asia/Tokyo"])
def test_a_new_time_zone_moves_no_line_to_another_month(site, zone):
    seller = Seller(site, DAILY, start="2036-03-30T12:00Z", timezone="Europe/Oslo")
    for impressions in (1, 2, 4):
        seller.deliver(impressions)
        seller.wait(1)
    march = seller.statement(**MARCH)
    seller.edit(DAILY, timezone=zone)
    seller.deliver(8)
    seller.wait(2)
    assert seller.statement(**MARCH) == march
    assert (seller.total(**MARCH), seller.total(**APRIL)) == (3, 12)


def test_a_new_time_zone_does_not_let_a_daily_order_be_billed_twice_in_a_day(site):
    seller = Seller(site, DAILY, start="2036-03-10T02:00Z")
    seller.deliver(100)
    seller.go_to("2036-03-10T12:00Z")
    seller.edit(DAILY, timezone="America/New_York")
    seller.deliver(100)
    seller.wait(2)
    assert seller.total() == 100


def test_setting_a_currency_later_leaves_earlier_lines_without_one(site):
    seller = Seller(site, DAILY, currency=None)
    seller.deliver(5)
    seller.wait(1)
    seller.edit(DAILY, currency="JPY")
    assert seller.lines("amount", "currency") == [("5.00", None)]
    assert seller.statement()["currency"] is None
    seller.deliver(7)
    seller.wait(1)
    refusal = seller.host.admin.get("/admin/statement").json()
    assert '"JPY", no currency, which cannot be added up' in refusal["detail"]
    assert [seller.statement(currency=name)["total"] for name in ("", "JPY")] == ["5.00", "7"]


@pytest.mark.parametrize(
    ("currency", "rate", "total"),
    [("JPY", "0.29", "3"), ("KWD", "0.0005", "0.006"), ("gems", 1, "11.00")],
)
def test_money_has_the_places_of_its_currency(site, currency, rate, total):
    seller = Seller(site, DAILY | {"rate": rate}, currency=currency)
    seller.deliver(11)
    seller.wait(1)
    assert seller.statement()["total"] == total


def test_a_hundred_lines_of_less_than_a_cent_add_up(site):
    seller = Seller(site, DAILY | {"each": "seller", "rate": "0.004"})
    seller.deliver(1, seller=[f"seller-{n}" for n in range(100)])
    seller.wait(1)
    assert seller.statement()["total"] == "0.40"
    assert sorted(seller.lines("amount")) == [("0.00",)] * 60 + [("0.01",)] * 40


def test_a_line_says_so_if_nothing_was_ordered(site):
    seller = Seller(site, DAILY | {"at_least": 0})
    seller.deliver(5)
    seller.wait(1)
    assert seller.lines("amount", "note") == [
        ("0.00", "Nothing is billed, since nothing was ordered.")
    ]


def test_the_line_of_a_removed_deal_ends_at_the_time_of_its_removal(site):
    seller = Seller(site, DAILY | {"period": "month"}, start="2036-03-25T11:57Z")
    seller.deliver(5)
    seller.edit()
    assert seller.lines("end", "amount", to="2036-03-25") == [("2036-03-25T12:00:00+00:00", "5.00")]
    assert not seller.lines("amount", **{"from": "2036-03-26"})


def test_a_period_that_is_paused_throughout_is_not_billed(site):
    seller = Seller(site, DAILY)
    seller.deliver(5)
    seller.edit(DAILY | {"paused": True})
    seller.wait(1)
    seller.deliver(7)
    seller.wait(1)
    (_, (delivered, amount, note)) = seller.lines("delivered", "amount", "note")
    assert (delivered, amount) == (7, "0.00")
    assert note.startswith("Nothing was owed")
    assert seller.total() == 5


def test_what_is_carried_over_is_billed_on_the_day_that_makes_it_up(site):
    seller = Seller(site, DAILY | {"carry_over": True})
    seller.deliver(60)
    seller.wait(1)
    seller.deliver(170)
    assert seller.invoice(dry_run=True)["total"] == "200.00"
    seller.wait(1)
    assert seller.lines("ordered", "billable") == [(100, 60), (140, 140)]


def test_old_rates_are_still_billed_after_their_plans_have_been_dropped(site, monkeypatch):
    monkeypatch.setattr("pacerank.store.plans.PLANS_KEPT", 2)
    monkeypatch.setattr("pacerank.store.plans.KEPT_FOR", 0)
    seller = Seller(site, DAILY)
    for rate in range(1, 6):
        seller.edit(DAILY | {"rate": rate})
        seller.deliver(1)
        seller.wait(1)
        seller.edit(DAILY | {"rate": rate}, expected_sessions=rate)
        seller.run_the_job()
    assert len(site.store.plans.times()) == 2
    assert seller.total() == 15


def test_a_store_that_has_neither_terms_nor_old_plans_is_billed_by_its_rows(site, monkeypatch):
    """A store that an earlier release wrote is like that."""
    monkeypatch.setattr("pacerank.store.plans.PLANS_KEPT", 1)
    monkeypatch.setattr("pacerank.store.plans.KEPT_FOR", 0)
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr("pacerank.store.terms.StoredTerms.note", lambda *_: Orders())
        other = FLIGHT | {"name": "other", "id": "o-2", "customer": "Bolt"}
        seller = Seller(site, DAILY, other)
        seller.deliver(60)
        for deals in ([DAILY | {"rate": 2}, other], [DAILY | {"rate": None}, other], [DAILY]):
            seller.wait(1)
            seller.edit(*deals)
            seller.deliver(10)
        expected = seller.lines("customer", "start", "end", "amount")
        seller.run_the_job()
        seller.run_the_job()
    assert len(site.store.plans.times()) == 1
    assert [amount for *_, amount in expected] == ["60.00", "70.00", "20.00"]
    assert seller.lines("customer", "start", "end", "amount") == expected
    seller.edit(DAILY, other | {"end": "2036-03-20"})
    seller.deliver(100)
    seller.run_the_job()
    assert seller.invoice("Bolt", dry_run=True)["total"] == "100.00"


def test_a_deal_that_comes_back_with_no_price_is_restated_when_it_gets_one(site):
    seller = Seller(site, DAILY)
    seller.deliver(10)
    seller.edit()
    seller.edit(DAILY | {"customer": None, "rate": None})
    seller.deliver(20)
    seller.edit(DAILY)
    seller.wait(1)
    assert seller.total() == 30


@pytest.mark.parametrize(
    ("first", "change"),
    [(DAILY, {"at_most": 100}), (FLIGHT, {"customer": "Bolt"})],
    ids=["a new bound", "a new customer"],
)
def test_an_edit_before_a_moved_flight_begins_does_not_reset_what_the_order_has_billed(
    site, first, change
):
    later = LONGER | {"start": "2036-03-11"}
    seller = Seller(site, first)
    seller.deliver(60)
    seller.edit(later)
    seller.edit(later | change)
    seller.wait(1)
    seller.deliver(100)
    seller.wait(10)
    assert seller.lines("billable") == [(60,), (40,)]


def test_an_order_that_is_counted_in_two_ways_is_billed_in_order_of_time(site):
    today = FLIGHT | {"start": "2036-03-10 12:00", "end": "2036-03-10 18:00"}
    seller = Seller(site, today, receipts=True)
    seller.deliver(60)
    seller.edit(today | {"count": "observed", "start": "2036-03-10 06:00", "rate": 2})
    seller.report(seller.deliver(100)["receipts"])
    seller.wait(1)
    assert seller.lines("billable", "amount") == [(60, "60.00"), (40, "80.00")]


@pytest.mark.parametrize("count", ["predicted", "observed"])
def test_earlier_delivery_that_falls_within_a_new_flight_counts_toward_its_order(site, count):
    seller = Seller(site, DAILY, receipts=True)
    seller.deliver(10)
    seller.go_to("2036-03-10T14:00Z")
    seller.deliver(60)
    seller.wait(1)
    seller.edit(LONGER | {"start": "2036-03-10 13:00", "count": count})
    seller.report(seller.deliver(100)["receipts"])
    seller.wait(10)
    assert seller.lines("billable") == [(70,), (40,)]


def test_a_make_good_that_is_older_than_the_oldest_plan_is_billed_whole(site, monkeypatch):
    monkeypatch.setattr("pacerank.store.plans.PLANS_KEPT", 1)
    monkeypatch.setattr("pacerank.store.plans.KEPT_FOR", 0)
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr("pacerank.store.terms.StoredTerms.note", lambda *_: Orders())
        seller = Seller(site, FLIGHT)
        seller.deliver(60)
        seller.wait(2)
        seller.edit(LONGER)
        seller.deliver(10)
        seller.edit(LONGER | {"name": "renamed"})
        seller.run_the_job()
        seller.run_the_job()
    assert len(site.store.plans.times()) == 1
    assert seller.invoice()["total"] == "70.00"
