"""The wheel, away from the checkout."""

import json
import socket
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.support.processes import ROOT, clean_environment


@pytest.mark.long
def test_the_demo_runs_from_a_wheel_beside_a_users_own_app_package(tmp_path):
    # It builds an sdist, and the wheel from that.
    subprocess.run([sys.executable, "-m", "build", "-n", "-o", tmp_path], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {"pacerank/py.typed", "app/console/index.html"} <= set(wheel.namelist())
        assert {"app/static/track.js", "pacerank_cli/front_page/plan.yaml"} <= set(wheel.namelist())
        wheel.extractall(tmp_path / "site")
    (tmp_path / "work" / "app").mkdir(parents=True)
    (tmp_path / "work" / "app" / "__init__.py").write_text("raise SystemExit('the wrong app')")
    command = [Path(sys.executable).with_name("pacerank"), "demo", "--json"]
    environment = clean_environment(PYTHONPATH=tmp_path / "site")
    result = json.loads(
        subprocess.check_output(command, cwd=tmp_path / "work", env=environment, timeout=240)
    )
    where = [sys.executable, "-c", "from pacerank.core import fill; print(fill.__file__)"]
    core = subprocess.check_output(where, cwd=tmp_path / "work", env=environment, text=True)
    assert core.startswith(str(tmp_path / "site")) and core.endswith(".so\n")
    assert 0.9 < result["engagement_kept"] < 1
    for each in result["commitments"]:
        assert each["without_prices"] < 0.95 * each["at_least"] < each["delivered"]
    arms = {arm["name"]: arm for arm in result["experiment"]["arms"]}
    assert arms["old-order"]["verdict"] == "worse"


@pytest.mark.long
def test_a_demo_that_fails_says_why(site):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = site.run("demo", "--metrics-port", taken.getsockname()[1])
    assert result.returncode == 1 and "--metrics-port: cannot listen" in result.stderr
    assert result.stderr.endswith("the pricing job ended with code 1 before it had priced\n")
