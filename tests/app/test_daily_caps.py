"""`daily_cap` on a running site."""

import pytest

from tests.support.processes import eventually
from tests.support.seller import FLIGHT, Seller

CAPPED = FLIGHT | {"daily_cap": 5}


def fill(seller, today, name="sale", **attributes):
    """Show pages until today's delivery reaches `today`, and check that the next page gets nothing."""
    item = {"signals": {"dwell": 1}, "attributes": {"campaign": "spring", **attributes}}

    def is_full():
        seller.host.rank({"items": [item | {"id": n} for n in range(3)]})
        return seller.host.standing(name)["delivered_today"] >= today

    eventually(is_full)
    assert seller.deliver(3, **attributes)["ranking"] == []
    assert seller.host.standing(name)["delivered_today"] == today


def test_a_daily_cap_holds_for_each_local_day_and_adds_no_history_row_or_billed_line(site):
    seller = Seller(site, CAPPED, timezone="Asia/Kolkata")
    fill(seller, 5)
    seller.go_to("2036-03-10T18:31Z")
    fill(seller, 5)
    (standing,) = seller.host.get("status")["commitments"]
    assert (standing["delivered"], standing["daily_cap"]) == (10, 5)
    seller.go_to("2036-03-13T12:00Z")
    assert len(seller.deliver(9)["ranking"]) == 9
    assert seller.host.standing("sale")["delivered_today"] == 0
    seller.run_the_job()
    assert [row["name"] for row in seller.host.get("history")["history"]] == ["sale"]
    assert seller.lines("name", "amount") == [("sale", "10.00")]


def test_what_a_daily_cap_has_used_today_outlives_edits_and_pauses(site):
    seller = Seller(site, FLIGHT)
    seller.deliver(4)
    reply = seller.edit(CAPPED)
    assert [(c["name"], c["delivery"]) for c in reply["changes"]] == [("sale", "kept")]
    fill(seller, 5)
    seller.edit(CAPPED | {"name": "new", "daily_cap": 7, "period": "week"})
    fill(seller, 7, "new")
    seller.host.admin.post("/admin/commitments/new/pause").raise_for_status()
    fill(seller, 7, "new")
    plan = seller.host.get("plan")
    assert [(c["name"], c["daily_cap"]) for c in plan["commitments"]] == [("new", 7)]
    assert seller.host.admin.put("/admin/plan", json=plan).json()["changes"] == []
    assert seller.host.admin.post("/admin/commitments/new (daily cap)/pause").status_code == 404
    seller.edit(FLIGHT)
    assert len(seller.deliver(9)["ranking"]) == 9


def test_under_each_every_value_has_its_own_daily_cap(site):
    seller = Seller(site, CAPPED | {"each": "brand"})
    fill(seller, 5, "sale[x]", brand="x")
    fill(seller, 5, "sale[y]", brand="y")
    seller.run_the_job()
    status = seller.host.get("status")
    assert sorted(c["name"] for c in status["commitments"]) == ["sale[x]", "sale[y]"]
    assert [family["name"] for family in status["each"]] == ["sale"]


def test_a_daily_cap_counts_different_values_on_a_distinct_deal(site):
    seller = Seller(site, CAPPED | {"signal": "distinct", "of": "brand"})
    fill(seller, 5, brand="x")
    assert seller.host.standing("sale")["delivered"] == 5


def test_a_daily_cap_counts_events_on_an_observed_deal(site):
    seller = Seller(site, CAPPED | {"count": "observed"}, receipts=True)
    receipts = eventually(lambda: seller.deliver(8)["receipts"])
    seller.report(receipts[:4])
    assert len(eventually(lambda: seller.deliver(8)["ranking"])) == 8
    seller.report(receipts[4:5])
    fill(seller, 5)


@pytest.mark.parametrize("name", ["sale", "sale (daily cap)"])
def test_a_quote_allows_for_a_daily_cap(site, name):
    old_way = FLIGHT | {"name": "sale (daily cap)", "id": None, "at_least": 1, "at_most": 1}
    seller = Seller(site, old_way, positions=[1], expected_sessions=1000)
    item = {"id": 1, "signals": {"dwell": 1}, "attributes": {"campaign": "spring"}}
    for _ in range(20):
        seller.clock.now += 1
        seller.host.rank({"items": [{"id": 0, "signals": {"dwell": 2}}, item]})
    seller.host.get("status")
    body = {"commitment": CAPPED, "alongside": [old_way] if name != "sale" else []}
    reply = seller.host.admin.post("/admin/quote", json=body)
    if name == "sale":
        assert (reply.json()["state"], reply.json()["most"]) == ("unreachable", pytest.approx(10))
    else:
        assert reply.status_code == 422
        assert "remove or rename" in reply.text
