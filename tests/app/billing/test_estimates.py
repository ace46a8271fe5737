"""Fees and costs in money, in quotes and in the status."""

import json

import pytest

from pacerank import Plan
from pacerank.billing.estimates import with_money
from pacerank.delivery.quote import Quote
from tests.support.cases import FLOOR, NEWS_PLAN, news
from tests.support.seller import FLIGHT, PLAN, Seller

BY_FEE = FLIGHT | {"rate": None, "fee": 500}
SHARE = BY_FEE | {"measure": "share", "at_least": 0.5}
CHANGING = FLIGHT | {"rate_changes": [{"start": "2036-03-11", "rate": 3}]}


def quoted(deal, anyway=0, most=1000, **keys):
    plan = Plan.from_dict(PLAN | keys | {"commitments": [deal]})
    asked = deal["at_least"]
    state = "reachable" if asked <= most else "unreachable"
    quote = Quote(
        "sale", state, 1, asked, anyway, most, 1e4, 400.0, 0.04, 2.0, [], expected_cost=1000.0
    )
    quote.expected_cost_range = (800.0, 1500.0)
    return with_money(quote, plan)


@pytest.mark.parametrize(
    ("deal", "anyway", "most", "fee"),
    [
        (FLIGHT, 500, 1000, "100.00"),
        (FLIGHT | {"at_most": 150}, 120, 1000, "120.00"),
        (BY_FEE, 0, 1000, "500.00"),
        (BY_FEE | {"at_most": 150}, 120, 1000, "500.00"),
        (BY_FEE, 0, 60, "300.00"),
        (SHARE, 0.1, 0.9, "500.00"),
        (SHARE, 0.1, 0.2, "200.00"),
        (CHANGING, 0, 1000, "200.00"),
        (CHANGING, 200, 1000, "100.00"),  # its bound is reached on the first day
        (FLIGHT | {"rate": None}, 0, 1000, None),
    ],
)
def test_a_quote_has_the_fee_that_a_bill_would(deal, anyway, most, fee):
    assert quoted(deal, anyway, most).fee == fee


def test_objective_value_puts_the_cost_beside_the_fee():
    assert quoted(FLIGHT).money is None
    quote = quoted(BY_FEE, objective_value="0.125", currency="JPY")
    money = quote.money
    assert (quote.fee, money.expected_cost, money.margin) == ("500", "125", "375")
    assert (money.cost, money.expected_cost_range) == ("50", ("100", "188"))
    unsold = quoted(FLIGHT | {"rate": None}, objective_value=1)
    assert (unsold.currency, unsold.money.expected_cost, unsold.money.margin) == (
        "EUR",
        "1000.00",
        None,
    )


@pytest.mark.long
def test_the_command_and_the_route_quote_in_money(site, cli):
    plan = NEWS_PLAN | {"currency": "EUR", "objective_value": 2, "commitments": []}
    deal = FLOOR | {"fee": 900}
    sessions = site.folder / "sessions.jsonl"
    sessions.write_text("\n".join(map(json.dumps, news(100))))
    words = ("quote", sessions, "--plan", site.plan_file(plan), "--commitment", json.dumps(deal))
    on_file = cli(*words)
    assert f"costs {on_file['money']['expected_cost']} EUR" in cli(*words, as_json=False)
    service = site.worker(plan)
    for request in news(100):
        service.rank(request)
    service.get("status")
    live = service.admin.post("/admin/quote", json=deal).raise_for_status().json()
    for quote in (on_file, live):
        money = quote["money"]
        assert float(money["expected_cost"]) == pytest.approx(2 * quote["expected_cost"], abs=0.005)
        assert float(money["margin"]) + float(money["expected_cost"]) == pytest.approx(
            float(quote["fee"])
        )


def test_the_status_has_cost_and_fee_in_money_only_with_objective_value(site):
    seller = Seller(site, BY_FEE)
    seller.deliver(70)
    assert seller.host.standing("sale")["money"] is None
    seller.edit(BY_FEE, objective_value=0.02)
    assert seller.host.standing("sale")["money"] == {"cost": "0.00", "fee": "350.00"}
    assert seller.invoice(dry_run=True)["total"] == "350.00"
