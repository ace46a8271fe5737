import json
import subprocess
import sys

import pytest

from tests.model.machine import STEPS
from tests.support.broken import PARTS
from tests.support.processes import ROOT, clean_environment


def run_the_model(*flags):
    """The counts of what happened."""
    command = [sys.executable, "-m", "tests.model.machine", *map(str, flags)]
    run = subprocess.run(command, cwd=ROOT, env=clean_environment(), capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    return json.loads(run.stdout.splitlines()[-1])


@pytest.mark.long
def test_a_site_agrees_with_the_reference():
    assert run_the_model("--only-seed", 0)["steps"] == STEPS


@pytest.mark.long
def test_many_sites_agree_with_the_reference_through_all_that_can_happen():
    seen = run_the_model("--steps", 9 * STEPS)
    assert seen["steps"] == 9 * STEPS
    wanted = [
        "events taught",
        "events taught with their circumstances",
        "impressions taught",
        "items learned from events",
        "receipts from before an edit",
        "repeated receipts",
        "larger values of receipts",
        "expired receipts",
        "views from before an edit",
        "repeated views",
        "views too many",
        "wipes under a cached page",
        "lines billed for given dates",
        "invoices",
        "credits",
        "later charges",
        "repeated keys",
        "silent feeds",
        "held deals resumed",
        "wipes under an observed cap",
        "pages of arms in sent order",
        "pages of arms in random order",
        "pages of arms in ranked order",
        "results of ended experiments",
        "sold deals with exported events",
    ]
    wanted += [f"broken {name}" for name in PARTS]
    assert [name for name in wanted if not seen.get(name)] == []
