from dataclasses import replace

import numpy as np
import pytest

from pacerank import Plan, solve
from pacerank.files.sessions import from_requests
from pacerank.pacing.paced import Paced
from pacerank.pacing.policy import Memory
from pacerank.plan.meters import Meters
from pacerank.solver.compile import compile_pages
from tests.support.cases import NEWS_PLAN, early_in_the_day, news
from tests.support.processes import eventually
from tests.support.site import Clock

FRESH = {"name": "fresh", "signal": "newsiness", "measure": "average", "at_least": 2.2}


@pytest.mark.long
def test_the_job_archives_its_sessions_once_and_prices_from_them(site, cluster, shared_redis):
    plan = NEWS_PLAN | early_in_the_day() | {"commitments": [FRESH]}
    clock = Clock()
    service = site.worker(plan, clock)
    requests = news(200)
    archive = site.folder / "archive"
    for part in (requests[:120], requests[120:]):
        for request in part:
            service.rank(request)
        service.get("status")
        site.price_once(clock, archive=str(archive))
    archived, direct = (solve(each, Plan.from_dict(plan)) for each in (archive, requests))
    assert archived.sessions == 200 and archived.objective == pytest.approx(direct.objective)

    # The policy itself, on the sessions as they were sent, cut into blocks as the two files are.
    meters = Meters(Plan.from_dict(plan))
    pages = compile_pages(from_requests(requests, meters.plan), meters)
    pages = replace(
        pages,
        times=np.full(200, clock.now),
        edges=np.array([0, 30, 60, 90, 120, 140, 160, 180, 200]),
    )
    progress = site.store.ledger.progress(meters.plan, clock.now)
    expected = Paced(meters, Memory()).decide(clock.now, progress, pages).prices
    assert expected["fresh"] > 0

    eventually(lambda: site.store.sample.halve() == 0)  # now the archive alone has the sessions
    for scheduler in (None, cluster.scheduler_address):
        shared_redis.client.delete(site.store.connection.key("job:memory"))
        service.push({"fresh": 0}, hold_seconds=0)
        options = {"archive": str(archive), "from_archive": True, "scheduler": scheduler}
        assert site.price_once(clock, **options) == pytest.approx(expected, rel=1e-9)
