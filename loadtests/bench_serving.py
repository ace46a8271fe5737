"""The request path, over HTTP."""

import json
from collections.abc import Iterator
from statistics import median
from typing import NamedTuple

from loadtests.driver import drive
from loadtests.row import Row, duration
from loadtests.servers import Product, baseline, product
from loadtests.workloads import PRICES, bodies, three_commitments, topic_floors

CONNECTIONS = 16
SECONDS = 2.0
ROUNDS = 5


class Speed(NamedTuple):
    rate: float
    p50: float
    p99: float

    def __str__(self) -> str:
        return f"{self.rate:,.0f}/s"


def race(
    requests: list[bytes], *targets: tuple[int, str], connections: int = CONNECTIONS
) -> list[Speed]:
    """The medians of several rounds in which the targets take turns, after one to warm up."""
    rounds = [
        [drive(*each, requests, SECONDS, connections) for each in targets]
        for _ in range(ROUNDS + 1)
    ]
    return [
        Speed(
            *map(
                median,
                zip(*((r.rate, r.percentile(50), r.percentile(99)) for r in results)),
            )
        )
        for results in zip(*rounds[1:])
    ]


def push(site: Product, prices: dict[str, float]) -> None:
    site.admin.call("PUT", "/admin/prices", json.dumps({"prices": prices}).encode())


def against_routes() -> Iterator[Row]:
    with product(three_commitments()) as site, baseline(site.redis_url) as port:
        push(site, PRICES)
        targets = (site.port, "/rank"), (port, "/textbook"), (port, "/nothing")
        ours, textbook, nothing = race(bodies(20), *targets)
        yield Row(
            "`/rank`, 20 items",
            f"{ours}",
            f"textbook route, {textbook}",
            ours.rate / textbook.rate,
            6,
        )
        yield Row(
            "its p99",
            duration(ours.p99),
            f"textbook route, {duration(textbook.p99)}",
            textbook.p99 / ours.p99,
            5,
        )
        yield Row(
            "`/rank`, 20 items",
            f"{ours}",
            f"empty FastAPI route, {nothing}",
            ours.rate / nothing.rate,
            1,
        )
        ours, textbook = race(bodies(200), *targets[:2])
        yield Row(
            "`/rank`, 200 items",
            f"{ours}",
            f"textbook route, {textbook}",
            ours.rate / textbook.rate,
            10,
        )


def many_commitments() -> Iterator[Row]:
    floors = topic_floors(1000)
    surfaces = {
        "article": {"positions": [1, 0.5], "variety": {"attribute": "publisher", "at_most": 1}}
    }
    flight = floors[0] | {"when": {"country": "NO"}, "start": "2020-01-01", "end": "2100-01-01"}
    with (
        product(three_commitments()) as few,
        product(floors) as many,
        product([*three_commitments(), flight], surfaces=surfaces) as rich,
    ):
        push(few, PRICES)
        push(rich, PRICES)
        push(many, {each["name"]: 10.0 + n % 50 for n, each in enumerate(floors)})
        three, thousand, unused = race(
            bodies(20, topics=1000), *((s.port, "/rank") for s in (few, many, rich))
        )
        work = "`/rank`, 1,000 commitments, 3 to an item"
        yield Row(
            work, f"{thousand}", f"3 commitments, {three}", three.rate / thousand.rate, 1.5, True
        )
        work = "`/rank`, plan with surfaces, variety and a targeted flight that the request does not use"
        yield Row(work, f"{unused}", f"plan without, {three}", three.rate / unused.rate)


def workers_and_first_request() -> Iterator[Row]:
    requests = bodies(20)
    with product(three_commitments()) as one, product(three_commitments(), workers=2) as two:
        # At 20 a second, as the first is: a request after a pause always finds the caches cold.
        first, *rest = drive(one.port, "/rank", requests, 2.0, 1, rate=20).latencies
        yield Row(
            "First request after `/readyz`",
            duration(first),
            f"the next 39, {duration(median(rest))}",
            first / median(rest),
        )
        single, double = race(requests, (one.port, "/rank"), (two.port, "/rank"), connections=1)
        yield Row(
            "Keep-alive latency, 2 workers",
            duration(double.p50),
            f"1 worker, {duration(single.p50)}",
            double.p50 / single.p50,
        )
