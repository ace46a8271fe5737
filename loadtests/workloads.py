"""The plans and sessions that benchmarks run on."""

from dataclasses import replace
from typing import Any

import numpy as np

from pacerank.arrays import Floats
from pacerank.offline.generated import portal
from pacerank.plan.meters import Meters
from pacerank.plan.plan import Plan
from pacerank.plan.surface import Surface
from pacerank.sessions.forms import packed, with_arrays, with_columns
from pacerank.sessions.request import encode
from pacerank.sessions.table import Labels, Lists, Table
from pacerank.solver.compile import compile_pages

POSITIONS = [1.0, 0.62, 0.45, 0.37, 0.40, 0.28, 0.24, 0.21, 0.19, 0.22]
PRICES = {"publisher-a": 90.0, "publisher-b": 50.0, "fresh-page": 6.0}


def floor(name: str, attribute: str, value: object) -> dict[str, Any]:
    return {"name": name, "signal": "click", "where": {attribute: value}, "at_least": 1.0}


def three_commitments() -> list[dict[str, Any]]:
    fresh = {"name": "fresh-page", "signal": "newsiness", "measure": "average", "at_least": 1.0}
    return [floor("publisher-a", "publisher", "A"), floor("publisher-b", "publisher", "B"), fresh]


def topic_floors(count: int) -> list[dict[str, Any]]:
    return [floor(f"topic-{n}", "topic", n) for n in range(count)]


def traffic(sessions: int, items: int = 20, topics: int = 0, seed: int = 0) -> Table:
    """With `topics`, each item has three of them."""
    rng = np.random.default_rng(seed)
    table = portal(sessions, rng, items)
    if not topics:
        return table
    rows = np.repeat(np.arange(table.items, dtype=np.int32), 3)
    labels = Labels(rows, rng.integers(topics, size=len(rows)), [str(n) for n in range(topics)])
    return replace(table, attributes=table.attributes | {"topic": labels})


def bodies(items: int, topics: int = 0, form: str = "items") -> list[bytes]:
    """200 different requests, or 20 large ones, as `items`, as `columns` or as `binary` MessagePack."""
    requests = traffic(200 if items < 1_000 else 20, items, topics).requests()
    if form == "binary":
        return [packed(with_arrays(with_columns(request))) for request in requests]
    return [encode(request if form == "items" else with_columns(request)) for request in requests]


def page_like(strengths: Floats, slots: int, rng: np.random.Generator) -> Floats:
    """An item's strength times a slot's weight, with 5% of noise in each cell."""
    noise = rng.lognormal(0, 0.05, (len(strengths), slots))
    return np.outer(strengths, Surface().weights(slots)) * noise


def with_matrices(table: Table, slots: int = 20) -> Table:
    rng = np.random.default_rng(1)
    starts = np.arange(table.items) * slots
    lists = {
        name: Lists(starts, np.full(table.items, slots), page_like(column, slots, rng).ravel())
        for name, column in table.numbers.items()
    }
    return replace(table, numbers={}, lists=lists)


def binding(commitments: list[dict[str, Any]], table: Table) -> Plan:
    """A plan whose floors are above what this traffic gives by itself.

    Of three, a total is 20% above and an average 3%. Of many, each is from 10% below to 10% above.
    """
    meters = Meters(Plan.from_dict({"objective": "dwell", "commitments": commitments}))
    part = table.take(np.arange(min(len(table), 100_000)))
    free = compile_pages(part, meters).totals(np.array(meters.weights([]))).sum(axis=0)
    lifts = np.random.default_rng(2).uniform(0.9, 1.1, len(commitments))
    lifts = lifts if len(commitments) > 3 else np.array([1.2, 1.2, 1.03])
    bounds = [
        commitment
        | {
            "at_least": lift
            * free[amount]
            / len(part)
            * (1 if "measure" in commitment else len(table))
        }
        for commitment, lift, amount in zip(commitments, lifts, meters.amount)
    ]
    return Plan.from_dict({"objective": "dwell", "commitments": bounds})
