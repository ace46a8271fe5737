"""Real servers on loopback, started and ended by their process ids."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import psutil
import pytest
import redis

from pacerank.errors import StoreError
from pacerank_cli.embedded import valkey_server

ROOT = Path(__file__).parents[2]
TOKEN = "admin-token-for-tests"
PACERANK = [sys.executable, "-m", "pacerank_cli"]


def free_port():
    """A random unused port, below the range that the system hands out."""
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


def skip_without(program):
    """The path of a program that not every system can install."""
    return shutil.which(program) or pytest.skip(f"{program} is not installed")


def eventually(check, seconds=30.0):
    """Call `check` until it returns something true, and return that."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            if result := check():
                return result
            failure = AssertionError(f"still {result!r} after {seconds} s")
        except (httpx.HTTPError, redis.RedisError, StoreError, LookupError) as error:
            failure = error
        if time.monotonic() > deadline:
            raise failure
        time.sleep(0.02)


def clean_environment(**variables):
    inherited = {
        name: value for name, value in os.environ.items() if not name.startswith("PACERANK_")
    }
    return inherited | {name: str(value) for name, value in variables.items() if value is not None}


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
        self.folder = folder
        self.port = free_port()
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
