import gc
import json
import multiprocessing
import os
import sys
import time
import uuid

import pytest
from hypothesis import HealthCheck, settings
from playwright.sync_api import expect, sync_playwright

from app.reports import helper_process
from pacerank.plan.periods import DAY
from pacerank_cli.main import main
from tests.support.processes import Redis, eventually, needs
from tests.support.site import Site

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# The tests start hundreds of Python processes. Without bytecode, each would compile the source anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False

# A worker in this process gets its helpers from a server that has already done their imports.
# The workers of `site.serve` spawn theirs, as in production.
helper_process.START_METHOD = "forkserver"
multiprocessing.set_forkserver_preload(["tests.support.preloaded"])

# Files go to pytest's processes in order. These take long, and at the end they would run alone.
STARTED_FIRST = (
    "tests/promises/test_rolling_upgrade.py",
    "tests/model/",
    "tests/faults/",
    "tests/docs/",
    "tests/app/test_",
    "tests/pacerank/offline/",
    "tests/pacerank/pacing/",
    "tests/pacerank_cli/",
    "tests/promises/",
)


def pytest_collection_modifyitems(items):
    def turn(item):
        places = (n for n, start in enumerate(STARTED_FIRST) if item.nodeid.startswith(start))
        return next(places, len(STARTED_FIRST))

    items.sort(key=turn)


def pytest_collection_finish():
    gc.freeze()  # what is loaded by now stays, and later collections need not walk it


def pytest_runtest_setup(item):
    """Wait for midnight (UTC) to pass if it is near, since a test's daily counts would start over."""
    if {"shared_redis", "own_redis"}.isdisjoint(getattr(item, "fixturenames", ())):
        return
    needed = 120 if item.get_closest_marker("long") else 30
    eventually(lambda: time.time() % DAY < DAY - needed, 2 * needed)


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
        site.age_the_ledger(seconds=2)
        yield site


@pytest.fixture
def no_wait_at_stop(monkeypatch):
    """A worker that cannot write its last deliveries gives up at once, and not after 5 s."""
    monkeypatch.setattr("app.serving.flush._LAST_TRIES", 0)


@pytest.fixture
def cli(capsys):
    """Run a command in this process. Returns its JSON; an error raises SystemExit with its line."""

    def run(*words, as_json=True):
        capsys.readouterr()
        main([str(word) for word in words] + ["--json"] * as_json)
        out = capsys.readouterr().out
        return json.loads(out) if as_json else out

    return run


@pytest.fixture(scope="module")
def chromium():
    """A browser for one file only, since `asyncio.run` cannot be called while Playwright runs."""
    flags = [
        "--disable-gpu",
        "--disable-quic",
        "--disable-background-networking",
        "--disable-component-update",
    ]
    expect.set_options(timeout=60_000)  # as long as for a click, since the machine may be busy
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=needs("chromium"), args=flags)


@pytest.fixture
def browser(chromium):
    """Each `new_page` has its own storage and cookies, and is closed with the test."""
    yield chromium
    for context in chromium.contexts:
        context.close()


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
