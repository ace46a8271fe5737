"""Sessions as they were served under `learn`: with learned values in place of the predictions sent."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pacerank.arrays import Floats, spans
from pacerank.plan.learn import EXPLORATION
from pacerank.plan.plan import Plan
from pacerank.sessions.table import Lists, Table


def columns_of(learned: bytes, plan: Plan) -> dict[str, Floats]:
    """Split the learned values that the core wrote into a column for each signal.

    The bonus for exploring gets a column too, as if it were a signal. Signals that learning only
    watches are left out.
    """
    names = [*plan.learn, EXPLORATION]
    columns = np.frombuffer(learned).reshape(-1, len(names)).T
    return {name: column for name, column in zip(names, columns) if name in plan.corrected}


def with_learned(table: Table, learned: Mapping[str, Floats]) -> Table:
    """The table with learned values in place of predictions, which are kept in its `sent`.

    `learned` is by signal and item, and NaN where the prediction stands. A prediction that is a
    list by slot is scaled, so that its first slot has the learned value.
    """
    numbers = dict(table.numbers)
    lists = dict(table.lists)
    for name, values in learned.items():
        is_known = ~np.isnan(values)
        if by_slot := lists.get(name):
            rows = np.flatnonzero((by_slot.lengths > 0) & is_known)
            first = by_slot.values[by_slot.starts[rows]]
            pool = by_slot.values[spans(by_slot.starts, by_slot.lengths)]
            scales = np.ones(table.items)
            scales[rows] = np.divide(
                values[rows], first, out=np.ones(len(rows)), where=first >= 1e-100
            )
            starts = np.where(by_slot.starts < 0, -1, np.cumsum(by_slot.lengths) - by_slot.lengths)
            lists[name] = Lists(starts, by_slot.lengths, pool * np.repeat(scales, by_slot.lengths))
            is_known &= by_slot.starts < 0
        numbers[name] = np.where(is_known, values, numbers.get(name, 0.0))
    sent = Table(
        table.starts,
        {name: table.numbers.get(name, np.zeros(table.items)) for name in learned},
        {name: table.lists[name] for name in learned if name in table.lists},
    )
    return replace(table, numbers=numbers, lists=lists, sent=sent)


def without_learned(table: Table) -> Table:
    """The table as it was before `with_learned`."""
    if (sent := table.sent) is None:
        return table
    return replace(
        table, numbers=table.numbers | sent.numbers, lists=table.lists | sent.lists, sent=None
    )


def without_exploring(table: Table) -> Table:
    """The table without the bonus for exploring, which hindsight and quotes have no use for."""
    return replace(
        table, numbers={name: value for name, value in table.numbers.items() if name != EXPLORATION}
    )
