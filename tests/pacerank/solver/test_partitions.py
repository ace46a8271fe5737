"""The same solver on a real Dask scheduler with worker processes."""

import json
import os
import signal

import numpy as np
import pytest
from distributed import LocalCluster

from pacerank import InputError, Plan, solve
from pacerank.files.parquet_writer import arrow_table, write_parquet
from pacerank.files.source import Reading
from pacerank.offline.generated import portal
from pacerank.offline.solve import solve_on_cluster
from pacerank.solver.partitions import Partitions
from tests.support.cases import FLOOR, NEWS_PLAN, news, write_plan
from tests.support.processes import eventually

FRESH = {"name": "fresh", "signal": "newsiness", "measure": "average", "at_least": 2.2}
PLAN = NEWS_PLAN | {"commitments": [FLOOR, FRESH]}


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as running:
        yield running


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("logs"), np.random.default_rng(0)
    for part in range(4):
        ids = np.arange(4000) + 4000 * part
        write_parquet(folder / f"day={part}" / "0.parquet", [arrow_table(portal(4000, rng), ids)])
    return folder


def test_the_optimum_is_the_one_machines(cli, cluster, logs, tmp_path):
    remote = cli(
        "solve",
        logs,
        "--plan",
        write_plan(tmp_path, PLAN),
        "--scheduler",
        cluster.scheduler_address,
        "--gap",
        1e-7,
    )
    local = solve(logs, Plan.from_dict(PLAN))
    assert remote["sessions"] == 16_000 and remote["objective"] == pytest.approx(
        local.objective, rel=2e-7
    )
    assert remote["prices"] == pytest.approx(local.prices, rel=0.01)


def test_a_worker_killed_in_mid_solve_changes_nothing(cluster, logs, monkeypatch):
    passes, totals = [], Partitions.totals

    def kill_on_third_pass(self, gains):
        passes.append(gains)
        if len(passes) == 3:
            holder = next(iter(self.runner.who_has([self.parts[0].loaded]).values()))[0]
            os.kill(self.runner.run(os.getpid, workers=[holder])[holder], signal.SIGKILL)
        return totals(self, gains)

    monkeypatch.setattr(Partitions, "totals", kill_on_third_pass)
    remote = solve_on_cluster(
        str(logs), Plan.from_dict(PLAN), cluster.scheduler_address, Reading(), 1e-6
    )
    assert len(passes) > 3 and remote.objective == pytest.approx(
        solve(logs, Plan.from_dict(PLAN)).objective, rel=2e-6
    )


def test_a_session_cut_between_files_is_refused(cluster, tmp_path):
    whole = arrow_table(portal(2, np.random.default_rng(0)), np.arange(2))
    write_parquet(tmp_path / "0.parquet", [whole.slice(0, 30)])
    write_parquet(tmp_path / "1.parquet", [whole.slice(30)])
    with pytest.raises(InputError, match="each session must be in one file"):
        solve_on_cluster(str(tmp_path), Plan.from_dict(PLAN), cluster.scheduler_address, Reading())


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
