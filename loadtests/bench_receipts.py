"""Receipts: what they cost a page, how fast they are counted, and what remembering them takes."""

import json
import time
from collections.abc import Callable, Iterator
from statistics import median

import redis

from loadtests.bench_serving import CONNECTIONS, ROUNDS, faster, push, race
from loadtests.driver import drive
from loadtests.row import Row
from loadtests.servers import Product, product
from loadtests.workloads import PRICES, bodies, three_commitments
from pacerank.store.bits import BITS, Bit
from pacerank.store.claims import Batch, Outcome
from pacerank.store.event_ids import EventId
from pacerank.store.store import Store

_SEEN = {"name": "seen", "signal": "impression", "count": "observed", "at_least": 1}
_PAGES = 10_000
_REMEMBERED = 10_000_000


def rates() -> Iterator[Row]:
    commitments = [*three_commitments(), _SEEN | {"where": {"publisher": "A"}}]
    with product(commitments, receipts=True) as site, product(commitments) as plain:
        push(site, PRICES)
        push(plain, PRICES)
        ours, without = race(*((product.port, "/rank", bodies(20)) for product in (site, plain)))
        yield faster("20 items in 10 slots, with receipts", ours, "without", without, 0.75)
        rate = median(_events_a_second(site) for _ in range(ROUNDS))
        yield Row("New events, in batches of ten", f"{rate:,.0f}/s", "30,000/s", rate / 30_000, 1)


def seen_slots() -> Iterator[Row]:
    """The floors are priced so that their items take some slots, as on a site that needs them."""
    floor = _SEEN | {"where": {"publisher": "A"}}
    seen = [1.0, 0.8, 0.6, 0.45, 0.35, 0.25, 0.2, 0.15, 0.1, 0.05]
    with (
        product([floor], receipts=True, seen=seen) as on_impressions,
        product([floor | {"signal": "click"}], receipts=True, seen=seen) as on_clicks,
    ):
        push(on_impressions, {"seen": 5.0})
        push(on_clicks, {"seen": 50.0})
        sites = (on_impressions, on_clicks)
        ours, clicks = race(*((site.port, "/rank", bodies(200)) for site in sites))
        work = "200 items in 10 slots, with an observed floor on impressions"
        yield faster(work, ours, "with one on clicks", clicks, 0.8)


def _events_a_second(site: Product) -> float:
    """No receipt is sent twice. The time runs until the ledger has them all."""
    requests = bodies(20)
    batches = []
    for number in range(_PAGES):
        receipts = site.admin.call("POST", "/rank", requests[number % len(requests)])["receipts"]
        events = [{"receipt": receipt, "signal": "impression"} for receipt in receipts]
        batches.append(json.dumps({"events": events}).encode())

    def seen() -> int:
        return sum(slot["seen"] for slot in site.admin.call("GET", "/admin/status")["slots"])

    before = seen()
    started = time.perf_counter()
    drive(site.port, "/events", batches, 1.0, CONNECTIONS)
    return (seen() - before) / (time.perf_counter() - started)


def memory() -> Iterator[Row]:
    now = time.time()
    kinds: dict[str, Callable[[int], Bit | EventId]] = {
        "a receipt": lambda number: Bit(
            ((2 * number // BITS).to_bytes(10), "impression"), 2 * number % BITS, now + 86400
        ),
        "an id": lambda number: EventId("impression", f"event-{number}"),
    }
    for name, make in kinds.items():
        with product([]) as site, redis.Redis.from_url(site.redis_url) as client:
            store = Store(site.redis_url, timeout=60)
            new = 0
            before = client.info("memory")["used_memory"]
            for serial, first in enumerate(range(0, _REMEMBERED, 2_000), 1):
                batch = Batch("bench", serial, list(map(make, range(first, first + 2_000))))
                new += (store.claims.claim(batch, 172_800, now) or []).count(Outcome.NEW)
            size = (client.info("memory")["used_memory"] - before) / _REMEMBERED
        work = f"Redis's memory for each of {_REMEMBERED:,} events with {name}; {_REMEMBERED - new} lost"
        yield Row(work, f"{size:.2g} bytes", "20 bytes", size / 20, 1, True)
