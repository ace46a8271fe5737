"""`rate_changes` and `fee`."""

import pytest

from pacerank import InputError, Plan
from tests.support.seller import DAILY, FLIGHT, PLAN, Seller, fields_of

BY_FEE = {"rate": None, "fee": 500}
SHARE = BY_FEE | {"measure": "share", "at_least": "50%"}


@pytest.mark.parametrize("deal", [DAILY, FLIGHT])
def test_a_delivery_is_billed_at_the_rate_of_its_pages_time(site, deal):
    changes = [
        {"start": "2036-03-10 12:02:30", "rate": 2},
        {"start": "2036-03-10 18:00", "rate": 3},
    ]
    seller = Seller(site, deal | {"count": "observed", "rate_changes": changes}, receipts=True)
    pages = [seller.deliver(30), seller.deliver(40)]
    seller.wait(0.4)
    pages.append(seller.deliver(50))
    seller.report([receipt for page in reversed(pages) for receipt in page["receipts"]])
    for days in (2, 20, 30):
        seller.wait(days)
        seller.run_the_job()
        billed = [line for line in seller.lines("rate", "billable") if line[1]]
        assert billed == [("1.00", 30), ("2.00", 40), ("3.00", 30)]


@pytest.mark.parametrize(("impressions", "total"), [(60, "300.00"), (150, "500.00")])
def test_a_fee_is_billed_in_proportion_to_its_floor(site, impressions, total):
    seller = Seller(site, FLIGHT | BY_FEE | {"at_most": 200})
    seller.deliver(impressions)
    assert fields_of(seller.invoice(dry_run=True), "fee", "amount") == [("500.00", total)]
    seller.wait(2)
    assert seller.statement()["total"] == total


def test_a_fee_is_not_billed_again_for_a_make_good(site):
    seller = Seller(site, FLIGHT | BY_FEE)
    seller.deliver(60)
    seller.wait(2)
    seller.edit(FLIGHT | BY_FEE | {"end": "2036-03-14"})
    seller.deliver(100)
    seller.wait(2)
    assert seller.lines("amount") == [("300.00",), ("200.00",)]


@pytest.mark.parametrize(
    ("first", "later", "amounts"),
    [
        pytest.param({}, {"at_least": 200}, ["300.00", "200.00"], id="a higher floor"),
        pytest.param({}, {"at_least": 0}, ["300.00", "200.00"], id="no floor"),
        pytest.param({"at_least": 0}, {}, ["500.00", "0.00"], id="a first floor"),
        pytest.param({"fee": None, "rate": 8}, {}, ["480.00", "20.00"], id="from a rate"),
        pytest.param({}, {"fee": 1000, "at_least": 200}, ["300.00", "700.00"], id="a larger order"),
    ],
)
def test_a_make_good_on_other_terms_bills_no_more_than_its_fee(site, first, later, amounts):
    seller = Seller(site, FLIGHT | BY_FEE | first)
    seller.deliver(60)
    seller.wait(2)
    seller.edit(FLIGHT | BY_FEE | {"end": "2036-03-20"} | later)
    seller.deliver(200)
    seller.wait(10)
    assert [amount for (amount,) in seller.lines("amount")] == amounts


def test_a_fee_for_a_share_falls_due_when_its_period_ends(site):
    seller = Seller(site, DAILY | SHARE)
    for theirs in (2, 9):
        seller.deliver(theirs)
        seller.deliver(10 - theirs, campaign="other")
        seller.wait(1)
    seller.deliver(10)
    assert seller.lines("amount", "note") == [
        ("200.00", "It earned 40% of its fee."),
        ("500.00", None),
    ]
    assert seller.invoice(dry_run=True)["total"] == "700.00"


def test_a_fee_with_no_floor_is_billed_for_the_time_that_it_was_booked(site):
    seller = Seller(site, FLIGHT | BY_FEE | {"at_least": None, "at_most": 50})
    seller.deliver(1)
    seller.go_to("2036-03-11T11:59Z")
    seller.edit()
    assert seller.statement()["total"] == "375.00"


@pytest.mark.parametrize(
    ("keys", "path", "cause"),
    [
        ({"fee": 5}, "fee", "cannot go with rate"),
        (BY_FEE | {"per": 1000}, "fee", "cannot go with per"),
        (BY_FEE | {"fee": -1}, "fee", "cannot be below 0"),
        (SHARE | {"each": "seller"}, "fee", "under each"),
        (
            {"rate": None, "rate_changes": {"start": "2036-03-11", "rate": 1}},
            "rate_changes",
            "add rate",
        ),
        ({"rate_changes": [{"start": "2036-03-11"}]}, "rate_changes[0].rate", "required"),
        ({"rate_changes": [{"start": "soon", "rate": 1}]}, "rate_changes[0].start", "soon"),
        (
            {"rate_changes": [{"start": f"2036-03-{day}", "rate": 1} for day in (12, 11)]},
            "rate_changes[1].start",
            "in order of time",
        ),
    ],
)
def test_a_price_that_makes_no_sense_is_refused(keys, path, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        Plan.from_dict(PLAN | {"commitments": [DAILY | keys]})
    assert refusal.value.mistakes[0].path == f"commitments[0].{path}"


def test_rates_fees_and_objective_value_are_stored_exactly():
    changes = [{"start": "2036-03-11 09:30", "rate": "0.1234567890123456789"}]
    deals = [DAILY | {"rate_changes": changes}, DAILY | BY_FEE | {"name": "b", "id": "o-2"}]
    keys = {"commitments": deals, "objective_value": "0.02", "timezone": "Asia/Kolkata"}
    plan = Plan.from_dict(PLAN | keys)
    assert Plan.from_dict(plan.to_dict()) == plan


def test_a_fee_is_not_billed_for_a_period_without_a_page(site):
    seller = Seller(site, DAILY | BY_FEE | {"at_least": 0})
    seller.deliver(1)
    seller.wait(10)
    assert seller.invoice()["total"] == "500.00"
    seller.wait(50)
    assert seller.invoice()["lines"] == []
