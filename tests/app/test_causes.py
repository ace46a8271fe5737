"""Each cause is brought about on a running site, and then mended by following its next step."""

import pytest

from tests.support.processes import TOKEN, eventually
from tests.support.shop import NEXT_WEEK, RED, Shop

pytestmark = pytest.mark.long
BLUE = RED | {"name": "blue", "where": {"colour": "blue"}}
RED_CAP = {"name": "cap", "signal": "impression", "where": {"colour": "red"}, "hard": True}
# The red items are also the large ones. The plan does not show that, but the pages do.
LARGE_CAP = RED_CAP | {"where": {"size": "large"}}


def test_the_cause_is_no_pages_before_any_page_is_served(site):
    shop = Shop(site, RED, pages=0)
    assert shop.host.get("status")["cause"] == shop.cause("no_pages")
    shop.serve()
    shop.assert_on_track()


def test_the_cause_is_no_pages_when_traffic_stops(site):
    shop = Shop(site, RED)
    shop.wait(10 * 60)
    shop.assert_on_track()
    shop.wait(2 * 3600)
    assert "since 2036-03-05 00:43" in shop.cause("no_pages")["text"]
    shop.serve(60)
    assert shop.host.get("status")["cause"] is None
    assert shop.host.standing("red")["cause"] is None


def test_the_start_of_a_period_is_not_taken_for_stopped_traffic(site):
    shop = Shop(site, RED, start="2036-03-05T23:16Z")
    shop.wait(120)
    status = shop.host.get("status")
    assert (status["sessions"], status["cause"]) == (0, None)


def test_the_cause_is_no_match_when_no_item_matches(site):
    shop = Shop(site, RED | {"where": {"colour": "Red"}})
    assert 'did you mean "red"?' in shop.cause("no_match")["text"]
    shop.edit(RED)
    shop.assert_on_track()


def test_too_little_supply_is_not_blamed_on_a_rival_or_a_max_price(site):
    shop = Shop(site, BLUE | {"at_least": 100}, RED | {"at_least": 3000, "max_price": 50})
    assert "about 969" in shop.cause("supply")["text"]
    shop.edit(BLUE | {"at_least": 100}, RED | {"max_price": 50})
    shop.assert_on_track()


def test_the_cause_is_supply_when_a_cap_has_too_little_else_to_show(site):
    cap = {"name": "red", "signal": "impression", "where": {"colour": "red"}, "measure": "share"}
    shop = Shop(site, cap | {"at_most": 0.1}, positions=[1, 1, 1, 1])
    assert "about 25%" in shop.cause("supply")["text"]
    shop.edit(cap | {"at_most": 0.4})
    shop.assert_on_track()


@pytest.mark.parametrize("keys", [{}, {"max_price": 20}])
def test_a_rival_is_named_and_a_bystander_is_not(site, keys):
    small = RED | {"name": "small", "where": {"colour": "green"}, "at_least": 10}
    rival = BLUE | {"at_least": 700}
    shop = Shop(site, small, rival, RED | {"at_least": 600} | keys)
    cause = shop.cause("rival")
    assert cause["names"] == ["blue"] and '"blue"' in cause["text"]
    shop.edit(small, rival | {"paused": True}, RED | {"at_least": 600} | keys)
    shop.assert_on_track()


@pytest.mark.parametrize(
    "cap",
    [
        RED_CAP | {"at_most": 3},
        RED_CAP | {"at_most": 3, "signal": "exposure"},
        RED_CAP | {"at_most": 0},
        LARGE_CAP | {"at_most": 3},
        LARGE_CAP | {"at_most": 0},
        LARGE_CAP | {"at_most": 100},
        LARGE_CAP | {"at_most": 100, "hard": False},
        LARGE_CAP | {"at_most": 0.1, "hard": False, "measure": "share"},
    ],
    ids=lambda cap: "-".join(map(str, [*cap["where"], cap["signal"], cap["at_most"], cap["hard"]])),
)
def test_a_cap_that_blocks_a_floor_is_named_as_its_cause(site, cap):
    shop = Shop(site, cap, RED, pages=0)
    if cap["at_most"] == 3:
        eventually(lambda: shop.show_only_red() and shop.host.standing("cap")["delivered"] == 3)
    shop.serve()
    shop.wait(1)
    cause = shop.cause("cap")
    assert cause["names"] == ["cap"] and '"cap"' in cause["text"]
    assert shop.host.standing("red")["chance"] < 0.1
    shop.edit(cap | {"at_most": 0.9 if "measure" in cap else 900}, RED)
    shop.assert_on_track()


