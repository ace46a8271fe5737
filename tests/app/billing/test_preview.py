"""What the preview of an edit, its reply and the audit say of keys and of money."""

import json
import random
from collections import defaultdict
from fractions import Fraction

import pytest

from pacerank.billing.terms import customer_key
from pacerank.store.billing import StoredBilling
from pacerank.store.terms import StoredTerms
from tests.support.processes import eventually
from tests.support.seller import DAILY, FLIGHT, PLAN, Seller

MONEY = ("customer", "currency", "before", "after", "can_bill_before", "can_bill_after")


def owed(reply):
    return [tuple(row[field] for field in MONEY) for row in reply["owed"]]


def keys(reply):
    return {
        (edit["commitment"], change["key"]): (change["old"], change["new"])
        for edit in reply["edits"]
        for change in edit["keys"]
    }


def warning(reply, words):
    (found,) = [text for text in reply["warnings"] if words in text]
    return found


def last_entry(seller):
    return seller.host.get("audit")["audit"][0]


def test_the_dry_run_the_reply_and_the_audit_say_the_same(site):
    seller = Seller(site, FLIGHT, FLIGHT | {"name": "b", "id": "o-2", "customer": "Bolt"})
    seller.deliver(70)
    deals = (
        FLIGHT | {"rate": 2.5, "at_least": 80},
        FLIGHT | {"name": "b", "id": "o-2", "customer": "Bolt"},
    )
    preview = seller.edit(*deals, dry_run=True)
    assert keys(preview) == {("sale", "rate"): (1, 2.5), ("sale", "at_least"): (100, 80)}
    assert preview["edits"][0]["text"] == (
        '"sale": at_least goes from 100 to 80, rate goes from 1 to 2.5.'
    )
    assert owed(preview) == [("Acme", "EUR", "70.00", "175.00", "30.00", "25.00")]
    assert "goes from 70.00 to 175.00 EUR" in preview["owed"][0]["text"]
    reply = seller.edit(*deals)
    for told in (reply, last_entry(seller)):
        assert (told["edits"], told["owed"]) == (preview["edits"], preview["owed"])
    assert seller.invoice(dry_run=True)["total"] == "175.00"
    again = seller.host.admin.put("/admin/plan", json=reply).raise_for_status().json()
    assert (again["edits"], again["owed"]) == ([], [])


SHARE = FLIGHT | {"rate": None, "fee": 500, "measure": "share", "at_least": 0.5}
LATER = [{"start": "2036-03-11", "rate": 3}]
EACH = FLIGHT | {"each": "campaign"}
CASES = {
    "a removal": (FLIGHT, None, ("70.00", "70.00", "30.00", "0.00")),
    "a lower bound": (DAILY, DAILY | {"at_least": 50}, ("70.00", "50.00", "30.00", "0.00")),
    "a first price": (DAILY | {"rate": None}, DAILY, ("0.00", "70.00", "0.00", "30.00")),
    "a later rate": (
        FLIGHT,
        FLIGHT | {"rate_changes": LATER},
        ("70.00", "70.00", "30.00", "90.00"),
    ),
    "a fee": (FLIGHT, FLIGHT | {"rate": None, "fee": 50}, ("70.00", "35.00", "30.00", "15.00")),
    "a flat fee": (SHARE, SHARE | {"fee": 600}, ("0.00", "0.00", "500.00", "600.00")),
    "each": (EACH, EACH | {"rate": 2}, ("70.00", "140.00", "30.00", "60.00")),
    "another count": (
        FLIGHT,
        FLIGHT | {"count": "observed", "rate": 2},
        ("70.00", "70.00", "30.00", "60.00"),
    ),
}


@pytest.mark.parametrize(("old", "new", "money"), CASES.values(), ids=CASES)
def test_the_preview_gives_what_the_bill_then_does(site, old, new, money):
    seller = Seller(site, old)
    seller.deliver(70)
    assert owed(seller.edit(*filter(None, [new]))) == [("Acme", "EUR", *money)]
    assert seller.invoice(dry_run=True)["total"] == money[1]


def test_the_preview_of_a_new_deal_lists_its_keys_and_the_most_that_it_can_bill(site):
    reply = Seller(site).edit(FLIGHT | {"start": "2036-04-01", "end": "2036-04-03"})
    assert keys(reply)["sale", "rate"] == (None, 1)
    assert owed(reply) == [("Acme", "EUR", "0.00", "0.00", "0.00", "100.00")]


def test_the_preview_counts_a_carried_over_shortfall_as_billable(site):
    seller = Seller(site, DAILY | {"carry_over": True})
    seller.deliver(70)
    seller.wait(1)
    seller.deliver(120)
    assert owed(seller.edit(DAILY)) == [("Acme", "EUR", "190.00", "170.00", "10.00", "0.00")]
    assert seller.invoice(dry_run=True)["total"] == "170.00"


