"""A scheduler and a worker that are processes of their own, as users run them."""

import sys

import pytest

from tests.support.cases import NEWS_PLAN, news, write_lines, write_plan
from tests.support.processes import Process, clean_environment, eventually, free_port

# What the scheduler does as it imports pacerank.
HOOK = """
import sys, time
class Hook:
    def find_spec(self, name, *_):
        if name == "pacerank":
            {}
sys.meta_path.insert(0, Hook())
"""


@pytest.fixture
def solve_on(site, cli):
    def solve(on_import):
        (site.folder / "sitecustomize.py").write_text(HOOK.format(on_import))
        address = f"tcp://127.0.0.1:{free_port()}"
        dask = [sys.executable, "-m", "dask"]
        quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        scheduler = Process(
            [*dask, "scheduler", "--host", address, *quiet],
            site.folder / "scheduler.log",
            clean_environment(PYTHONPATH=site.folder),
        )
        site.callback(scheduler.stop)
        worker = [*dask, "worker", address, "--host", "127.0.0.1", "--no-nanny", *quiet]
        site.callback(Process(worker, site.folder / "worker.log").stop)
        eventually(lambda: "Register worker" in scheduler.log.read_text(), 90)
        sessions = write_lines(site.folder / "sessions.jsonl", news(50))
        return cli(
            "solve", sessions, "--plan", write_plan(site.folder, NEWS_PLAN), "--scheduler", address
        )

    return solve


@pytest.mark.long
def test_a_scheduler_that_is_slow_to_load_pacerank_is_waited_for(solve_on):
    assert solve_on("time.sleep(5)")["objective"] > 0


@pytest.mark.long
def test_a_scheduler_that_lacks_pacerank_is_named(solve_on):
    with pytest.raises(SystemExit, match="install the same pacerank on the scheduler"):
        solve_on("raise ModuleNotFoundError(name)")
