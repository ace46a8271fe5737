"""The product and its baselines as real processes on loopback."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import redis

from app.settings import AppSettings
from loadtests.workloads import POSITIONS, PRICES
from pacerank_cli.client import Client
from pacerank_cli.settings import ServeSettings
from pacerank_cli.supervisor import Supervisor, listen
from pricing_job.settings import JobSettings


class Product(NamedTuple):
    port: int
    redis_url: str
    admin: Client


@contextmanager
def product(
    commitments: list[dict[str, Any]], workers: int = 1, **fields: Any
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
            Supervisor(serve, AppSettings(plan=str(plan)), JobSettings()) as supervisor,
            closing(Client(supervisor.url, supervisor.app.admin_token)) as admin,
        ):
            for _ in range(600):
                if admin.call("GET", "/admin/status")["priced_at"]:
                    break
                time.sleep(0.1)
            yield Product(
                int(supervisor.url.rpartition(":")[2]), supervisor.app.redis_url or "", admin
            )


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