def test_the_preview_names_changed_top_level_keys(site):
    seller = Seller(site, DAILY)
    seller.deliver(70)
    reply = seller.edit(DAILY, objective="click", currency="JPY", receipts=True)
    assert keys(reply) == {
        (None, "objective"): ({"dwell": 1}, {"click": 1}),
        (None, "currency"): ("EUR", "JPY"),
        (None, "receipts"): (False, True),
    }
    assert owed(reply) == [
        ("Acme", "EUR", "70.00", "0.00", "30.00", "0.00"),
        ("Acme", "JPY", "0", "70", "0", "30"),
    ]
    assert last_entry(seller)["what"] == (
        "Published a plan: changed objective, changed currency, changed receipts."
    )
    assert seller.host.get("plan/history")["history"][0]["keys"] == reply["edits"][0]["keys"]


def test_reordering_the_commitments_is_reported_as_an_edit(site):
    other = DAILY | {"name": "b", "id": "o-2"}
    reply = Seller(site, DAILY, other).edit(other, DAILY)
    assert keys(reply) == {(None, "commitments"): (["sale", "b"], ["b", "sale"])}


def test_a_pause_and_a_rollback_have_a_dry_run(site):
    later = FLIGHT | {"start": "2036-04-01", "end": "2036-04-03"}
    seller = Seller(site, later)
    seller.edit(later | {"rate": 2})
    admin = seller.host.admin
    for path, body, change, can_bill in (
        ("commitments/sale/pause", None, {("sale", "paused"): (False, True)}, ("200.00", "0.00")),
        ("commitments/sale/resume", None, {("sale", "paused"): (True, False)}, ("0.00", "200.00")),
        ("plan/rollback", {"version": 1}, {("sale", "rate"): (2, 1)}, ("200.00", "100.00")),
    ):
        seller.wait(0.01)
        assert admin.post(f"/admin/{path}?dryrun=true", json=body).status_code == 422
        preview = admin.post(f"/admin/{path}?dry_run=true", json=body).json()
        reply = admin.post(f"/admin/{path}", json=body).json()
        for told in (preview, reply, last_entry(seller)):
            assert keys(told) == change
            assert owed(told) == [("Acme", "EUR", "0.00", "0.00", *can_bill)]


def test_an_edit_of_the_customer_says_who_is_billed_for_what(site):
    seller = Seller(site, FLIGHT)
    seller.deliver(70)
    reply = seller.edit(FLIGHT | {"customer": "Bolt"}, dry_run=True)
    assert owed(reply) == [
        ("Acme", "EUR", "70.00", "70.00", "30.00", "0.00"),
        ("Bolt", "EUR", "0.00", "0.00", "0.00", "30.00"),
    ]
    assert 'billed to "Acme": 70.00 EUR' in warning(reply, "moves")
    assert 'billed to "Bolt": up to 30.00 EUR' in warning(reply, "moves")


def test_a_first_customer_is_billed_for_the_whole_flight(site):
    seller = Seller(site, FLIGHT | {"customer": None})
    seller.deliver(70)
    assert '"Acme": 70.00 EUR so far, and up to 30.00 EUR' in warning(seller.edit(FLIGHT), "moves")


def test_a_rate_that_bills_nothing_is_warned_of(site):
    seller = Seller(site)
    reply = seller.edit(DAILY | {"at_least": 0})
    for told in (reply, seller.host.get("status")):
        assert '"sale"' in warning(told, "bills nothing")
    reply = seller.edit(DAILY | {"at_least": 0, "at_most": 50})
    assert "bills nothing" not in str(reply["warnings"] + seller.host.get("status")["warnings"])


@pytest.mark.parametrize(("delivered", "rest"), [(60, "only 40 more"), (100, "nothing more")])
def test_an_id_that_has_been_billed_is_warned_of(site, delivered, rest):
    seller = Seller(site, FLIGHT)
    seller.deliver(delivered)
    seller.wait(5)
    seller.edit()
    renewal = FLIGHT | {"start": "2036-04-01", "end": "2036-04-03"}
    assert not seller.edit(renewal | {"id": "o-2"}, dry_run=True)["warnings"]
    text = warning(seller.edit(renewal), "already billed")
    assert f"{delivered} of the 100 ordered" in text
    assert rest in text
    assert not seller.edit(renewal | {"name": "renamed"})["warnings"]


def test_restating_what_was_invoiced_is_warned_of(site):
    seller = Seller(site, FLIGHT)
    seller.deliver(40)
    assert "invoice" not in str(seller.edit(FLIGHT | {"rate": 2}, dry_run=True)["warnings"])
    eventually(lambda: seller.ask_for_invoice().is_success)
    seller.clock.now += 3600
    seller.deliver(30)
    assert "invoice" not in str(seller.edit(FLIGHT | {"at_least": 50}, dry_run=True)["warnings"])
    text = warning(seller.edit(FLIGHT | {"rate": 2}), "invoice 1")
    assert text.endswith("adjusts it by 40.00 EUR.")
    lines = seller.invoice(dry_run=True)["lines"]
    assert sum(float(line["amount"]) for line in lines if line["adjusts"]) == 40