def test_the_cause_is_daily_cap_when_a_deals_own_cap_is_too_low(site):
    flight = RED | {"start": "2036-03-05", "end": "2036-03-08", "at_least": 700}
    shop = Shop(site, flight | {"daily_cap": 200})
    assert "daily cap of 200 lets it reach only 600" in shop.cause("daily_cap")["text"]
    shop.edit(flight | {"daily_cap": 400})
    shop.assert_on_track()


def test_the_daily_cap_of_another_deal_goes_by_that_deals_name(site):
    other = RED | {"name": "other", "at_least": 10}
    shop = Shop(site, other | {"daily_cap": 50}, RED)
    assert shop.cause("cap")["names"] == ["other"]
    shop.edit(other, RED)
    shop.assert_on_track()


def test_a_paused_gate_is_named_as_the_cause(site):
    gate = RED | {"name": "gate", "where": {"size": "large"}, "at_least": 10, "gated": True}
    shop = Shop(site, gate | {"paused": True}, RED)
    assert shop.cause("gate")["names"] == ["gate"]
    shop.edit(gate, RED)
    shop.assert_on_track()


def test_the_cause_is_max_price_when_that_is_too_low(site):
    shop = Shop(site, RED | {"max_price": 0.001})
    assert "0.001" in shop.cause("max_price")["text"]
    shop.edit(RED | {"max_price": 50})
    shop.assert_on_track()


def test_the_cause_is_max_cost_when_that_is_too_low(site):
    shop = Shop(site, RED, max_cost="0.1%")
    assert "0.1%" in shop.cause("max_cost")["text"]
    shop.edit(RED, max_cost="60%")
    shop.assert_on_track()


@pytest.mark.parametrize(("price", "hold"), [(0, "all"), (-5, "named")])
def test_the_cause_is_hold_when_the_price_is_held_too_low(site, price, hold):
    shop = Shop(site, RED)
    shop.host.push({"red": price}, hold=hold)
    shop.wait(1)
    shop.cause("hold")
    shop.host.admin.delete("/admin/prices/hold", params={"name": "red"}).raise_for_status()
    shop.wait(1)
    shop.assert_on_track()


def test_the_cause_is_paused_while_the_deal_is_paused(site):
    shop = Shop(site, RED)
    shop.host.admin.post("/admin/commitments/red/pause").raise_for_status()
    shop.wait(1)
    shop.cause("paused")
    shop.host.admin.post("/admin/commitments/red/resume").raise_for_status()
    shop.wait(1)
    shop.assert_on_track()


def arm(share):
    return {"experiment": {"name": "x", "arms": [{"name": "a", "share": share, "prices": False}]}}


@pytest.mark.parametrize("share", [0.9, 1])
def test_the_cause_is_experiment_when_its_arms_leave_too_few_pages_to_steer(site, share):
    shop = Shop(site, RED, **arm(share))
    assert "to steer" in shop.cause("experiment")["text"]
    shop.edit(RED, **arm(0.1))
    shop.assert_on_track()


def test_an_experiment_is_not_blamed_for_too_little_supply(site):
    Shop(site, RED | {"at_least": 3000}, **arm(0.5)).cause("supply")


