"""The same solver on a real Dask scheduler with worker processes."""

import os
import signal

import numpy as np
import pytest

from pacerank import InputError, Plan, solve
from pacerank.files.parquet_writer import arrow_table, write_parquet
from pacerank.files.source import Reading
from pacerank.offline.generated import portal
from pacerank.offline.solve import solve_on_cluster
from pacerank.solver.partitions import Partitions
from tests.support.cases import FLOOR, NEWS_PLAN, experiment, write_plan

FRESH = {"name": "fresh", "signal": "newsiness", "measure": "average", "at_least": 2.2}
PLAN = NEWS_PLAN | {"commitments": [FLOOR, FRESH]}


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("logs")
    rng = np.random.default_rng(0)
    for part in range(4):
        ids = np.arange(4000) + 4000 * part
        write_parquet(folder / f"day={part}" / "0.parquet", [arrow_table(portal(4000, rng), ids)])
    return folder


def test_a_cluster_finds_the_same_optimum_as_one_machine(cli, cluster, logs, tmp_path):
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


def test_an_unsteered_arm_stops_at_a_hard_cap_as_on_one_machine(cluster, logs):
    cap = {"name": "c", "signal": "impression", "where": {"publisher": "C"}, "hard": True}
    plan = NEWS_PLAN | experiment({"share": 1, "order": "sent"})
    plan = Plan.from_dict(plan | {"commitments": [cap | {"at_most": 700}]})
    remote = solve_on_cluster(str(logs), plan, cluster.scheduler_address, Reading())
    assert remote.commitments[0].without_prices > 2 * remote.commitments[0].delivered
    assert remote.objective != pytest.approx(remote.unconstrained, rel=1e-3)
    assert remote.objective == pytest.approx(solve(logs, plan).objective, rel=1e-4)


@pytest.mark.long
def test_a_worker_killed_in_mid_solve_changes_nothing(cluster, logs, monkeypatch):
    passes = []
    totals = Partitions.totals

    def kill_on_third_pass(self, gains):
        passes.append(gains)
        if len(passes) == 3:
            holder = next(iter(self.runner._client.who_has([self.parts[0].loaded]).values()))[0]
            os.kill(self.runner._client.run(os.getpid, workers=[holder])[holder], signal.SIGKILL)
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
