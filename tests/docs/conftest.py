import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.processes import PACERANK, ROOT, eventually, free_port
from tests.support.site import Site


class Terminal:
    """Runs a page's blocks in turn, as a reader types them. It gives `serve` a free port."""

    def __init__(self, site):
        self.site = site
        self.folder = site.folder
        self.service = None
        self.port = free_port()
        site.variables = {"PACERANK_URL": f"127.0.0.1:{self.port}", "PACERANK_PORT": self.port}
        shutil.copytree(ROOT / "examples", site.folder / "examples")

    def type(self, block):
        """Run the block. Returns what it prints, with each run of white space as one space."""
        text, serves, flags = block.replace(":8000", f":{self.port}").partition("pacerank serve")
        environment = self.site.environment(no_proxy="127.0.0.1")
        environment["PATH"] = f"{Path(sys.executable).parent}:{environment['PATH']}"
        command = ["bash", "-euo", "pipefail", "-c", f"{text}\necho; pwd"]
        result = subprocess.run(
            command, cwd=self.folder, env=environment, capture_output=True, text=True
        )
        assert result.returncode == 0, result.stdout + result.stderr
        printed, _, folder = result.stdout.rstrip().rpartition("\n")
        self.site.folder = self.folder = Path(folder)
        if serves:
            self.service = self.site.service([*PACERANK, "serve", *flags.split()], self.port).wait()
            token = (self.folder / ".pacerank" / "admin-token").read_text().strip()
            self.service.admin.headers["authorization"] = f"Bearer {token}"
            eventually(lambda: self.service.get("status")["priced_at"], 120)
        return " ".join(printed.split())


@pytest.fixture
def terminal(tmp_path):
    with Site(tmp_path) as site:
        yield Terminal(site)
