"""Reading, ranking and counting a request in this process, beside msgspec's decoding of it and no more."""

import json
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import msgspec
import numpy as np
from msgspec import Raw, Struct

from loadtests.row import Row, duration, timed
from loadtests.workloads import POSITIONS, PRICES, bodies, floor, three_commitments
from pacerank.plan.plan import Plan
from pacerank.ranking.pipeline import CompiledPlan, Pipeline
from pacerank.sessions.request import Limits, encode

Way = Callable[[bytes], object]
_ITEMS = 200
_TARGET = 0.6


class _Signals(Struct, gc=False):
    dwell: float | None = None
    click: float | None = None
    newsiness: float | None = None


class _Item(Struct, gc=False):
    """Its attributes are only scanned, which is the least that a decoder could do with them."""

    id: str | int
    signals: _Signals
    attributes: Raw


class _Columns(Struct, gc=False):
    id: list[str | int]
    signals: dict[str, list[float | None]]
    attributes: dict[str, list[Any]]


class _Request(Struct, gc=False):
    items: list[_Item] | None = None
    columns: _Columns | None = None
    session_id: str | int | None = None


_DECODE_JSON = msgspec.json.Decoder(_Request).decode
_DECODE_PACKED = msgspec.msgpack.Decoder(_Request).decode


def rows() -> Iterator[Row]:
    for items, target in ((20, 1.3), (_ITEMS, _TARGET), (2_000, _TARGET)):
        yield _beside_decoding(f"{items:,} items", bodies(items), target)
    yield _beside_decoding("200 items as callers write them", _as_callers_write(), _TARGET)
    columns = bodies(_ITEMS, form="columns")
    yield _beside_decoding("200 items as columns", columns)
    for form, requests in (("items", bodies(_ITEMS)), ("columns", columns)):
        packed = [msgspec.msgpack.encode(json.loads(body)) for body in requests]
        yield _beside_decoding(f"200 {form} in MessagePack", packed, packed=True)
    yield from _bad_items()
    yield _many_attributes()


def _beside_decoding(
    work: str, requests: list[bytes], target: float | None = None, packed: bool = False
) -> Row:
    rank = partial(_ranking(three_commitments()), packed=packed)
    ours, decoding = _seconds(
        (rank, requests), (_DECODE_PACKED if packed else _DECODE_JSON, requests)
    )
    baseline = f"decoding alone, {duration(decoding)}"
    return Row(work, duration(ours), baseline, ours / decoding, target, True)


def _as_callers_write() -> list[bytes]:
    """With spaces, sorted keys, fields that are ignored, text in other scripts, and floats of 17 digits."""
    rng = np.random.default_rng(0)
    pages = [json.loads(body) for body in bodies(_ITEMS)]
    for item in (item for page in pages for item in page["items"]):
        number = rng.integers(10**6)
        item["id"] = f"статья-{item['id']}-{number}"
        item["url"] = f"https://example.com/news/{number}"
        item["attributes"]["title"] = f"今日のニュース {number}"
        for name, value in item["signals"].items():
            item["signals"][name] = value * rng.uniform(0.9, 1.1)
    return [
        json.dumps(page, sort_keys=True, ensure_ascii=number % 2 == 0).encode()
        for number, page in enumerate(pages)
    ]


def _bad_items() -> Iterator[Row]:
    rank = _ranking(three_commitments(), bad_items="skip")
    clean = bodies(_ITEMS)
    for fault, change in (
        ("has text for a signal", {"signals": {"dwell": "9"}}),
        ("repeats an id", {"id": 1}),
    ):
        pages = [json.loads(body) for body in clean]
        for page in pages:
            page["items"][0]["id"] = 1
            page["items"][_ITEMS // 2] |= change
        ours, baseline = _seconds((rank, list(map(encode, pages))), (rank, clean))
        work = f"200 items, of which one {fault} and is skipped"
        yield Row(
            work, duration(ours), f"a clean page, {duration(baseline)}", ours / baseline, 3, True
        )


def _many_attributes() -> Row:
    """The work grows tenfold, so the time should grow no more."""
    runs = []
    for count in (200, 20):
        names = [f"tag_{number}" for number in range(count)]
        rng = np.random.default_rng(0)
        pages = [json.loads(body) for body in bodies(20)]
        for item in (item for page in pages for item in page["items"]):
            item["attributes"] = dict(zip(names, rng.integers(2, size=count)))
        commitments = three_commitments() + [floor(name, name, 1) for name in names]
        runs.append((_ranking(commitments), list(map(encode, pages))))
    many, few = _seconds(*runs)
    work = "20 items with 200 attributes that the plan reads"
    return Row(work, duration(many), f"20 attributes, {duration(few)}", many / few, 10, True)


def _ranking(commitments: list[dict[str, Any]], **keys: Any) -> Callable[..., object]:
    plan = {"objective": "dwell", "positions": POSITIONS, "commitments": commitments}
    compiled = CompiledPlan(Plan.from_dict(plan | keys), Limits())
    totals = [0.0] * len(compiled.meters)
    return partial(Pipeline(compiled, PRICES).rank, now=0.0, totals=totals)


def _seconds(*runs: tuple[Way, list[bytes]]) -> list[float]:
    """The seconds that one request takes in each run. The runs are timed in turns."""
    ways = [partial(_each, way, requests) for way, requests in runs]
    for way in ways:
        way()
    return [
        seconds / len(requests) for seconds, (_, requests) in zip(timed(*ways, rounds=30), runs)
    ]


def _each(way: Way, requests: list[bytes]) -> None:
    deque(map(way, requests), 0)
