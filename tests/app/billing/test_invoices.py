"""Invoices, over HTTP."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from decimal import Decimal

import pytest

from pacerank.store.changes import Change, Hashes
from pacerank.store.sheets import LEDGER
from tests.support.processes import eventually
from tests.support.seller import DAILY, FLIGHT, Seller, fields_of
from tests.support.site import Site

SPRING = FLIGHT | {"end": "2036-06-01"}
SEEN = SPRING | {"count": "observed"}


def issued(seller, host=None, **query):
    reply = (host or seller.host).admin.get("/admin/invoices", params=query)
    return reply.raise_for_status().json()["invoices"]


def test_a_long_flight_is_invoiced_month_by_month(site):
    seller = Seller(site, SPRING)
    for day, impressions in (("03-31", 30), ("04-01", 20), ("04-30", 25), ("05-02", 40)):
        seller.go_to(f"2036-{day}T12:00Z")
        seller.deliver(impressions)
        seller.run_the_job()
    seller.go_to("2036-06-03T12:00Z")
    invoices = [seller.invoice(to=f"2036-{day}") for day in ("03-31", "04-30", "05-31")]
    assert [fields_of(each, "start", "end", "delivered", "amount") for each in invoices] == [
        [("2036-03-10T00:00:00+00:00", "2036-04-01T00:00:00+00:00", 30, "30.00")],
        [("2036-04-01T00:00:00+00:00", "2036-05-01T00:00:00+00:00", 45, "45.00")],
        [("2036-05-01T00:00:00+00:00", "2036-06-01T00:00:00+00:00", 40, "25.00")],
    ]
    assert [each["number"] for each in invoices] == [1, 2, 3]
    assert issued(seller) == invoices[::-1]
    assert seller.host.get("invoices/2") == invoices[1]
    assert seller.invoice(dry_run=True)["lines"] == []


def test_late_events_and_edits_adjust_the_invoice_for_their_time(site):
    seller = Seller(site, SEEN, receipts=True)
    receipts = seller.deliver(10)["receipts"]
    seller.report(receipts[:6])
    seller.wait(1)
    first = seller.invoice()
    seller.report(receipts[6:])
    seller.report(seller.deliver(3)["receipts"])
    assert fields_of(seller.invoice(), "adjusts", "amount") == [(None, "3.00"), (1, "4.00")]
    seller.edit(SEEN | {"rate": "0.5"})
    third = seller.invoice()
    assert sorted(fields_of(third, "adjusts", "rate", "billable", "amount")) == [
        (1, "0.50", 10, "5.00"),
        (1, "1.00", -10, "-10.00"),
        (2, "0.50", 3, "1.50"),
        (2, "1.00", -3, "-3.00"),
    ]
    assert third["total"] == "-6.50"
    assert all("an edit has changed its price" in note for (note,) in fields_of(third, "note"))
    assert seller.host.get("invoices/1") == first


@pytest.mark.parametrize("deal", [DAILY, SPRING])
def test_pages_just_after_an_invoice_are_new_on_the_next(site, deal):
    seller = Seller(site, deal)
    seller.deliver(10)
    assert seller.invoice()["total"] == "10.00"
    seller.deliver(5)
    for days in (0, 1, 10, 40):
        seller.wait(days)
        seller.run_the_job()
        assert fields_of(seller.invoice(dry_run=True), "adjusts", "amount") == [(None, "5.00")]


def test_a_deal_that_was_removed_a_moment_ago_is_invoiced(site):
    seller = Seller(site, DAILY)
    seller.deliver(10)
    seller.edit()
    seller.clock.now -= 59
    assert seller.invoice()["total"] == "10.00"


def test_all_invoices_together_are_rounded_once(site):
    seller = Seller(site, DAILY | {"rate": "0.004"})
    totals = []
    for _ in range(5):
        seller.deliver(1)
        invoice = seller.invoice()
        assert fields_of(invoice, "amount") == [(invoice["total"],)]
        totals.append(invoice["total"])
        seller.wait(1)
    assert totals == ["0.00", "0.01", "0.00", "0.01", "0.00"]


def test_an_invoice_that_ends_before_an_earlier_one_takes_nothing_back(site):
    seller = Seller(site, DAILY)
    seller.deliver(10)
    seller.wait(1)
    first = seller.invoice()
    second = seller.invoice(to="2036-03-01")
    assert (second["total"], second["lines"], second["to"]) == ("0.00", [], first["to"])


def test_a_dry_run_issues_nothing_and_a_repeated_key_gets_the_first_reply(site):
    seller = Seller(site, DAILY)
    seller.deliver(10)
    draft = seller.invoice(dry_run=True)
    first = seller.invoice(key="march")
    assert draft == first | {"number": None}
    seller.deliver(5)
    assert seller.invoice(key="march") == first
    assert issued(seller) == [first]


@pytest.mark.parametrize("other", [{"customer": "Bolt"}, {"customer": "Acme", "currency": "USD"}])
def test_a_key_that_was_used_for_another_customer_or_currency_is_refused(site, other):
    seller = Seller(site, DAILY, DAILY | {"name": "b", "id": "o-2", "customer": "Bolt"})
    seller.deliver(10)
    first = seller.invoice(key="march")
    headers = {"Idempotency-Key": "march"}
    reply = seller.host.admin.post("/admin/invoices", json=other, headers=headers)
    assert (reply.status_code, reply.json().get("path")) == (422, "Idempotency-Key")
    assert '"march" was used for invoice 1, to "Acme"' in reply.json()["detail"]
    assert issued(seller) == [first]
    assert seller.invoice(" Acme", key="march", currency="EUR") == first


def test_two_hosts_that_issue_at_once_bill_nothing_twice(site):
    seller = Seller(site, DAILY, DAILY | {"name": "b", "id": "o-2", "customer": "Bolt"})
    hosts = [seller.host, site.worker(clock=seller.clock)]
    seller.deliver(10)
    asked = [(customer, host) for customer in ("Acme", "Bolt") for host in hosts * 2]
    with ThreadPoolExecutor(len(asked)) as pool:
        invoices = list(pool.map(lambda pair: seller.invoice(pair[0], host=pair[1]), asked))
    assert sorted(each["number"] for each in invoices) == list(range(1, 9))
    for customer in ("Acme", "Bolt"):
        assert sum(Decimal(each["total"]) for each in issued(seller, customer=customer)) == 10


@pytest.mark.parametrize(
    ("body", "status", "path"),
    [
        ({"customer": "acme"}, 404, "customer"),
        ({"customer": ""}, 422, "customer"),
        ({"to": "2036-03-11"}, 422, "to"),
        ({"to": "2036-03-10 13:00"}, 422, "to"),
        ({"to": "soon"}, 422, "to"),
        ({"currency": "eur"}, 422, "currency"),
    ],
)
def test_a_bad_request_issues_nothing(site, body, status, path):
    seller = Seller(site, DAILY)
    seller.deliver(10)
    reply = seller.ask_for_invoice(**body)
    assert (reply.status_code, reply.json()["path"]) == (status, path)
    assert issued(seller) == []
    assert seller.host.admin.get("/admin/invoices/1").json()["code"] == "unknown_invoice"
    assert seller.invoice(to="2036-03-10", dry_run=True)["total"] == "10.00"


def test_a_misspelt_key_in_a_request_for_an_invoice_is_refused(site):
    reply = Seller(site, DAILY).ask_for_invoice(until="2036-03-01")
    assert reply.status_code == 422
    assert "until" in reply.json()["detail"]


def test_a_viewer_may_preview_and_not_issue(site):
    seller = Seller(site, DAILY)
    viewer = site.worker(clock=seller.clock, viewer_token="a-viewers-token")
    viewer.admin.headers["authorization"] = "Bearer a-viewers-token"
    assert seller.ask_for_invoice(host=viewer).status_code == 403
    assert seller.ask_for_invoice(host=viewer, dry_run=True).status_code == 200


def test_each_currency_gets_an_invoice_of_its_own(site):
    seller = Seller(site, DAILY)
    seller.deliver(10)
    seller.wait(1)
    seller.edit(DAILY, currency="JPY")
    seller.deliver(7)
    assert "an invoice for each currency" in seller.ask_for_invoice().json()["detail"]
    assert seller.invoice(currency="EUR")["total"] == "10.00"
    last = seller.invoice()
    assert (last["currency"], last["total"]) == ("JPY", "7")


def test_invoices_and_what_they_billed_outlive_the_history(site):
    seller = Seller(site, DAILY, FLIGHT | {"name": "flight", "id": "o-2"})
    seller.deliver(60)
    first = seller.invoice()
    seller.deliver(10)
    seller.edit()
    for _ in range(3):
        seller.wait(210)
        seller.run_the_job()
    assert seller.host.get("history")["history"] == []
    seller.edit(FLIGHT | {"id": "o-2", "end": "2038-01-01"})
    seller.deliver(100)
    assert sum(Decimal(amount) for (amount,) in fields_of(seller.invoice(), "amount")) == 50
    assert issued(seller)[-1] == first


@pytest.mark.long
def test_invoices_survive_a_wipe_and_the_host_that_issued_them(tmp_path, own_redis):
    with Site(tmp_path, own_redis.url) as site:
        seller = Seller(site, DAILY)
        other = site.worker(clock=seller.clock)
        seller.deliver(10)
        first = seller.invoice()
        seller.host.stop()
        other.get("status")
        own_redis.client.flushall()
        seller.host = other
        seller.deliver(5)
        second = eventually(seller.invoice)
        assert (second["number"], second["total"]) == (2, "5.00")
        assert issued(seller) == [second, first]


def test_ledger_sheets_that_are_restored_after_being_folded_are_not_billed_twice(site):
    """After a wipe, a process with a stale copy may restore them before another restores the index."""
    seller = Seller(site, SPRING)
    hashes = Hashes(site.store.connection)

    def run_a_new_job():
        with closing(site.pricing(seller.clock)) as job:
            for _ in range(2):
                seller.clock.now += 120
                job.tick(force=True)

    def deliver_and_restart(impressions):
        seller.deliver(impressions)
        seller.host.stop()
        seller.host = site.worker(clock=seller.clock)

    deliver_and_restart(30)
    sheets = hashes.values(LEDGER, hashes.fields(LEDGER))
    run_a_new_job()
    folded = sheets.keys() - set(hashes.fields(LEDGER))
    assert folded
    assert hashes.swap([Change(LEDGER, name, b"", sheets[name]) for name in folded], seller.clock())
    run_a_new_job()
    seller.wait(31)
    deliver_and_restart(5)
    run_a_new_job()
    assert seller.invoice()["total"] == "35.00"


def test_a_misspelt_dry_run_issues_nothing(site):
    seller = Seller(site, FLIGHT)
    seller.deliver(60)
    for option in ("dryrun", "dry-run", "dryRun"):
        reply = seller.host.admin.post(f"/admin/invoices?{option}=true", json={"customer": "Acme"})
        assert reply.status_code == 422 and 'did you mean "dry_run"' in reply.json()["detail"]
    assert not seller.host.get("invoices")["invoices"]


def test_a_removed_flight_with_a_distant_end_is_not_credited_when_it_grows_old(site):
    seller = Seller(site, FLIGHT | {"end": "2040-01-01"})
    seller.deliver(60)
    seller.edit()
    assert seller.invoice()["total"] == "60.00"
    seller.run_the_job()
    seller.wait(402)
    seller.run_the_job()
    assert seller.invoice()["lines"] == []


def test_a_daily_deal_is_not_credited_when_short_periods_fill_the_history(site, monkeypatch):
    monkeypatch.setattr("pacerank.store.history.MOST_PERIODS", 400)
    hourly = {"name": "hourly", "signal": "dwell", "at_least": 1}
    seller = Seller(site, DAILY | {"period": "day"}, hourly, period="1h")
    seller.deliver(60)
    seller.wait(1)
    assert seller.invoice()["total"] == "60.00"
    for _ in range(3):
        seller.wait(7)
        seller.run_the_job()
    assert seller.invoice()["lines"] == []


@pytest.mark.parametrize("to", [20360310, 2088806400, 2088806400.0])
def test_an_invoices_end_may_be_a_numeric_date_or_epoch_seconds(site, to):
    seller = Seller(site, DAILY)
    seller.deliver(10)
    seller.wait(1)
    assert seller.invoice(to=to, dry_run=True)["to"] == "2036-03-11T00:00:00+00:00"
