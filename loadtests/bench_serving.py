"""The request path, over HTTP."""

import json
from collections.abc import Iterator
from statistics import median
from typing import NamedTuple

import numpy as np
from msgspec.json import encode

from loadtests.driver import drive
from loadtests.row import Row, duration
from loadtests.servers import Product, baseline, plain_worker, product
from loadtests.workloads import PRICES, bodies, three_commitments, topic_floors
from pacerank.plan.surface import Surface

CONNECTIONS = 16
SECONDS = 2.0
ROUNDS = 5


class Speed(NamedTuple):
    rate: float
    p50: float
    p99: float

    def __str__(self) -> str:
        return f"{self.rate:,.0f}/s"


def race(*targets: tuple[int, str, list[bytes]], connections: int = CONNECTIONS) -> list[Speed]:
    """The medians of several rounds in which the targets take turns, after one to warm up."""
    rounds = [
        [drive(*target, SECONDS, connections) for target in targets] for _ in range(ROUNDS + 1)
    ]
    figures = (
        [(r.rate, r.percentile(50), r.percentile(99)) for r in of_target]
        for of_target in zip(*rounds[1:])
    )
    return [Speed(*map(median, zip(*of_target))) for of_target in figures]


def faster(work: str, ours: Speed, name: str, other: Speed, target: float | None = None) -> Row:
    return Row(work, f"{ours}", f"{name}, {other}", ours.rate / other.rate, target)


def slower(work: str, ours: Speed, name: str, other: Speed, target: float | None = None) -> Row:
    return Row(work, f"{ours}", f"{name}, {other}", other.rate / ours.rate, target, True)


def push(site: Product, prices: dict[str, float]) -> None:
    site.admin.call("PUT", "/admin/prices", json.dumps({"prices": prices}).encode())


def against_routes() -> Iterator[Row]:
    with (
        product(three_commitments()) as site,
        plain_worker(site) as plain,
        baseline(site.redis_url) as port,
    ):
        push(site, PRICES)
        routes = (site.port, "/rank"), (port, "/textbook"), (plain, "/rank")
        ours, textbook, asgi = race(*((*route, bodies(20)) for route in routes))
        yield faster("20 items", ours, "textbook route", textbook, 8)
        other = f"textbook route, {duration(textbook.p99)}"
        yield Row("its p99", duration(ours.p99), other, textbook.p99 / ours.p99, 5)
        yield faster("20 items", ours, "as a plain ASGI route", asgi, 1.25)
        as_columns = (site.port, "/rank", bodies(200, form="columns"))
        ours, textbook, asgi, columns = race(
            *((*route, bodies(200)) for route in routes), as_columns
        )
        yield faster("200 items", ours, "textbook route", textbook, 13)
        yield faster("200 items", ours, "as a plain ASGI route", asgi)
        yield faster("200 items as JSON columns", columns, "as `items`", ours)


def large_pages() -> Iterator[Row]:
    with product(three_commitments()) as site, baseline(site.redis_url) as port:
        push(site, PRICES)
        forms = [bodies(2_000, form=form) for form in ("items", "columns", "binary")]
        targets = [(site.port, "/rank", form) for form in forms]
        items, columns, binary, decoding = race(
            *targets, (port, "/decode", forms[1]), connections=4
        )
        yield faster("2,000 items as JSON columns", columns, "as `items`", items)
        yield slower("2,000 items as JSON columns", columns, "decoding alone", decoding, 2)
        yield faster("2,000 items, MessagePack with binary signals", binary, "as `items`", items)
        small = bodies(20)[:99]
        tails = []
        for _ in range(ROUNDS):
            runs = [
                drive(site.port, "/rank", small + more, SECONDS, CONNECTIONS)
                for more in ([], forms[0][:1])
            ]
            tails.append([np.percentile(r.latencies[r.sizes < len(forms[0][0])], 99) for r in runs])
        alone, mixed = np.median(tails, axis=0)
        work = "p99 of 20-item pages while one in 100 has 2,000"
        yield Row(work, duration(mixed), f"without them, {duration(alone)}", mixed / alone, 3, True)


def rules() -> Iterator[Row]:
    caps = [
        {"name": f"cap-{n}", "signal": "click", "where": {"topic": n}, "at_most": 1e9}
        for n in range(100)
    ]
    with product(caps) as plain, product([cap | {"hard": True} for cap in caps]) as hard:
        speeds = race(
            *((product.port, "/rank", bodies(20, topics=100)) for product in (hard, plain))
        )
        yield slower("100 hard caps, 3 to an item", speeds[0], "100 plain caps", speeds[1], 1.15)
    one = {"attribute": "publisher", "at_most": 6}
    two = [one, {"attribute": "topic", "apart": 2}]
    positions = list(Surface().weights(20))
    with (
        product(three_commitments(), positions=positions, variety=one) as single,
        product(three_commitments(), positions=positions, variety=two) as double,
    ):
        push(single, PRICES)
        push(double, PRICES)
        speeds = race(
            *((product.port, "/rank", bodies(200, topics=8)) for product in (double, single))
        )
        yield slower(
            "Two rules of variety, 200 items in 20 slots", speeds[0], "one rule", speeds[1], 1.5
        )


def page_log() -> Iterator[Row]:
    with (
        product(three_commitments()) as plain,
        product(three_commitments(), logs_pages=True) as logging,
    ):
        push(plain, PRICES)
        push(logging, PRICES)
        logged, unlogged = race(*((site.port, "/rank", bodies(20)) for site in (logging, plain)))
        yield slower("Logging every page of 20 items", logged, "no page log", unlogged, 1.25)


def experiment() -> Iterator[Row]:
    """Every arm is ranked with prices, so that none saves work and hides the cost of counting."""
    arms = [{"name": f"arm-{number}", "share": 0.2} for number in range(4)]
    pages = [json.loads(body) for body in bodies(20)]
    requests = [encode(page | {"reader": f"reader-{n}"}) for n, page in enumerate(pages)]
    with (
        product(three_commitments()) as plain,
        product(three_commitments(), experiment={"name": "bench", "arms": arms}) as split,
    ):
        push(plain, PRICES)
        push(split, PRICES)
        with_arms, without = race(*((site.port, "/rank", requests) for site in (split, plain)))
        yield slower("An experiment of five arms, 20 items", with_arms, "none", without, 1.05)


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
        push(many, {floor["name"]: 10.0 + n % 50 for n, floor in enumerate(floors)})
        requests = bodies(20, topics=1000)
        three, thousand, unused = race(*((s.port, "/rank", requests) for s in (few, many, rich)))
        yield slower("1,000 commitments, 3 to an item", thousand, "3 commitments", three, 1.5)
        work = "A plan with surfaces, variety and a flight that the request does not use"
        yield slower(work, unused, "a plan without", three)


def workers_and_first_request() -> Iterator[Row]:
    requests = bodies(20)
    with product(three_commitments()) as one, product(three_commitments(), workers=2) as two:
        # At only 20 a second, later requests also follow a pause and find the CPU's caches cold.
        first, *rest = drive(one.port, "/rank", requests, 2.0, 1, rate=20).latencies
        yield Row(
            "First request after `/readyz`",
            duration(first),
            f"the next 39, {duration(median(rest))}",
            first / median(rest),
        )
        single, double = race(
            *((product.port, "/rank", requests) for product in (one, two)), connections=1
        )
        yield Row(
            "Keep-alive latency, 2 workers",
            duration(double.p50),
            f"1 worker, {duration(single.p50)}",
            double.p50 / single.p50,
        )
