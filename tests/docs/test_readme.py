"""The README's steps, in order, each showing what it says that it will."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.processes import ROOT, eventually, free_port
from tests.support.site import Site

README = (ROOT / "README.md").read_text()
SERVE, SEND, RANK, LOG = re.findall(r"^```sh\n(.*?)^```", README, re.M | re.S)


def run(site, text, **variables):
    environment = site.environment(no_proxy="127.0.0.1", **variables)
    environment["PATH"] = f"{Path(sys.executable).parent}:{environment['PATH']}"
    shutil.copytree(ROOT / "examples", site.folder / "examples", dirs_exist_ok=True)
    command = ["bash", "-euo", "pipefail", "-c", text]
    result = subprocess.run(
        command, cwd=site.folder, env=environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_the_plan_is_served_kept_and_moves_the_page(tmp_path):
    with Site(tmp_path) as site:
        plan, _, flags = SERVE.partition("pacerank serve")
        run(site, plan)
        service = site.serve(None, *flags.split(), port=free_port())
        eventually(
            lambda: service.get("status")["priced_at"], 180
        )  # `make demo` has compiled the solver
        assert "on_track" in run(
            site, SEND.replace("--rate 100", "--rate 400"), PACERANK_URL=service.url
        )
        standing = service.standing("publisher-a")
        assert standing["delivered"] > 0.2 and standing["projected"] == pytest.approx(
            0.25, abs=0.01
        )
        reply = json.loads(run(site, RANK.replace("http://127.0.0.1:8000", service.url)))
        assert reply["ranking"] == json.loads(re.search(r"```json\n(.*)", README)[1])["ranking"]
        solved = json.loads(run(site, "pacerank solve sessions.jsonl --plan plan.yaml --json"))
        assert f"would get {solved['commitments'][0]['without_prices']:.0%} unaided" in README


def test_a_log_of_page_views_leads_to_a_promise_that_pacing_keeps(tmp_path):
    with Site(tmp_path) as site:
        printed = run(site, LOG)
    assert "paced kept 3 of 3" in printed and re.search(r"none .* 0 of 3", printed)
