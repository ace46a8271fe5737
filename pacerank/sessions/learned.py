"""Sessions as they were served under `learn`: with learned values in place of the predictions sent."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pacerank.arrays import Floats, spans
from pacerank.plan.learn import EXPLORATION
from pacerank.plan.plan import Plan
from pacerank.sessions.table import Lists, Table


def columns_of(learned: bytes, plan: Plan) -> dict[str, Floats]:
    """What the core wrote for some items, by signal. Those that are only watched are left out."""
    names = [*plan.learn, EXPLORATION]
    columns = np.frombuffer(learned).reshape(-1, len(names)).T
    return {name: column for name, column in zip(names, columns) if name in plan.corrected}


def with_learned(table: Table, learned: Mapping[str, Floats]) -> Table:
    """`learned` is by signal and item, and NaN where the prediction stands."""
    numbers = dict(table.numbers)
    lists = dict(table.lists)
    for name, values in learned.items():
        is_known = ~np.isnan(values)
        if own := lists.get(name):
            rows = np.flatnonzero((own.lengths > 0) & is_known)
            first = own.values[own.starts[rows]]
            pool = own.values[spans(own.starts, own.lengths)]
            scales = np.ones(table.items)
            scales[rows] = np.divide(
                values[rows], first, out=np.ones(len(rows)), where=first >= 1e-100
            )
            starts = np.where(own.starts < 0, -1, np.cumsum(own.lengths) - own.lengths)
            lists[name] = Lists(starts, own.lengths, pool * np.repeat(scales, own.lengths))
            is_known &= own.starts < 0
        numbers[name] = np.where(is_known, values, numbers.get(name, 0.0))
    return replace(table, numbers=numbers, lists=lists)


def without_exploring(table: Table) -> Table:
    """For hindsight and quotes, which have nothing to find out."""
    return replace(table, numbers={k: v for k, v in table.numbers.items() if k != EXPLORATION})
