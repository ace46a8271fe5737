"""What learning costs a live site: the rate of `/rank`, memory, and the time until an event shows."""

import json
import time
from collections.abc import Iterator

import numpy as np
import psutil
import redis

from loadtests.bench_serving import CONNECTIONS, faster, race
from loadtests.driver import drive
from loadtests.row import Row, duration, timed
from loadtests.servers import Product, product
from loadtests.workloads import three_commitments, traffic
from pacerank.defaults import STORE_TIMEOUT
from pacerank.sessions.request import encode
from pacerank.store.store import Store

_CANDIDATES = 200
_TRIALS = 5
_Page = dict[str, list[dict[str, object]]]


def rows() -> Iterator[Row]:
    for items in (100_000, 1_000_000):
        yield from _beside_no_learning(items)


def _beside_no_learning(items: int) -> Iterator[Row]:
    """Compare a site that learns this many items with one that does not learn, on the same pages."""
    pages = list(traffic(items // _CANDIDATES, _CANDIDATES, 0).requests())
    for number, item in enumerate(item for page in pages for item in page["items"]):
        item["id"] = f"story-{number}"
    bodies = list(map(encode, pages))
    learn = {"dwell": {"by": ["publisher"]}}
    with (
        product(three_commitments(), most_learned=items, learn=learn) as site,
        product(three_commitments()) as plain,
    ):
        while _learning(site)["items"] < items:
            drive(site.port, "/rank", bodies, 2.0 + items / 200_000, CONNECTIONS)
        ours, without = race(*((product.port, "/rank", bodies) for product in (site, plain)))
        target = {"target": 0.7} if items <= 100_000 else {}
        yield faster(
            f"{_CANDIDATES} candidates, of {items:,} learned items",
            ours,
            "without",
            without,
            **target,
        )
        more = (_memory(site) - _memory(plain)) / 1e6
        yield Row(
            "the memory that this adds to a worker",
            f"{more:.0f} MB",
            "30 MB",
            more / 30,
            1 if target else None,
            True,
        )
        yield from _delays(site, pages)
        yield from _stored_state(site)


def _delays(site: Product, pages: list[_Page]) -> Iterator[Row]:
    delays = [_seconds_to_learn(site, page, pages[-1]) for page in pages[:_TRIALS]]
    for which, seconds in (("median", float(np.median(delays))), ("longest", max(delays))):
        work = f"the time until events move a ranking, the {which} of {_TRIALS}"
        yield Row(work, duration(seconds), "5 s", seconds / 5, 1, True)


def _stored_state(site: Product) -> Iterator[Row]:
    """Measure the stored state, once the job has saved all the items. That can take two minutes."""
    wanted = _learning(site)["items"]
    store = Store(site.redis_url)
    while not (state := store.learning.state()[1]) or len(state.learner.catalogue) < wanted:
        time.sleep(10)
    del state
    if not site.admin.call("GET", "/admin/learning/items")["items"]:
        raise RuntimeError("the site lists no learned items")
    [seconds] = timed(lambda: site.admin.call("GET", "/admin/learning/items"), rounds=3)
    yield Row("a list of the best items", duration(seconds), "10 s", seconds / 10)
    with redis.Redis.from_url(site.redis_url) as client:
        keys = client.keys(store.connection.key("learning:*"))
        size = sum(client.memory_usage(key, samples=0) or 0 for key in keys) / 1e6
        slow_calls = client.slowlog_get(128)
    yield Row("the memory that learning takes in Redis", f"{size:.0f} MB", "512 MB", size / 512)
    seconds = max((call["duration"] / 1e6 for call in slow_calls), default=0.01)
    limit = f"the time-out of {STORE_TIMEOUT:g} s"
    yield Row(
        "Redis's longest call, at most", duration(seconds), limit, seconds / STORE_TIMEOUT, 1, True
    )


def _learning(site: Product) -> dict[str, float]:
    learning: dict[str, float] = site.admin.call("GET", "/admin/status")["learning"]["dwell"]
    return learning


def _memory(site: Product) -> int:
    """Resident bytes of the one process that has the admin client's connection."""
    site.admin.call("GET", "/healthz")
    for child in psutil.Process().children(recursive=True):
        if any(
            connection.laddr.port == site.port and connection.raddr
            for connection in child.net_connections("tcp")
        ):
            return int(child.memory_info().rss)
    raise RuntimeError("no process serves this port")


def _seconds_to_learn(site: Product, page: _Page, other_page: _Page) -> float:
    """Seconds from an item's events until its learned value rises. `other_page` keeps the job busy."""

    def lead() -> float:
        explained = site.admin.call("POST", "/rank", encode(page), dry_run="true", explain="true")[
            "explain"
        ]
        values = {explanation["id"]: explanation["learned"]["dwell"] for explanation in explained}
        return float(values[last] / values[first])

    for _ in range(20):
        first, *_, last = site.admin.call("POST", "/rank", encode(page))["ranking"]
    events = [{"signal": "dwell", "item": last, "value": 20}] * 20
    before = lead()
    started = time.perf_counter()
    site.admin.call("POST", "/feedback", json.dumps({"events": events}).encode())
    while lead() < 1.1 * before and time.perf_counter() < started + 120:
        site.admin.call("POST", "/rank", encode(other_page))
        time.sleep(0.1)
    return time.perf_counter() - started
