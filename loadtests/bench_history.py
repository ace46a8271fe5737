"""What reading a large history costs the worker that answers."""

import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing
from statistics import median

import psutil

from loadtests.driver import drive
from loadtests.row import Row, duration
from loadtests.servers import Product, product
from loadtests.workloads import bodies, topic_floors
from pacerank.delivery.history import ClosedWindow, Result
from pacerank.delivery.progress import Count
from pacerank.plan.periods import DAY
from pacerank.store.changes import Change, Hashes
from pacerank.store.history_update import CLOSED
from pacerank.store.period_names import period_name
from pacerank.store.records import pack
from pacerank.store.store import Store

_DAYS = 398
_COMMITMENTS = 1_000
_RATE = 1_000
_SECONDS = 5.0
_ROUNDS = 5
# A client that reads the whole history again and again, and prints how many entries each reply has.
_READER = """
import os, sys, urllib.request
request = urllib.request.Request(sys.argv[1], headers={"authorization": "Bearer " + sys.argv[2]})
os.nice(10)
while True:
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as reply:
        print(sum(piece.count(b"total") for piece in iter(lambda: reply.read(1 << 20), b"")), flush=True)
"""


def rows() -> Iterator[Row]:
    floors = [floor | {"at_least": 1e4} for floor in topic_floors(_COMMITMENTS)]
    requests = bodies(20, topics=_COMMITMENTS)
    with product(floors) as site:
        _write_history(site)
        (worker,) = (
            p for p in psutil.Process().children(True) if "app.server.process" in p.cmdline()
        )
        drive(site.port, "/rank", requests, 3 * _SECONDS, 16, _RATE)
        memory = worker.memory_info().rss
        quiet = []
        reading = []
        for form in ("json", "csv") * _ROUNDS:
            quiet.append(drive(site.port, "/rank", requests, _SECONDS, 16, _RATE).percentile(99))
            url = f"http://127.0.0.1:{site.port}/admin/history?format={form}"
            command = [sys.executable, "-c", _READER, url, site.token]
            with subprocess.Popen(command, stdout=subprocess.PIPE) as reader:
                try:
                    reading.append(
                        drive(site.port, "/rank", requests, _SECONDS, 16, _RATE).percentile(99)
                    )
                    assert reader.stdout
                    if int(reader.stdout.readline()) < 0.999 * _DAYS * _COMMITMENTS:
                        raise RuntimeError("the history was not read whole")
                finally:
                    reader.terminate()
        added = _peak_memory(worker) - memory
    work = f"p99 of /rank at {_RATE:,}/s while {_DAYS} days × {_COMMITMENTS:,} commitments are read whole"
    ours = median(reading)
    baseline = median(quiet)
    yield Row(work, duration(ours), f"no read, {duration(baseline)}", ours / baseline, 2, True)
    yield Row(
        "the memory that this adds to the worker",
        f"{added / 1e6:.0f} MB",
        "50 MB",
        added / 50e6,
        1,
        True,
    )


def _write_history(site: Product) -> None:
    store = Store(site.redis_url)
    with closing(store.connection):
        snapshot = store.snapshots.read()
        now = time.time()
        assert snapshot
        sums = Count(amount=9_876.54321, base=1e6, sessions=1e6, cost=123.456)
        results = [
            Result(
                c.account,
                c.name,
                c.signal,
                "total",
                "predicted",
                c.at_least,
                None,
                None,
                None,
                sums,
            )
            for c in snapshot.plan.commitments
        ]
        for day in range(1, _DAYS + 1):
            period = snapshot.plan.calendar.period_at(now - day * DAY)
            record = pack(ClosedWindow(*period, "UTC", results, now))
            Hashes(store.connection).swap([Change(CLOSED, period_name(period), b"", record)], now)


def _peak_memory(process: psutil.Process) -> int:
    """The process's peak memory in bytes, as Linux reports it."""
    with open(f"/proc/{process.pid}/status") as status:
        return next(1024 * int(line.split()[1]) for line in status if line.startswith("VmHWM"))
