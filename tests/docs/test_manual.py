"""The manual's examples run, and its lists are whole.

Blocks marked `sh`, `python` and `yaml` are run here, but for those of the pages that are typed in turn.
Those marked `shell` name other machines or programs, and `test_deploying.py` runs them.
"""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from app.settings import AppSettings
from pacerank import Plan
from pacerank.plan.commitment import COMMITMENT
from pacerank.plan.plan import PLAN
from pacerank.runtime.settings import flag, variable
from pacerank_cli.settings import ServeSettings
from pricing_job.settings import JobSettings
from tests.support.processes import PACERANK, ROOT, eventually, free_port
from tests.support.site import Site

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
TYPED_IN_TURN = ("README.md", "walkthrough.md", "rollout.md")  # each has a test of its own
BLOCKS = [
    (page.name, *block)
    for page in PAGES
    for block in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S)
]
SLOW = r"pacerank (quote|replay|study|serve)|admin/quote"
MANUAL = "".join(page.read_text() for page in PAGES)


@pytest.fixture(scope="module")
def reader(tmp_path_factory):
    """A folder and a service as the README leaves them."""
    folder = tmp_path_factory.mktemp("reader")
    shutil.copytree(ROOT / "examples", folder / "examples")
    (folder / "sessions.jsonl").write_bytes(
        subprocess.check_output([sys.executable, ROOT / "examples" / "sessions.py", "publishers"])
    )
    with Site(folder) as site:
        service = site.serve(None, "--plan", "examples/publishers.yaml", PACERANK_PRICE_EVERY=None)
        site.service_url = service.url
        assert site.run("send", "sessions.jsonl", "--url", site.service_url).returncode == 0
        eventually(lambda: service.get("prices")["source"] == "job")
        yield site


@pytest.mark.parametrize(
    ("page", "language", "text"),
    [
        pytest.param(*b, marks=[pytest.mark.long] * bool(re.search(SLOW, b[2])))
        for b in BLOCKS
        if b[1] in ("sh", "python", "yaml") and b[0] not in TYPED_IN_TURN
    ],
    ids=lambda each: each[:16],
)
def test_an_example_runs(reader, page, language, text):
    if language == "yaml":
        assert Plan.parse(text) != Plan.parse("objective: dwell")
        return
    if text.startswith("pacerank serve"):
        port = free_port()
        command = [
            *PACERANK,
            *shlex.split(text, comments=True)[1:],
            "--port",
            port,
            "--data-dir",
            f"data-{port}",
        ]
        assert reader.service(command, port).wait().stop() == 0
        return
    text = text.replace("http://127.0.0.1:8000", reader.service_url)
    environment = reader.environment(PACERANK_URL=reader.service_url, no_proxy="127.0.0.1")
    environment["PATH"] = f"{Path(sys.executable).parent}:{environment['PATH']}"
    command = (
        [sys.executable, "-c", text]
        if language == "python"
        else ["bash", "-euo", "pipefail", "-c", text]
    )
    result = subprocess.run(
        command, cwd=reader.folder, env=environment, capture_output=True, text=True, timeout=120
    )
    assert result.returncode == 0, result.stdout + result.stderr


def test_every_setting_key_route_and_metric_is_in_the_manual(reader):
    settings = AppSettings.model_fields | JobSettings.model_fields | ServeSettings.model_fields
    names = [flag(name) if each.repr else variable(name) for name, each in settings.items()]
    names += [f"`{key}`" for key in (*PLAN.types, *COMMITMENT.types)]
    with httpx.Client(base_url=reader.service_url, trust_env=False) as client:
        names += client.get("/openapi.json").json()["paths"]
        eventually(lambda: "pacerank_solve_gap" in client.get("/metrics").text)
        names += re.findall(r"# TYPE (\w+)", client.get("/metrics").text)
    assert [name for name in names if name not in MANUAL] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings
            ]


@pytest.mark.parametrize("page", ["CONTRIBUTING.md", "docs/architecture.md"])
def test_the_source_files_that_the_manual_names_exist(page):
    packages = ("pacerank", "app", "pricing_job", "pacerank_cli", "tests")
    files = [path.as_posix() for each in packages for path in (ROOT / each).rglob("*.py")]
    named = re.findall(r"`([\w/]+\.py)`", (ROOT / page).read_text())
    assert named and [n for n in named if not any(f.endswith(f"/{n}") for f in files)] == []
