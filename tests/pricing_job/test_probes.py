import os
import signal
import subprocess
import sys

import httpx
import psutil
import pytest

from tests.support.cases import NEWS_PLAN
from tests.support.processes import PACERANK, Process, eventually, free_port, skip_without
from tests.support.site import Site


@pytest.mark.long
def test_a_job_is_ready_only_while_it_could_price(tmp_path, own_redis):
    ports = free_port(), free_port()

    def says(port, path="readyz"):
        reply = httpx.get(f"http://127.0.0.1:{port}/{path}", trust_env=False)
        return f"{reply.status_code} {reply.text}"

    with Site(tmp_path, own_redis.url) as site:
        for port in ports:
            site.job("--metrics-port", port)
        eventually(lambda: says(ports[0], "metrics").startswith("200"), 60)
        assert says(ports[0]).startswith("503")
        eventually(lambda: "has no plan" in says(ports[0]))
        site.worker(NEWS_PLAN).stop()
        eventually(lambda: all(says(port).startswith("200") for port in ports), 60)
        own_redis.process.stop()
        eventually(
            lambda: all(says(port).startswith("503 not ready: the store at") for port in ports)
        )
        assert says(ports[0], "healthz").startswith("200")


@pytest.mark.parametrize(
    "command", [[*PACERANK, "price"], [*PACERANK, "serve"], [sys.executable, "-m", "pricing_job"]]
)
def test_a_job_that_is_a_containers_first_process_stops_on_a_signal_while_loading(site, command):
    """A stand-in for a slow library holds the start until the signal comes."""
    contained = [
        skip_without("unshare"),
        "--user",
        "--map-root-user",
        "--pid",
        "--fork",
        "--kill-child",
    ]
    if subprocess.run([*contained, "true"]).returncode:
        pytest.skip("this system allows no namespace of processes")
    (site.folder / "pydantic.py").write_text(
        "import time; print('loading', flush=True); time.sleep(30)"
    )
    process = Process(
        [*contained, *command], site.folder / "log", site.environment(PYTHONPATH=site.folder)
    )
    site.callback(process.stop, signal.SIGKILL)
    eventually(lambda: "loading" in process.log.read_text())
    os.kill(psutil.Process(process.popen.pid).children()[0].pid, signal.SIGTERM)
    assert process.popen.wait(10) == 128 + signal.SIGTERM
