"""The product and its baselines as real processes on loopback."""

import json
import os
import secrets
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import redis

from app.settings import AppSettings
from loadtests.workloads import POSITIONS, PRICES
from pacerank.defaults import LEARNED_ITEMS
from pacerank.errors import InputError
from pacerank_cli.client import Client
from pacerank_cli.settings import ServeSettings
from pacerank_cli.supervisor import Supervisor, listen
from pricing_job.settings import JobSettings

RELEASE = "e886eba"


class Product(NamedTuple):
    port: int
    redis_url: str
    admin: Client
    token: str


@contextmanager
def product(
    commitments: list[dict[str, Any]],
    workers: int = 1,
    most_learned: int = LEARNED_ITEMS,
    **fields: Any,
) -> Iterator[Product]:
    """The embedded mode with its defaults: store, ledger, log, metrics and pricing job."""
    with tempfile.TemporaryDirectory() as folder:
        plan = Path(folder, "plan.json")
        plan.write_text(
            json.dumps(
                {"objective": "dwell", "positions": POSITIONS, "commitments": commitments} | fields
            )
        )
        serve = ServeSettings(port=0, workers=workers, data_dir=folder)
        with (
            Supervisor(
                serve, AppSettings(plan=str(plan)), JobSettings(max_learned_items=most_learned)
            ) as supervisor,
            closing(Client(supervisor.url, supervisor.app.admin_token)) as admin,
        ):
            _wait_for_prices(admin)
            yield Product(
                int(supervisor.url.rpartition(":")[2]),
                supervisor.app.redis_url or "",
                admin,
                supervisor.app.admin_token or "",
            )


@contextmanager
def released(commitments: list[dict[str, Any]]) -> Iterator[Product]:
    """Release 0.1.0 as it last stood, from this repository's history, in its embedded mode."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE])
        subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
        plan = {"objective": "dwell", "positions": POSITIONS, "commitments": commitments}
        Path(folder, "plan.json").write_text(json.dumps(plan))
        with listen("127.0.0.1", 0) as listener:
            port = listener.getsockname()[1]
        command = [
            sys.executable,
            "-m",
            "pacerank_cli",
            "serve",
            "--plan",
            "plan.json",
            "--port",
            str(port),
        ]
        token = secrets.token_hex()
        variables = os.environ | {"PYTHONPATH": folder, "PACERANK_ADMIN_TOKEN": token}
        quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with (
            subprocess.Popen(command, cwd=folder, env=variables, **quiet) as process,
            closing(Client(f"127.0.0.1:{port}", token)) as admin,
        ):
            try:
                _wait_for_prices(admin)
                yield Product(port, "", admin, token)
            finally:
                process.terminate()


def _wait_for_prices(admin: Client) -> None:
    for _ in range(1200):
        with suppress(InputError):
            if admin.call("GET", "/admin/status")["priced_at"]:
                return
        time.sleep(0.1)
    raise RuntimeError("the pricing job did not start")


@contextmanager
def baseline(redis_url: str) -> Iterator[int]:
    """The port of the baseline routes."""
    with redis.Redis.from_url(redis_url) as client:
        client.set("textbook:prices", json.dumps({"version": 1, "prices": PRICES}))
    with listen("127.0.0.1", 0) as listener:
        command = [sys.executable, "-m", "loadtests.baselines", str(listener.fileno()), redis_url]
        with subprocess.Popen(command, pass_fds=[listener.fileno()]) as process:
            try:
                yield listener.getsockname()[1]
            finally:
                process.terminate()
