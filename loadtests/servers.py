"""The product and its baselines as real processes on loopback."""

import json
import os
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
    event_memory: str | None = None,
    logs_pages: bool = False,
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
        page_log = str(Path(folder, "pages")) if logs_pages else None
        flags = {"plan": str(plan), "event_memory": event_memory, "page_log": page_log}
        app = AppSettings.read(flags, environment=False)
        with (
            Supervisor(serve, app, JobSettings(max_learned_items=most_learned)) as supervisor,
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
def plain_worker(site: Product, **variables: str) -> Iterator[int]:
    """The port of a second worker on the same store, which serves /rank as a plain ASGI route."""
    code = "from app.main import app; from app.server.process import serve; import socket, sys; "
    code += "serve(app, socket.socket(fileno=int(sys.argv[1])))"
    with _listening(["-c", code], PACERANK_REDIS_URL=site.redis_url, **variables) as port:
        yield port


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
    with _listening(["-m", "loadtests.baselines"], PACERANK_REDIS_URL=redis_url) as port:
        yield port


@contextmanager
def _listening(words: list[str], **variables: str) -> Iterator[int]:
    """A Python process whose last argument is a socket to serve on."""
    with listen("127.0.0.1", 0) as listener:
        command = [sys.executable, *words, str(listener.fileno())]
        environment = os.environ | variables
        with subprocess.Popen(command, pass_fds=[listener.fileno()], env=environment) as process:
            try:
                yield listener.getsockname()[1]
            finally:
                process.terminate()
