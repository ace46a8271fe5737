"""Drive the whole system at a fixed arrival rate; report latency, memory and the ledger's count."""

import argparse
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress

import psutil
import redis

from loadtests.driver import drive
from loadtests.row import duration
from loadtests.servers import Product, product
from loadtests.workloads import bodies, three_commitments

_READINGS = 10


def memory(site: Product) -> str:
    resident = {"app.server": 0, "pricing_job": 0}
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
    seconds, cpu = info["uptime_in_seconds"], info["used_cpu_sys"] + info["used_cpu_user"]
    scripts, received = info["cmdstat_evalsha"]["calls"], info["total_net_input_bytes"]
    return (
        f"The store ran {scripts / seconds:.0f} scripts and took {received / seconds / 1e3:.0f} kB "
        f"a second, on {cpu / seconds:.1%} of a core."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rate", type=float, default=2_000, help="requests a second")
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--items", type=int, default=20)
    arguments = parser.parse_args()
    # Minute-long periods, so that a soak rolls many over, and a flight that counts every session.
    bounds = [0.055 * 60 * arguments.rate, 0.048 * 60 * arguments.rate, 2.15]
    commitments = [each | {"at_least": bound} for each, bound in zip(three_commitments(), bounds)]
    span = {"start": time.time(), "end": time.time() + arguments.seconds + 3600}
    commitments.append({"name": "all", "signal": "impression", "at_least": 1} | span)
    with (
        product(commitments, arguments.workers, period="60s") as site,
        ThreadPoolExecutor() as pool,
    ):
        run = pool.submit(
            drive,
            site.port,
            "/rank",
            bodies(arguments.items),
            arguments.seconds,
            64,
            arguments.rate,
        )
        print("| Seconds | Workers | Pricing job | Store |\n| --- | --- | --- | --- |")
        for reading in range(1, _READINGS + 1):
            wait([run], arguments.seconds / _READINGS)
            print(f"| {reading * arguments.seconds / _READINGS:g} | {memory(site)} |", flush=True)
        result = run.result()
        time.sleep(1)
        shown = site.admin.call("GET", "/admin/status")["commitments"][-1]["delivered"]
        load = store_load(site)
    percentiles = ", ".join(f"p{p:g} {duration(result.percentile(p))}" for p in (50, 99, 99.9))
    print(f"\n{len(result.latencies):,} requests at {result.rate:,.0f} a second: {percentiles}.")
    print(f"The ledger counted {shown / min(10, arguments.items):,.0f}. {load}")


if __name__ == "__main__":
    main()
