"""Costs and prices are amounts of the objective, so they keep its name when an edit changes it."""

import csv

import msgspec
import pytest

from pacerank.delivery.history import Result
from pacerank.parsing import parse_time
from pacerank.plan.periods import DAY, HOUR
from tests.support.processes import TOKEN
from tests.support.site import Clock

DEAL = {"name": "a", "signal": "impression", "where": {"publisher": "A"}, "at_least": 1000}
FLIGHT = DEAL | {"start": "2036-03-10", "end": "2036-03-30"}
PLAN = {"objective": "dwell", "positions": [1], "holdout": 0.5, "commitments": [DEAL]}
# A page that shows A's item gives up 3 of dwell, or 0.25 of click. It earns 1, or 0.5.
ITEMS = [
    {"id": 1, "signals": {"dwell": 1, "click": 0.5}, "attributes": {"publisher": "A"}},
    {"id": 2, "signals": {"dwell": 4, "click": 0.75}, "attributes": {"publisher": "B"}},
]


class Shaped:
    """A site whose one price is held so high that its item is shown on every shaped page."""

    def __init__(self, site, **keys):
        self.clock = Clock(parse_time("2036-03-10T12:00Z"))
        self.plan = PLAN | keys
        self.host = site.worker(self.plan, self.clock)
        self.host.push({"a": 100})
        self.job = site.pricing(self.clock)

    def serve(self):
        """Serve some pages. Returns the status afterwards."""
        self.clock.now += 60
        for reader in range(20):
            self.host.rank({"items": ITEMS, "reader": reader})
        self.host.get("status")
        self.pass_time(60)
        return self.host.get("status")

    def pass_time(self, seconds):
        self.clock.now += seconds
        self.job.tick(force=True)

    def set_objective(self, objective, **keys):
        self.clock.now += 60
        plan = self.plan | keys | {"objective": objective}
        return self.host.admin.put("/admin/plan", json=plan).raise_for_status().json()


def cost_of(status):
    return status["commitments"][0]["cost"]


def test_a_row_keeps_the_unit_of_its_cost(site, cli, monkeypatch):
    shaped = Shaped(site)
    cost = cost_of(shaped.serve())
    shaped.pass_time(DAY)
    shaped.set_objective("click")
    reply = shaped.host.get("history")
    (row,) = reply["history"]
    assert cost > 0
    assert (row["cost"], row["cost_unit"], row["other_costs"]) == (cost, "dwell", {})
    assert reply["holdout"][0]["cost_unit"] == "dwell"
    monkeypatch.setenv("PACERANK_ADMIN_TOKEN", TOKEN)
    monkeypatch.setenv("PACERANK_URL", shaped.host.url)
    shown = cli("history", as_json=False)
    assert "dwell" in shown
    assert "click" not in shown


def test_a_period_with_two_objectives_has_a_cost_in_each(site):
    shaped = Shaped(site)
    first = shaped.serve()
    shaped.pass_time(HOUR)
    shaped.set_objective("click")
    between = shaped.host.get("status")
    assert (between["objective"], between["given_up"], cost_of(between)) == (0, 0, 0)
    assert between["costs_since"] == "2036-03-10T13:03:00+00:00"
    second = shaped.serve()
    shaped_pages = first["holdout"]["shaped_sessions"]
    assert second["objective"] == shaped_pages * 0.5 + (20 - shaped_pages) * 0.75
    assert 0 < cost_of(second) == second["given_up"] < cost_of(first) / 5
    assert second["holdout"]["objective"]["cost"] == pytest.approx(0.25)
    assert second["holdout"]["shaped_sessions"] == 2 * shaped_pages
    (series,) = shaped.host.get("trace")["commitments"]
    assert (series["cost_units"][0], series["cost_units"][-1]) == ("dwell", "click")

    shaped.pass_time(DAY)
    assert shaped.host.get("status")["costs_since"] is None
    reply = shaped.host.get("history")
    (row,) = reply["history"]
    assert (row["cost"], row["cost_unit"]) == (cost_of(second), "click")
    assert row["other_costs"] == {"dwell": cost_of(first)}
    assert reply["holdout"][0]["objective"] == second["holdout"]["objective"]
    assert reply["holdout"][0]["cost_unit"] == "click"
    text = shaped.host.admin.get("/admin/history?format=csv").text
    (line,) = csv.DictReader(text.splitlines())
    assert list(line.items())[-2:] == [
        ("cost_unit", "click"),
        ("other_costs", f"{cost_of(first):.10g} in dwell"),
    ]


def test_a_long_flight_keeps_its_costs_apart_when_the_ledger_is_folded(site):
    shaped = Shaped(site, commitments=[FLIGHT], holdout=0)
    in_dwell = cost_of(shaped.serve())
    shaped.set_objective("click")
    in_click = cost_of(shaped.serve())
    shaped.set_objective("dwell")
    in_dwell += cost_of(shaped.serve())
    for seconds in (DAY, 120, 120, 10 * DAY, 120, 120, 10 * DAY):
        shaped.host.get("status")
        shaped.pass_time(seconds)
    (row,) = shaped.host.get("history")["history"]
    assert (row["cost"], row["cost_unit"]) == (pytest.approx(in_dwell), "dwell")
    assert row["other_costs"] == {"click": pytest.approx(in_click)}


def test_a_new_objective_warns_of_prices_that_are_still_in_the_old_unit(site):
    shaped = Shaped(site, objective_value=0.02, commitments=[DEAL | {"max_price": 200}])
    (warning,) = [text for text in shaped.set_objective("click")["warnings"] if "dwell" in text]
    for words in ("objective_value", 'the max_price of "a"', 'the held price of "a"'):
        assert words in warning


def test_a_row_of_an_earlier_release_has_no_cost_unit():
    stored = ["0" * 16, "a", "click", "total", "predicted", 5.0, None, None, None]
    assert msgspec.convert(stored, Result).cost_unit is None