def test_a_plan_file_is_audited_and_warned_of(site, caplog):
    seller = Seller(site, FLIGHT)
    seller.deliver(70)
    deals = [FLIGHT | {"customer": "Bolt"}, DAILY | {"name": "free", "id": "o-2", "at_least": 0}]
    site.worker(PLAN | {"commitments": deals}, seller.clock)
    eventually(lambda: "bills nothing" in caplog.text)
    assert 'billed to "Acme": 70.00 EUR' in caplog.text
    entry = last_entry(seller)
    assert keys(entry)["sale", "customer"] == ("Acme", "Bolt")
    assert owed(entry)[1] == ("Bolt", "EUR", "0.00", "0.00", "0.00", "30.00")


def test_an_entry_of_the_audit_stays_small(site):
    seller = Seller(site)
    where = {"campaign": [f"campaign-{number}" for number in range(100)]}
    deals = [
        DAILY | dict.fromkeys(["name", "id", "customer"], f"d{n}") | {"where": where}
        for n in range(30)
    ]
    reply = seller.edit(*deals)
    entry = last_entry(seller)
    assert len(json.dumps(entry)) < 10_000
    assert len(reply["edits"]) == len(reply["owed"]) == 30
    assert len(entry["edits"]) + len(entry["owed"]) + entry["left_out"] == 60


def test_a_failure_to_work_out_what_is_owed_does_not_block_an_edit(site, monkeypatch):
    seller = Seller(site, FLIGHT)
    monkeypatch.setattr(StoredTerms, "orders", lambda *_: 1 / 0)
    reply = seller.edit(FLIGHT | {"rate": 2})
    assert "division by zero" in warning(reply, "could not be worked out")
    assert reply["owed"] is None
    assert last_entry(seller)["owed"] is None
    assert seller.host.get("plan")["commitments"][0]["rate"] == 2


@pytest.mark.parametrize("key", ["billing:terms", "billing:deliveries", "billing:invoices"])
def test_a_damaged_store_of_bills_does_not_block_an_edit(site, shared_redis, key):
    seller = Seller(site, FLIGHT)
    seller.deliver(70)
    shared_redis.client.set(f"{{{site.variables['PACERANK_NAMESPACE']}}}:{key}", "not a hash")
    assert seller.edit(FLIGHT | {"rate": 2})["owed"] is None
    assert seller.host.get("plan")["commitments"][0]["rate"] == 2


@pytest.mark.long
def test_what_is_owed_is_worked_out_in_another_process_if_the_store_is_large(site, monkeypatch):
    seller = Seller(site, FLIGHT)
    seller.deliver(70)
    monkeypatch.setattr(StoredBilling, "is_large", lambda _: True)
    monkeypatch.delattr(StoredTerms, "orders")  # in this process alone
    reply = seller.edit(FLIGHT | {"rate": 2})
    assert owed(reply) == [("Acme", "EUR", "70.00", "140.00", "30.00", "60.00")]


def test_no_bills_are_read_for_an_edit_of_a_plan_that_sells_nothing(site, monkeypatch):
    seller = Seller(site, FLIGHT | {"rate": None})
    monkeypatch.delattr(StoredTerms, "orders")
    monkeypatch.delattr(StoredBilling, "is_large")
    assert seller.edit(FLIGHT | {"rate": None, "at_least": 5})["owed"] == []


def random_deal(chance):
    dates = [
        {},
        {"start": "2036-03-10", "end": "2036-03-13"},
        {"start": "2036-03-11", "end": "2036-04-01"},
    ]
    prices = [
        {"rate": 1},
        {"rate": 2, "rate_changes": LATER},
        {"rate": None, "fee": 300},
        {"rate": None},
    ]
    keys = {
        "customer": chance.choice(["Acme", "Acme", "Bolt"]),
        "id": chance.choice(["o-1", "o-1", "o-2"]),
        "at_least": chance.choice([50, 100]),
        "paused": chance.random() < 0.2,
    }
    return DAILY | keys | chance.choice(dates) | chance.choice(prices)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(2))
def test_the_preview_of_a_random_edit_predicts_the_change_in_what_is_owed(site, seed):
    chance = random.Random(seed)
    seller = Seller(site, FLIGHT)

    def reckoned(now):
        snapshot = site.store.snapshots.read()
        orders = site.store.billing.terms.orders(snapshot, now)
        totals = defaultdict(Fraction)
        for charge in site.store.billing.reckoning(snapshot, orders, now).charges(breaks=()):
            terms = charge.run.terms
            totals[customer_key(terms.customer), terms.currency] += charge.amount
        return totals

    for _ in range(12):
        seller.deliver(chance.randrange(1, 60))
        seller.wait(chance.choice([0, 0, 0.4]))
        now = seller.clock.now
        before = reckoned(now)
        deals = [random_deal(chance)] if chance.random() < 0.85 else []
        reply = seller.host.admin.put("/admin/plan", json=PLAN | {"commitments": deals})
        if reply.status_code == 422:  # a flight that has ended cannot be moved within the past
            continue
        after = reckoned(now)
        rows = {(row["customer"], row["currency"]): row for row in reply.json()["owed"]}
        for payer in {*before, *after, *rows}:
            row = rows.get(payer, {"before": 0, "after": 0})
            told = float(row["after"]) - float(row["before"])
            assert told == pytest.approx(float(after[payer] - before[payer]), abs=0.01)
