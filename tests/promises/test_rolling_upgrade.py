"""Processes of an earlier release and of this one share a store under load, and the ledger stays exact.

The earlier release's source is taken from this repository's history.
"""

import shutil
import subprocess
import sys
import time

import pytest

from tests.support.cases import PAIR
from tests.support.load import Load
from tests.support.processes import PACERANK, ROOT, Process, eventually
from tests.support.site import Site

# The commits of the oldest release that can share a store with this one, and of 0.4.0.
RELEASES = {"0.1.0": "e886eba", "0.4.0": "2f73afa"}
CORE = "pacerank/core"
CAP = 2_500


@pytest.fixture
def release(request, tmp_path):
    """A folder from which the release of the given version can run."""
    commit = RELEASES[request.param]
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"this copy of the source lacks commit {commit}")
    folder = tmp_path / "release"
    folder.mkdir()
    subprocess.run(["tar", "x", "-C", folder], input=archive.stdout, check=True)
    if (folder / "setup.py").exists():  # 0.1.0 has no compiled core
        build_core(commit, folder)
    return folder


def build_core(commit, folder):
    """Compiling takes about a minute, so today's build is copied if its sources are the same."""
    compared = subprocess.run(["git", "diff", "--quiet", commit, "--", CORE, "setup.py"], cwd=ROOT)
    if compared.returncode == 0:
        for module in (ROOT / CORE).glob("*.so"):
            shutil.copy(module, folder / CORE)
    else:
        command = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
        subprocess.run(command, cwd=folder, check=True)


def plan_of(now):
    flight = {"start": now - 60, "end": now + 3600}
    shown = {"signal": "impression", "where": {"publisher": "A"}, "at_least": 1}
    capped = {"signal": "impression", "where": {"publisher": "B"}, "hard": True}
    commitments = [
        shown | {"name": "short", "period": "3s"},
        shown | {"name": "flight"} | flight,
        shown | {"name": "clicks", "signal": "click", "count": "observed"},
        capped | {"name": "cap", "id": "cap-1", "at_most": CAP},
        capped | {"name": "cap-in-flight", "at_most": CAP + 50} | flight,
    ]
    return {
        "objective": "dwell",
        "positions": [1, 1],
        "period": "1000d",
        "commitments": commitments,
    }


@pytest.mark.long
@pytest.mark.parametrize(
    ("release", "first"),
    [("0.1.0", "jobs"), ("0.1.0", "workers"), ("0.4.0", "jobs")],
    indirect=["release"],
)
def test_a_rolling_upgrade_keeps_the_ledger_exact(tmp_path, own_redis, release, first):
    plan = plan_of(time.time())
    replies = []
    events = []

    def shown():
        return sum(1 in reply["ranking"] for reply in replies)

    def serve_a_while():
        """Each event goes to every host. Then every host must count all that was sent."""
        with Load(hosts, [PAIR]) as load:
            events.append({"id": len(events), "signal": "click", "attributes": {"publisher": "A"}})
            for host in hosts:
                host.http.post("/feedback", json={"events": events[-1:]}).raise_for_status()
            load.more(350)
        assert not load.failures
        replies.extend(reply for of_client in load.replies for reply in of_client)
        expected = {"flight": len(replies), "clicks": len(events), "cap": shown()}
        for host in hosts:
            eventually(lambda h=host: {n: h.standing(n)["delivered"] for n in expected} == expected)
        assert shown() <= CAP

    def upgrade_the_job():
        site.job()
        job.stop()

    with Site(tmp_path, own_redis.url) as site:
        # The solver of 0.1.0 takes a minute to compile, and these few pages need no speed.
        environment = site.environment(PYTHONPATH=release, NUMBA_DISABLE_JIT=1)
        job = Process([*PACERANK, "price"], tmp_path / "job.log", environment)
        site.callback(job.stop)
        hosts = [site.serve(plan, PYTHONPATH=release) for _ in range(2)]
        eventually(lambda: hosts[0].get("status")["priced_at"], 240)
        serve_a_while()
        if first == "jobs":
            upgrade_the_job()
        for number in range(2):
            with Load(hosts[1 - number], [PAIR], clients=1, pause=0.02) as load:
                hosts[number].stop()
                hosts[number] = site.serve(plan)
            replies.extend(load.replies[0])
            serve_a_while()
            own_redis.client.flushall()
            serve_a_while()
        if first == "workers":
            upgrade_the_job()
        while len(replies) < CAP + 1_000:
            serve_a_while()
        assert shown() == CAP

        def billed():
            rows = hosts[0].get("history?commitment=short")["history"]
            return sum(row["delivered"] for row in rows)

        eventually(lambda: billed() == len(replies))


@pytest.mark.long
@pytest.mark.parametrize("release", ["0.1.0"], indirect=True)
@pytest.mark.parametrize("edit", ["flight", "period"])
def test_an_older_worker_keeps_a_hard_cap_whose_dates_a_newer_host_edits(site, release, edit):
    now = time.time()
    cap = {"name": "cap", "id": "1", "signal": "impression", "hard": True}
    cap |= {"where": {"publisher": "B"}, "at_most": 100}
    plan = {"objective": "dwell", "period": "1000d", "commitments": [cap]}
    old = site.serve(plan, PYTHONPATH=release)
    eventually(lambda: old.rank(PAIR) and old.standing("cap")["delivered"] == 100)
    edited = {"start": now - 60, "end": now + 600} if edit == "flight" else {"period": "2000d"}
    new = site.serve(plan | {"commitments": [cap | edited]})
    eventually(lambda: old.get("plan") == new.get("plan"))
    with Load([old, new], [PAIR]) as load:
        load.more(400)
    assert not any(1 in reply["ranking"] for of_client in load.replies for reply in of_client)
