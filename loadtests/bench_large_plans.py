"""The pricing job and a worker, under plans of thousands of commitments."""

import threading
import time
from collections.abc import Iterator
from contextlib import closing
from statistics import median
from typing import Any

import httpx
import numpy as np

from loadtests.bench_serving import race
from loadtests.row import Row, duration
from loadtests.servers import Product, product
from loadtests.workloads import POSITIONS, bodies, three_commitments, topic_floors, traffic
from pacerank import defaults
from pacerank.delivery.progress import sums_of
from pacerank.plan.meters import Meters
from pacerank.plan.periods import HOUR
from pacerank.plan.plan import Plan
from pacerank.sessions.request import encode
from pacerank.solver.compile import compile_pages
from pacerank.store.ledger import WORKERS
from pacerank.store.ledger_writer import LedgerWriter
from pacerank.store.sample import record_of
from pacerank.store.store import Store
from pricing_job.job import Job
from pricing_job.metrics import JobMetrics
from pricing_job.settings import JobSettings

_RUNS = 7
_NEW_SESSIONS = 100  # logged between two runs


def job_runs() -> Iterator[Row]:
    with product([]) as site:
        thousand, more = (_run_seconds(site.redis_url, count) for count in (1_000, 10_000))
    work = "A run of the job: 1,000 commitments, 100 of them flights, 100-item pages"
    yield Row(work, duration(thousand), "1 s", thousand, 1, True)
    yield Row(
        "The same with 10,000 and 1,000",
        duration(more),
        duration(thousand),
        more / thousand,
        10,
        True,
    )


def _run_seconds(url: str, count: int) -> float:
    """The median run half-way through a period, on a full sample. Half of the floors need a price."""
    table = traffic(defaults.SAMPLE_SIZE + _RUNS * _NEW_SESSIONS, 100, topics=count)
    # The store keeps a sampled session's time within an hour of its own, so periods are hours.
    rng = np.random.default_rng(0)
    begun = (time.time() - HOUR / 2) // HOUR * HOUR
    now = begun
    floors = topic_floors(count)
    unaided = 2 * table.numbers["click"].mean() * sum(POSITIONS) * 3 / count * len(table)
    for number, floor in enumerate(floors):
        floor["at_least"] = unaided * rng.uniform(0.7, 1.3)
        if number % 10 == 0:
            floor |= {"start": begun - number, "end": begun + HOUR + number / 10}
    plan = Plan.from_dict(
        {"objective": "dwell", "positions": POSITIONS, "period": "hour", "commitments": floors}
    )
    store = Store(url, f"job-{count}")
    meters = Meters(plan)
    ledger = LedgerWriter(WORKERS)
    store.snapshots.seed(plan, now)
    settings = JobSettings(redis_url=url, namespace=f"job-{count}")
    seconds = []
    pages = compile_pages(table, meters)
    requests = table.requests()
    edges = [0, *range(defaults.SAMPLE_SIZE, len(table) + 1, _NEW_SESSIONS)]
    with closing(Job(settings, JobMetrics(), lambda: now)) as job:
        for first, last in zip(edges, edges[1:]):
            opened = now + 1
            prices = list(job.snapshot.prices.values()) if job.snapshot else []
            totals = pages.serve(np.array(meters.weights(prices)), first, last).tolist()
            for counter in meters.counter:
                totals[counter] = last - first
            times = begun + HOUR / 2 * np.arange(first + 1, last + 1) / len(table)
            now = float(times[-1])
            records = [record_of(encode(next(requests)), time, 1.0) for time in times.tolist()]
            store.sample.append(records, len(table), settings.sample_bytes)
            ledger.add(meters.steady_span(opened), opened, opened, sums_of(meters, totals))
            ledger.write(store.ledger, now)
            started = time.perf_counter()
            if job.tick(force=True) != "published":
                raise RuntimeError("the job published no prices")
            seconds.append(time.perf_counter() - started)
    return median(seconds[1:])


def worker_tail() -> Iterator[Row]:
    floors: list[dict[str, Any]] = [floor | {"at_least": 1e4} for floor in topic_floors(10_000)]
    requests = bodies(20, topics=10_000)
    done = threading.Event()

    def watch(*sites: Product) -> None:
        with httpx.Client(trust_env=False, timeout=60) as client:
            while not done.wait(5):
                for site in sites:
                    client.get(f"http://127.0.0.1:{site.port}/metrics").raise_for_status()

    with product(three_commitments()) as few, product(floors) as many:
        watcher = threading.Thread(target=watch, args=(few, many))
        watcher.start()
        try:
            three, ours = race(*((product.port, "/rank", requests) for product in (few, many)))
        finally:
            done.set()
            watcher.join()
        versions = many.admin.call("GET", "/admin/prices")["version"]
    if versions < 3:
        raise RuntimeError("the prices did not change during the run")
    work = (
        f"p99 at 10,000 commitments, through {versions} versions of prices and a scrape every 5 s"
    )
    yield Row(
        work,
        duration(ours.p99),
        f"3 commitments, {duration(three.p99)}",
        ours.p99 / three.p99,
        2,
        True,
    )
