"""The usual plan, with receipts, learning, an observed floor and a hard cap, against the textbook route."""

import json
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from loadtests.bench_serving import faster, push, race
from loadtests.row import Row, duration
from loadtests.servers import Product, baseline, product
from loadtests.workloads import PRICES, three_commitments, traffic
from pacerank.sessions.request import encode

_SEEN = {"name": "seen", "signal": "impression", "count": "observed", "at_least": 1}
_CAP = {"name": "cap", "signal": "impression", "hard": True, "at_most": 1e10}  # it is never used up
_PAGES = 200
_STORIES = 5_000  # of each publisher
_MOST_ROUNDS_TAUGHT = 60
_Page = dict[str, Any]


def rows() -> Iterator[Row]:
    """The textbook route has no receipts, learning, observed floor or hard cap."""
    commitments = [
        *three_commitments(),
        _SEEN | {"where": {"publisher": "A"}},
        _CAP | {"where": {"publisher": "B"}},
    ]
    learn = {"dwell": {"by": ["publisher"]}}
    rng = np.random.default_rng(0)
    with product(commitments, receipts=True, learn=learn) as site, baseline(site.redis_url) as port:
        push(site, PRICES | {"seen": 1.0})
        for items in (20, 200):
            pages = _pages(items, rng)
            _teach(site, pages)
            bodies = list(map(encode, pages))
            ours, textbook = race((site.port, "/rank", bodies), (port, "/textbook", bodies))
            _check_all_took_part(site)
            yield faster(f"The usual plan, {items} items", ours, "textbook route", textbook)
            other = f"textbook route, {duration(textbook.p99)}"
            yield Row("its p99", duration(ours.p99), other, textbook.p99 / ours.p99)


def _pages(items: int, rng: np.random.Generator) -> list[_Page]:
    """A story keeps its publisher from page to page."""
    pages = list(traffic(_PAGES, items).requests())
    for page in pages:
        for item, number in zip(page["items"], rng.choice(_STORIES, items, replace=False)):
            item["id"] = f"story-{item['attributes']['publisher']}-{number}"
    return pages


def _teach(site: Product, pages: list[_Page]) -> None:
    """Readers see every slot, and stay three times as long as predicted on the stories of even numbers."""
    for _ in range(_MOST_ROUNDS_TAUGHT):
        for page in pages:
            predicted = {item["id"]: item["signals"]["dwell"] for item in page["items"]}
            reply = site.admin.call("POST", "/rank", encode(page))
            events = []
            for story, receipt in zip(reply["ranking"], reply["receipts"]):
                dwell = predicted[story] * (3 if _is_liked(story) else 1)
                events.append({"receipt": receipt, "signal": "impression"})
                events.append({"receipt": receipt, "signal": "dwell", "value": dwell})
            site.admin.call("POST", "/feedback", json.dumps({"events": events}).encode())
        time.sleep(1.0)
        if _has_learned(site, pages):
            return
    raise RuntimeError("the site did not learn which stories readers like")


def _is_liked(story: str) -> bool:
    return int(story[-1]) % 2 == 0


def _has_learned(site: Product, pages: list[_Page]) -> bool:
    """Whether, of the stories that are shown, the liked ones have gained clearly on the others."""
    gains: dict[bool, list[float]] = {True: [], False: []}
    for page in pages[:20]:
        predicted = {item["id"]: item["signals"]["dwell"] for item in page["items"]}
        reply = site.admin.call("POST", "/rank", encode(page), dry_run="true", explain="true")
        for item in reply["explain"]:
            if item["slot"] and "learned" in item:
                gains[_is_liked(item["id"])].append(
                    item["learned"]["dwell"] / predicted[item["id"]]
                )
    return all(gains.values()) and bool(np.median(gains[True]) > 1.2 * np.median(gains[False]))


def _check_all_took_part(site: Product) -> None:
    """A broken part, or a cap that kept its items off the pages, would have saved work."""
    status = site.admin.call("GET", "/admin/status")
    idle = [entry["name"] for entry in status["commitments"] if not entry["delivered"]]
    broken = site.admin.call("GET", "/readyz").get("broken")
    if idle or broken:
        raise RuntimeError(f"not the whole plan was at work: {idle or broken}")
