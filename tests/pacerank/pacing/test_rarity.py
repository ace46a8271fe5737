from dataclasses import replace

import numpy as np
import pytest

from pacerank import Plan
from pacerank.offline.generated import A_MONDAY, portal
from pacerank.pacing.sample import Sample
from pacerank.plan.meters import Meters
from pacerank.plan.periods import DAY
from pacerank.sessions.table import Labels
from pacerank.solver.compile import compile_pages
from tests.support.cases import NEWS_PLAN, PAIR, replayed
from tests.support.processes import eventually

RARE = {"name": "rare", "signal": "impression", "where": {"deal": "x"}, "at_least": 70}
PLAN = {"objective": "dwell", "positions": [1, 0.5], "commitments": [RARE]}


def traffic(sessions, days=1):
    """One page in 2,000 has an item of the deal, which is shown on a quarter of them unaided."""
    rng = np.random.default_rng(0)
    table = portal(sessions, rng, items=8)
    rows = table.starts[:-1][rng.random(sessions) < 1 / 2000]
    times = A_MONDAY + np.sort(rng.uniform(0, days * DAY, sessions))
    return replace(
        table, times=times, attributes={"deal": Labels(rows, np.zeros(len(rows), int), ["x"])}
    )


def test_the_sample_keeps_rare_pages_and_their_weights_still_add_up():
    table = traffic(100_000)
    meters = Meters(Plan.from_dict(PLAN))
    pages = compile_pages(table, meters)
    sample = Sample(2_000, DAY, np.random.default_rng(0))
    for batch in np.split(np.arange(len(table)), 50):
        sample.add(pages.take(batch), batch)
        sample.thin(table.times[batch[-1]])
    gains = np.array(meters.weights([1e6]))
    rare = len(table.attributes["deal"].rows)
    assert (sample.pages.arrays.entry_meters == meters.amount[0]).sum() > rare / 2 > 20
    assert sample.pages.totals(gains).sum(axis=0)[meters.amount[0]] == pytest.approx(rare, rel=0.2)


def test_a_busy_worker_logs_the_rare_pages_whole(site):
    plan = NEWS_PLAN | {"commitments": [RARE]}
    service = site.worker(plan, sample_size=200, flush_every=0.2)
    site.store.job_state.set_rare([Plan.from_dict(plan).commitments[0].account], 60)
    eventually(lambda: service.app.worker.sample.rare_meters)
    deal = {"items": [PAIR["items"][0] | {"attributes": {"deal": "x"}}]}
    for number in range(600):
        service.rank(PAIR if number % 60 else deal)
    service.get("status")
    table = site.store.sample.read(Plan.from_dict(plan)).table
    assert table.weights[np.diff(table.starts) == 1].tolist() == [1.0] * 10 and len(table) < 600


@pytest.mark.long
def test_a_floor_on_one_page_in_2000_is_kept():
    table = traffic(600_000, days=3)
    assert replayed(table, PLAN, "none").missed == 3
    promises = replayed(table, PLAN).commitments
    print([each.delivered for each in promises])
    assert all(each.kept >= 1 for each in promises)
