"""What audiences and varying attributes cost a page, once their factors have been learned."""

import json
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from loadtests.bench_serving import faster, race
from loadtests.row import Row
from loadtests.servers import Product, product
from loadtests.workloads import traffic
from pacerank.sessions.request import encode

_CANDIDATES = 200
_ITEMS = 10_000
_PAGES = 400
_ROUNDS_TAUGHT = 10


def rows() -> Iterator[Row]:
    pages = _pages(np.random.default_rng(0))
    plain = {"by": ["publisher"]}
    by_reader = plain | {"when": ["device", "country"], "varying": ["read", "follows"]}
    with (
        product([], learn={"dwell": by_reader}) as ours,
        product([], learn={"dwell": plain}) as other,
    ):
        for site in (ours, other):
            _teach(site, pages)
        bodies = list(map(encode, pages))
        speeds = race(*((site.port, "/rank", bodies) for site in (ours, other)))
        work = f"{_CANDIDATES} candidates, with two keys of `when` and two of `varying`"
        yield faster(work, speeds[0], "plain learning", speeds[1], 0.8)


def _pages(rng: np.random.Generator) -> list[dict[str, Any]]:
    pages = list(traffic(_PAGES, _CANDIDATES, 0).requests())
    for page in pages:
        page["context"] = {"device": int(rng.integers(3)), "country": int(rng.integers(10))}
        for item, number in zip(page["items"], rng.choice(_ITEMS, _CANDIDATES, replace=False)):
            item["id"] = f"story-{number}"
            item["attributes"] = {
                "publisher": int(number % 5),
                "read": bool(rng.random() < 0.2),
                "follows": bool(rng.random() < 0.1),
            }
    return pages


def _teach(site: Product, pages: list[dict[str, Any]]) -> None:
    """Each audience likes its own publisher and its own items, so that tastes are published."""
    for _ in range(_ROUNDS_TAUGHT):
        events = []
        for page in pages:
            items = {item["id"]: item for item in page["items"]}
            for shown in site.admin.call("POST", "/rank", encode(page))["ranking"]:
                attributes = items[shown]["attributes"]
                taste = attributes["publisher"] + int(shown[-1]) + page["context"]["device"]
                if taste % 3 == 0 and not attributes["read"]:
                    event = {"item": shown, "attributes": attributes, "context": page["context"]}
                    events.append(event | {"signal": "dwell", "value": 30})
        site.admin.call("POST", "/feedback", json.dumps({"events": events}).encode())
        time.sleep(1.0)
