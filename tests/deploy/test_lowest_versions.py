"""pacerank on the lowest version of each dependency that pyproject.toml allows."""

import platform
import subprocess
import sys
import tomllib
import venv
from importlib.metadata import version

import pytest

from tests.support.cases import NEWS_PLAN, SEEN_PLAN, events_of, news, write_lines, write_plan
from tests.support.processes import ROOT, clean_environment, eventually, free_port
from tests.support.site import Site

pytestmark = pytest.mark.long
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
LOWEST_PYTHON = PROJECT["requires-python"].removeprefix(">=")


@pytest.fixture(scope="module")
def pacerank(tmp_path_factory):
    """The command, in a new environment. Each bound is asked for exactly, so it has to exist."""
    if not platform.python_version().startswith(f"{LOWEST_PYTHON}."):
        pytest.skip(f"the lowest versions may have no wheels beyond Python {LOWEST_PYTHON}")
    assert all(">=" in requirement for requirement in PROJECT["dependencies"])
    pins = [requirement.replace(">=", "==", 1) for requirement in PROJECT["dependencies"]]
    folder = tmp_path_factory.mktemp("lowest")
    venv.create(folder, symlinks=True)
    python = folder / "bin" / "python"
    install = [sys.executable, "-m", "pip", "--python", python, "install", "--quiet"]
    subprocess.run([*install, "--no-compile", "--only-binary", ":all:", *pins], check=True)
    link_checkout(folder / "lib" / f"python{LOWEST_PYTHON}" / "site-packages")
    return [python, "-m", "pacerank_cli"]


def link_checkout(packages):
    """Do what an editable install does, but use the core that is already compiled."""
    (packages / "pacerank.pth").write_text(f"{ROOT}\n")
    record = packages / f"pacerank-{version('pacerank')}.dist-info"
    record.mkdir()
    (record / "METADATA").write_text(f"Name: pacerank\nVersion: {version('pacerank')}\n")


def test_the_lowest_versions_serve_count_and_price(pacerank, tmp_path):
    with Site(tmp_path) as site:
        port = free_port()
        plan = site.plan_file(SEEN_PLAN | {"period": "1000d"})
        command = [*pacerank, "serve", "--plan", plan, "--port", port, "--workers", 1]
        service = site.service([*command, "--metrics-port", free_port()], port).wait()
        replies = [service.rank(request) for request in news(100)]
        assert all(reply["ranking"] for reply in replies)
        events = events_of(replies[0]["receipts"])
        assert service.http.post("/events", json=events).json()["rejected"] == 0
        assert service.http.post("/rank", json={"items": 7}).status_code == 422
        eventually(lambda: service.metrics()["pacerank_sample_size"], 60)
        status = service.get("status")
        assert status["sessions"] == len(replies) and not status["broken"]
        for path in ("/openapi.json", "/docs/swagger-ui-bundle.js", "/docs/swagger-ui.css"):
            service.http.get(path).raise_for_status()
        assert "Traceback" not in service.log.read_text()


def test_the_lowest_versions_replay_a_file(pacerank, tmp_path):
    sessions = write_lines(tmp_path / "sessions.jsonl", news(1000))
    words = ["replay", sessions, "--plan", write_plan(tmp_path, NEWS_PLAN), "--policy", "paced"]
    printed = subprocess.check_output([*pacerank, *words], env=clean_environment(), text=True)
    assert "Sessions: 1,000" in printed
