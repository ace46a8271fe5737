"""Real servers on loopback, started and ended by their process ids."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
import psutil
import pytest
import redis
from prometheus_client.parser import text_string_to_metric_families

from pacerank.store.store import Store
from pacerank_cli.embedded import valkey_server

ROOT = Path(__file__).parents[2]
TOKEN = "admin-token-for-tests"
PACERANK = [sys.executable, "-m", "pacerank_cli"]


def free_port():
    """Below the range that the system hands out, and apart from other test processes' ports."""
    while True:
        port = 10_000 + int.from_bytes(os.urandom(2)) % 20_000
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port


def needs(program):
    """The path of a system program. CI installs them all, so there its absence is a failure."""
    if path := shutil.which(program):
        return path
    return (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")


def eventually(check, seconds=30.0):
    """What `check` returns once that is true."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            if result := check():
                return result
            failure = AssertionError(f"still {result!r} after {seconds} s")
        except (httpx.HTTPError, redis.RedisError, LookupError) as error:
            failure = error
        if time.monotonic() > deadline:
            raise failure
        time.sleep(0.05)


def clean_environment(**variables):
    own = {name: value for name, value in os.environ.items() if not name.startswith("PACERANK_")}
    return own | {name: str(value) for name, value in variables.items() if value is not None}


class Process:
    def __init__(self, command, log, environment=None, cwd=None):
        self.log = log
        with open(log, "ab") as output:
            self.popen = subprocess.Popen(
                [str(word) for word in command],
                env=environment,
                cwd=cwd or log.parent,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )

    def children(self, word=""):
        found = []
        for child in psutil.Process(self.popen.pid).children():
            with suppress(psutil.Error):
                found += [child] if word in " ".join(child.cmdline()) else []
        return found

    def send(self, number):
        self.popen.send_signal(number)

    def stop(self, number=signal.SIGTERM):
        self.send(signal.SIGCONT)
        self.send(number)
        try:
            return self.popen.wait(40)
        finally:
            self.popen.kill()


class Redis:
    """Debian's Redis if it is installed, or else the embedded mode's Valkey."""

    def __init__(self, folder, *options, sentinel=None):
        folder.mkdir(exist_ok=True)
        self.folder, self.port = folder, free_port()
        self.url = f"redis://127.0.0.1:{self.port}"
        self.client = redis.Redis(port=self.port, host="127.0.0.1", socket_timeout=5, protocol=2)
        server = shutil.which("redis-server") or valkey_server()
        self._command = [server, "--save", "", "--appendonly", "yes", "--appendfsync", "no"]
        if sentinel:
            (folder / "sentinel.conf").write_text(sentinel)
            self._command = [server, folder / "sentinel.conf", "--sentinel"]
        self._command += ["--port", self.port, "--bind", "127.0.0.1", "--dir", folder, *options]

    def start(self):
        self.process = Process(self._command, self.folder / "log")

        def listening():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self.port)) == 0

        eventually(listening)

    def wipe(self):
        shutil.rmtree(self.folder / "appendonlydir")

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *error):
        self.process.stop(signal.SIGKILL)


class Service(Process):
    def __init__(self, command, log, environment, port):
        super().__init__(command, log, environment)
        self.port, self.url = port, f"http://127.0.0.1:{port}"
        self.http = httpx.Client(base_url=self.url, timeout=60, trust_env=False)
        self.admin = httpx.Client(base_url=self.url, timeout=60, trust_env=False)
        self.admin.headers["authorization"] = f"Bearer {TOKEN}"

    def wait(self, path="/readyz", workers=1):
        eventually(lambda: self.popen.poll() is not None or self.http.get(path).is_success, 60)
        assert self.popen.poll() is None, self.log.read_text()
        if workers > 1:
            eventually(lambda: self.metrics()["pacerank_workers"] == workers)
        return self

    def rank(self, request, **query):
        return self.http.post("/rank", json=request, params=query).raise_for_status().json()

    def get(self, name):
        return self.admin.get(f"/admin/{name}").raise_for_status().json()

    def push(self, prices, **more):
        return (
            self.admin.put("/admin/prices", json={"prices": prices, **more})
            .raise_for_status()
            .json()
        )

    def standing(self, name):
        return {each["name"]: each for each in self.get("status")["commitments"]}[name]

    def metrics(self):
        return parse_metrics(self.http.get("/metrics").raise_for_status().text)


def parse_metrics(text):
    """By name, or by a tuple of the name and the labels' values in the order of their names."""
    return {
        (sample.name, *(v for _, v in sorted(sample.labels.items())))
        if sample.labels
        else sample.name: sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


class Site(ExitStack):
    """The processes of one site. With no Redis URL, `serve` runs in the embedded mode."""

    def __init__(self, folder, url=None, namespace="pacerank"):
        super().__init__()
        self.folder, self._started = folder, 0
        self.variables = {
            "PACERANK_REDIS_URL": url,
            "PACERANK_NAMESPACE": namespace,
            "PACERANK_ADMIN_TOKEN": TOKEN,
            "PACERANK_FLUSH_EVERY": "50ms",
            "PACERANK_PRICE_EVERY": "200ms",
        }
        self.store = Store(url, namespace) if url else None

    def plan_file(self, plan):
        path = self.folder / "plan.json"
        path.write_text(json.dumps(plan))
        return path

    def serve(self, plan=None, *flags, workers=1, wait="/readyz", port=None, **variables):
        port = port or free_port()
        command = [*PACERANK, "serve", "--port", port, "--workers", workers, *flags]
        command += ["--plan", self.plan_file(plan)] if plan else []
        service = self.service(command, port, **variables)
        return service.wait(wait, workers) if wait else service

    def service(self, command, port, **variables):
        service = Service(command, self._log(), self.environment(**variables), port)
        self.callback(service.stop)
        return service

    def job(self, *flags):
        process = Process([*PACERANK, "price", *flags], self._log(), self.environment())
        self.callback(process.stop)
        return process

    def run(self, *words, **variables):
        command = [*PACERANK, *map(str, words)]
        options = {"capture_output": True, "text": True, "timeout": 120, "cwd": self.folder}
        return subprocess.run(command, env=self.environment(**variables), **options)

    def environment(self, **variables):
        return clean_environment(**self.variables | variables)

    def _log(self):
        self._started += 1
        return self.folder / f"process-{self._started}.log"


class Load(ExitStack):
    """Clients that each send a steady stream on one connection, for at most a minute."""

    def __init__(self, service, requests, clients=2, pause=0.004):
        super().__init__()
        self.replies = [[] for _ in range(clients)]
        self.failures = []
        self._stop = threading.Event()
        for replies in self.replies:
            thread = threading.Thread(
                target=self._send, args=(service.url, requests, replies, pause)
            )
            thread.start()
            self.callback(thread.join)
        self.callback(self._stop.set)

    @property
    def answered(self):
        return sum(map(len, self.replies))

    def more(self, count=60):
        """Wait until so many more requests have been answered."""
        target = self.answered + count
        eventually(lambda: self.answered >= target)

    def versions_never_fell(self):
        versions = [[reply["prices_version"] for reply in own] for own in self.replies]
        return all(own == sorted(own) for own in versions)

    def _send(self, url, requests, replies, pause):
        deadline = time.monotonic() + 60
        with httpx.Client(base_url=url, trust_env=False, timeout=20) as client:
            while not self._stop.wait(pause) and time.monotonic() < deadline:
                try:
                    request = requests[len(replies) % len(requests)]
                    replies.append(client.post("/rank", json=request).raise_for_status().json())
                except httpx.HTTPError as error:
                    self.failures.append(error)
