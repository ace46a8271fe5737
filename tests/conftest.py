import json
import uuid

import pytest
from hypothesis import HealthCheck, settings
from playwright.sync_api import sync_playwright

from pacerank_cli.main import main
from tests.support.processes import Redis, needs
from tests.support.site import Site

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_redis(tmp_path_factory):
    with Redis(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture
def own_redis(tmp_path):
    """A server that the test may break."""
    with Redis(tmp_path / "redis") as server:
        yield server


@pytest.fixture
def site(tmp_path, shared_redis):
    """A namespace of its own on the shared server, and the processes started on it."""
    with Site(tmp_path, shared_redis.url, uuid.uuid4().hex) as site:
        yield site


@pytest.fixture
def cli(capsys):
    """Run a command in this process. Returns its JSON; an error raises SystemExit with its line."""

    def run(*words, as_json=True):
        capsys.readouterr()
        main([str(word) for word in words] + ["--json"] * as_json)
        out = capsys.readouterr().out
        return json.loads(out) if as_json else out

    return run


@pytest.fixture
def browser():
    flags = [
        "--disable-gpu",
        "--disable-quic",
        "--disable-background-networking",
        "--disable-component-update",
    ]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=needs("chromium"), args=flags)


@pytest.fixture(scope="module")
def cluster():
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as running:
        yield running