def test_the_cause_is_no_events_when_an_observed_deal_gets_none(site):
    shop = Shop(site, RED | {"count": "observed"}, receipts=True)
    eventually(lambda: shop.show_only_red()["receipts"][0])
    receipts = []
    for _ in range(8):
        receipts += [shop.show_only_red()["receipts"][0] for _ in range(20)]
        shop.wait(600)
    shop.cause("no_events")
    events = [{"receipt": receipt, "signal": "impression"} for receipt in receipts]
    shop.host.http.post("/feedback", json={"events": events}).raise_for_status()
    eventually(lambda: shop.host.standing("red")["delivered"] == len(receipts))
    shop.wait(1)
    shop.assert_on_track()


def test_the_cause_is_no_job_when_the_job_has_stopped_running(site):
    shop = Shop(site, RED)
    shop.clock.now += 600
    shop.cause("no_job")
    shop.wait(1)
    shop.assert_on_track()


def test_the_cause_is_too_early_while_the_days_traffic_is_unknown(site):
    shop = Shop(site, RED | {"at_least": 100}, expected_sessions=None)
    shop.cause("too_early")
    shop.edit(RED | {"at_least": 100}, expected_sessions=1000)
    shop.assert_on_track()


def test_the_cause_is_little_margin_when_a_floor_needs_nearly_all_its_supply(site):
    shop = Shop(site, RED | {"at_least": 900})
    shop.cause("little_margin")
    shop.edit(RED)
    shop.assert_on_track()


def test_the_cause_is_policy_when_the_paper_policy_leaves_a_floor_behind(site):
    shop = Shop(site, RED, pricing={"policy": "paper"})
    shop.host.push({"red": 0})
    shop.host.admin.delete("/admin/prices/hold").raise_for_status()
    shop.wait(1)
    shop.cause("policy")
    shop.edit(RED, pricing=None)
    shop.assert_on_track()


def test_the_cause_is_missed_after_a_flight_ends_short(site):
    shop = Shop(site, RED | {"start": "2036-03-05", "end": "2036-03-05T01:00Z"})
    shop.wait(3600)
    assert "short of 300" in shop.cause("missed")["text"]


def test_the_command_gives_each_cause_and_its_next_step(site, cli, monkeypatch):
    def printed():
        return " ".join(cli("status", "--url", shop.host.url, as_json=False).split())

    monkeypatch.setenv("PACERANK_ADMIN_TOKEN", TOKEN)
    shop = Shop(site, RED | {"max_price": 0.001}, BLUE, pages=0)
    assert printed().count("No page has arrived yet. Next: Check") == 1
    shop.serve()
    cause = shop.cause("max_price")
    assert f"red (max_price): {cause['text']} Next: {cause['next_step']}" in printed()
    assert "blue (" not in printed()


@pytest.mark.parametrize(
    ("code", "keys", "others", "plan"),
    [
        ("supply", {"at_least": 9000}, [], {}),
        ("no_match", {"where": {"colour": "Red"}}, [], {}),
        ("rival", {"at_least": 1200}, [BLUE | NEXT_WEEK | {"at_least": 1500}], {}),
        ("cap", {}, [RED_CAP | {"at_most": 50}], {}),
        ("cap", {}, [RED_CAP | {"at_most": 0}], {}),
        ("daily_cap", {"daily_cap": 50}, [], {}),
        ("max_price", {"max_price": 0.001}, [], {}),
        ("experiment", {}, [], arm(0.9)),
    ],
)
def test_the_forecast_gives_the_cause_of_a_future_flights_shortfall(site, code, keys, others, plan):
    shop = Shop(site, *others, RED | NEXT_WEEK | keys, **plan)
    (short,) = shop.host.get("forecast")["shortfalls"]
    assert (short["name"], short["start"][:10]) == ("red", NEXT_WEEK["start"])
    assert short["cause"]["code"] == code
    assert short["cause"]["names"] == [other["name"] for other in others]
    shop.edit(RED | NEXT_WEEK, experiment=None)
    assert shop.host.get("forecast")["shortfalls"] == []
