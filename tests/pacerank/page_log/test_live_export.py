"""Exports of what real workers logged, held against their invoices and an independent estimator."""

import random
from collections import Counter
from decimal import Decimal
from types import SimpleNamespace

import pyarrow.parquet as pq
import pytest
from estimators.bandits import gaussian

from pacerank.ranking import pipeline
from tests.support.processes import eventually
from tests.support.seller import PLAN, Seller

OBSERVED = {"count": "observed", "start": "2036-03-10", "end": "2036-03-20", "at_least": 10_000}
DEALS = [
    {"name": "seen", "customer": "Acme", "rate": "0.25", "signal": "impression"},
    {"name": "clicked", "customer": "Bolt", "rate": "3", "signal": "click"},
    {"name": "weighed", "customer": "Cord", "rate": "2", "signal": "exposure"},
]
WHERE = [{"campaign": "spring"}, {"campaign": ["spring", "autumn"]}, {"campaign": "autumn"}]


def test_the_exported_events_of_each_commitment_add_up_to_its_invoice(site, cli, tmp_path):
    deals = [deal | OBSERVED | {"where": where} for deal, where in zip(DEALS, WHERE)]
    keys = {"receipts": True, "positions": [1, 0.5, 0.25]}
    seller = Seller(site, *deals, **keys)  # its own host only issues the invoices
    folders = [tmp_path / "east", tmp_path / "west"]

    def start(folder):
        host = site.worker(PLAN | keys | {"commitments": deals}, seller.clock, page_log=str(folder))
        eventually(lambda: host.http.get("/readyz").is_success)
        return host

    def report(events):
        """Send the events to both hosts. Either may be the one that counts them."""
        for host in rng.sample(hosts, 2):
            host.http.post("/feedback", json={"events": events}).raise_for_status()
            host.get("status")

    rng = random.Random(0)
    hosts = [start(folder) for folder in folders]
    sent = Counter()
    events = []
    for number in range(8):
        if number == 4:
            hosts[0].stop()
            hosts[0] = start(folders[0])
        seller.clock.now += 600
        campaigns = [rng.choice(["spring", "autumn", "none"]) for _ in range(5)]
        items = [
            {"id": n, "signals": {"dwell": rng.random()}, "attributes": {"campaign": campaign}}
            for n, campaign in enumerate(campaigns)
        ]
        first_slot = 1 + number % 3 // 2
        reply = hosts[number % 2].rank({"items": items, "first_slot": first_slot})
        for item, receipt in zip(reply["ranking"], reply["receipts"]):
            for signal in ["impression", "click"][: rng.randint(0, 2)]:
                events.append({"receipt": receipt, "signal": signal})
                sent[signal, campaigns[item]] += 1
        report(events[:-2])  # all the earlier ones come again, and the last two come late
    seller.wait(1)
    report(events)
    for host in hosts:
        host.stop()

    delivered = {}
    for deal in deals:
        out = tmp_path / f"{deal['name']}.parquet"
        flags = ["--commitment", deal["name"], "--to", "2036-03-10"]
        assert cli("export", *folders, "--out", out, *flags)["warnings"] == []
        total = sum(pq.read_table(out)[f"events.{deal['signal']}"].to_pylist())
        invoice = seller.invoice(deal["customer"])
        assert Decimal(invoice["total"]) == Decimal(total) * Decimal(deal["rate"]) > 0
        delivered[deal["name"]] = total
    assert delivered["seen"] == sent["impression", "spring"]
    assert delivered["clicked"] == sent["click", "spring"] + sent["click", "autumn"]


@pytest.mark.long
def test_an_independent_estimator_finds_the_click_rate_of_another_order(
    site, cli, tmp_path, monkeypatch
):
    """The site predicts that `a` is best and `d` worst, and readers think the opposite."""
    monkeypatch.setattr(pipeline, "random", SimpleNamespace(Random=lambda: random.Random(1)))
    rates = {"a": 0.05, "b": 0.1, "c": 0.6, "d": 0.8}
    weights = [1, 0.6]
    arms = [{"name": "shuffled", "share": "80%", "order": "random"}]
    plan = {"objective": "click", "positions": weights, "receipts": True}
    folder = tmp_path / "pages"
    worker = site.worker(plan | {"experiment": {"name": "e", "arms": arms}}, page_log=str(folder))
    items = [{"id": name, "signals": {"click": 1 - rate}} for name, rate in rates.items()]
    rng = random.Random(0)
    clicks = []
    for reader in range(1_500):
        reply = worker.rank({"items": items, "reader": f"r{reader}"})
        for item, weight, receipt in zip(reply["ranking"], weights, reply["receipts"]):
            if rng.random() < rates[item] * weight:
                clicks.append({"receipt": receipt, "signal": "click"})
    worker.http.post("/feedback", json={"events": clicks}).raise_for_status()
    worker.get("status")
    worker.stop()

    cli("export", folder, "--out", tmp_path / "out.parquet")
    rows = pq.read_table(tmp_path / "out.parquet").to_pylist()
    assert sum(row["events.click"] for row in rows) == len(clicks)
    for slot, item in enumerate("dc", 1):
        shown = [row for row in rows if row["arm"] == "shuffled" and row["slot"] == slot]
        interval = gaussian.Interval()
        for row in shown:
            interval.add_example(row["propensity"], row["events.click"], float(row["id"] == item))
        low, high = interval.get()
        logged_rate = sum(row["events.click"] for row in shown) / len(shown)
        assert logged_rate < low < rates[item] * weights[slot - 1] < high
