"""Drive the whole system at a fixed arrival rate; report latency, memory and the ledger's count."""

import argparse
import json
import time
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing, suppress
from typing import Any

import psutil
import redis

from loadtests.driver import Result, drive
from loadtests.row import duration
from loadtests.servers import Product, product
from loadtests.workloads import bodies, three_commitments, traffic
from pacerank.sessions.request import encode
from pacerank_cli.client import Client

_READINGS = 10
_PAGES = 2_000
_CATALOGUE = 20_000
_SEEN = 3  # slots of each page
_CLICKED_ONE_IN = 5  # pages


def memory(site: Product) -> str:
    resident = {"app.server.process": 0, "pricing_job": 0}
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            for name in resident.keys() & child.cmdline():
                resident[name] += child.memory_info().rss
    with redis.Redis.from_url(site.redis_url) as client:
        sizes = [*resident.values(), client.info("memory")["used_memory"]]
    return " | ".join(f"{size / 1e6:.1f} MB" for size in sizes)


def store_load(site: Product) -> str:
    with redis.Redis.from_url(site.redis_url) as client:
        info = client.info("all")
    seconds = info["uptime_in_seconds"]
    cpu = info["used_cpu_sys"] + info["used_cpu_user"]
    scripts = info["cmdstat_evalsha"]["calls"]
    received = info["total_net_input_bytes"]
    return (
        f"The store ran {scripts / seconds:.0f} scripts and took {received / seconds / 1e3:.0f} kB "
        f"a second, on {cpu / seconds:.1%} of a core."
    )


def catalogue_pages(items: int) -> list[bytes]:
    """Pages whose items are many, so that there is something to learn."""
    pages = list(traffic(_PAGES, items).requests())
    for number, item in enumerate(item for page in pages for item in page["items"]):
        item["id"] = f"item-{number % _CATALOGUE}"
    return list(map(encode, pages))


def react(site: Product, replies: deque[bytes], run: "Future[Result]") -> int:
    """Report what readers saw and clicked, until the run ends. Returns the events accepted."""
    accepted = 0
    with closing(Client(f"127.0.0.1:{site.port}", None)) as client:
        while not run.done() or replies:
            time.sleep(0.05)
            events = []
            for number in range(min(len(replies), 250)):
                receipts = json.loads(replies.popleft())["receipts"]
                events += [
                    {"receipt": receipt, "signal": "impression"} for receipt in receipts[:_SEEN]
                ]
                events += [{"receipt": receipts[0], "signal": "click"}] * (
                    number % _CLICKED_ONE_IN == 0
                )
            if events:
                accepted += client.call("POST", "/feedback", encode({"events": events}))["accepted"]
    return accepted


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rate", type=float, default=2_000, help="requests a second")
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--items", type=int, default=20)
    parser.add_argument("--events", action="store_true", help="turn receipts and learning on")
    parser.add_argument("--event-memory", help="such as 60s, to see events being forgotten")
    arguments = parser.parse_args()
    # Minute-long periods, so that a soak rolls many over, and a flight that counts every session.
    bounds = [0.055 * 60 * arguments.rate, 0.048 * 60 * arguments.rate, 2.15]
    commitments = [floor | {"at_least": bound} for floor, bound in zip(three_commitments(), bounds)]
    span = {"start": time.time(), "end": time.time() + arguments.seconds + 3600}
    commitments.append({"name": "all", "signal": "impression", "at_least": 1} | span)
    fields: dict[str, Any] = {"period": "60s"}
    replies = deque[bytes]() if arguments.events else None
    if arguments.events:
        fields |= {"receipts": True, "learn": {"click": {"by": ["publisher"]}}}
        commitments.insert(0, commitments[-1] | {"name": "seen", "count": "observed"})
    with (
        product(
            commitments, arguments.workers, event_memory=arguments.event_memory, **fields
        ) as site,
        ThreadPoolExecutor() as pool,
    ):
        run = pool.submit(
            drive,
            site.port,
            "/rank",
            (catalogue_pages if arguments.events else bodies)(arguments.items),
            arguments.seconds,
            64,
            arguments.rate,
            replies,
        )
        events = None if replies is None else pool.submit(react, site, replies, run)
        print("| Seconds | Workers | Pricing job | Store |\n| --- | --- | --- | --- |")
        for reading in range(1, _READINGS + 1):
            wait([run], arguments.seconds / _READINGS)
            print(f"| {reading * arguments.seconds / _READINGS:g} | {memory(site)} |", flush=True)
        result = run.result()
        accepted = events.result() if events else 0
        time.sleep(1)
        status = site.admin.call("GET", "/admin/status")
        seen, *_, shown = (standing["delivered"] for standing in status["commitments"])
        load = store_load(site)
    percentiles = ", ".join(f"p{p:g} {duration(result.percentile(p))}" for p in (50, 99, 99.9))
    print(f"\n{len(result.latencies):,} requests at {result.rate:,.0f} a second: {percentiles}.")
    print(f"The ledger counted {shown / min(10, arguments.items):,.0f}. {load}")
    if events:
        print(
            f"Of {accepted:,} events, {_SEEN * len(result.latencies):,} were impressions, and the ledger "
            f"counted {seen:,.0f}. {status['learning']['click']['items']:,} items were learned."
        )


if __name__ == "__main__":
    main()
