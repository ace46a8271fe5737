import json

import pytest

from pacerank import Plan, solve
from tests.support.cases import NEWS_PLAN, news
from tests.support.processes import eventually

FRESH = {"name": "fresh", "signal": "newsiness", "measure": "average", "at_least": 2.2}


def test_the_job_archives_its_sessions_once_and_prices_from_them(site, cluster):
    plan = NEWS_PLAN | {"commitments": [FRESH]}
    service, requests, archive = site.serve(plan), news(200), site.folder / "archive"
    for part in (requests[:120], requests[120:]):
        for request in part:
            service.rank(request)
        service.get("status")
        sampled = json.loads(site.run("price", "--once", "--json", "--archive", archive).stdout)
    archived, direct = (solve(each, Plan.from_dict(plan)) for each in (archive, requests))
    assert archived.sessions == 200 and archived.objective == pytest.approx(direct.objective)

    eventually(lambda: site.store.sample.halve() == 0)  # now the archive alone has the sessions
    service.push({"fresh": 0}, hold_seconds=0)
    for flags in ((), ("--scheduler", cluster.scheduler_address)):
        result = site.run(
            "price", "--once", "--json", "--archive", archive, "--from-archive", *flags
        )
        # The archive comes in fewer blocks than the sample, which moves the safety margin.
        assert json.loads(result.stdout)["prices"] == pytest.approx(sampled["prices"], rel=0.5)
        assert service.metrics()["pacerank_sample_size"] == 200
