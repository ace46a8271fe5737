"""Ten slots, of which readers see the last one time in twenty."""

import numpy as np
import pytest

from tests.support.cases import POSITIONS, events_of
from tests.support.processes import eventually
from tests.support.site import Clock

HOUR = 3600
SEEN = [1.0, 0.8, 0.6, 0.45, 0.35, 0.25, 0.2, 0.15, 0.1, 0.05]
DEAL = {"name": "deal", "signal": "impression", "count": "observed", "where": {"sold": True}}
PLAN = {"objective": "dwell", "positions": POSITIONS, "period": "hour", "receipts": True}
SOLD = {"id": "sold", "signals": {"dwell": 1.0}, "attributes": {"sold": True}}


class Readers:
    """The job runs after each batch of pages."""

    def __init__(self, site, plan, pages=1200, batch=20):
        self.clock = Clock(Clock().now // HOUR * HOUR + HOUR)
        self.worker = site.worker(plan | {"expected_sessions": pages}, self.clock)
        self.job = site.pricing(self.clock)
        self._pages = pages
        self._batch = batch
        self._rng = np.random.default_rng(0)

    def read(self, pages, only_sold=False):
        """Returns the item of each impression."""
        seen = []
        for _ in range(pages // self._batch):
            batch = [pair for _ in range(self._batch) for pair in self._read_a_page()]
            receipts = [receipt for item, receipt in batch if item == "sold" or not only_sold]
            self.worker.http.post("/feedback", json=events_of(receipts)).raise_for_status()
            self._price()
            seen += [item for item, _ in batch]
        return seen

    def _read_a_page(self):
        dwells = self._rng.uniform(5, 10, 14).tolist()
        items = [{"id": n, "signals": {"dwell": dwell}} for n, dwell in enumerate(dwells)]
        reply = self.worker.rank({"items": [*items, SOLD]})
        self.clock.now += HOUR / self._pages
        depth = self._rng.random()
        shown = zip(reply["ranking"], reply["receipts"], SEEN)
        return [(item, receipt) for item, receipt, chance in shown if depth < chance]

    def _price(self):
        self.worker.get("status")
        self.job.tick(force=True)
        version = self.job.snapshot.version
        eventually(lambda: self.worker.get("prices")["version"] == version)


@pytest.mark.long
def test_a_floor_on_seen_impressions_is_kept_from_the_second_period(site):
    readers = Readers(site, PLAN | {"commitments": [DEAL | {"at_least": 400}]})
    delivered = [readers.read(1200).count("sold") for _ in range(2)]
    assert 396 <= delivered[1] <= 460


def test_the_ledger_counts_what_was_ranked_whatever_is_expected_to_be_seen(site):
    deal = DEAL | {"at_least": 400}
    worker = site.worker(PLAN | {"seen": SEEN, "commitments": [deal]}, Clock())
    for _ in range(3):
        worker.rank({"items": [SOLD, {"id": 1, "signals": {"dwell": 2}}]})
    assert worker.standing("deal")["predicted"] == 3


@pytest.mark.long
def test_a_quote_uses_how_often_slots_are_seen_even_before_anything_is_sold(site):
    readers = Readers(site, PLAN, batch=100)
    impressions = len(readers.read(300))
    assert readers.job.snapshot.seen == {}  # no worker has a use for it yet
    every_item = {"signal": "impression", "at_least": 1000}
    ranked, seen = (
        readers.worker.admin.post("/admin/quote", json=every_item | {"count": count}).json()
        for count in ("predicted", "observed")
    )
    assert ranked["most"] == pytest.approx(12_000)
    assert seen["most"] == pytest.approx(4 * impressions, rel=0.05)

    too_many = every_item | {"name": "all", "count": "observed", "at_least": 9_000}
    plan = PLAN | {"commitments": [too_many]}
    preview = readers.worker.admin.put("/admin/plan?dry_run=true", json=plan).json()
    assert any('"all" cannot be kept' in warning for warning in preview["warnings"])


@pytest.mark.long
def test_a_site_that_reports_its_sold_items_alone_is_paced_by_the_plans_seen(site):
    plan = PLAN | {"seen": SEEN, "commitments": [DEAL | {"at_least": 100}]}
    readers = Readers(site, plan, pages=600)
    readers.read(600, only_sold=True)
    assert 99 <= readers.read(600, only_sold=True).count("sold") <= 115
    readers.read(20, only_sold=True)
    warnings = readers.worker.get("status")["warnings"]
    assert any("for some items only" in warning for warning in warnings)
