"""Candidates that came as columns. Only those that could reach the page become items."""

from collections.abc import Callable
from itertools import repeat
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from pacerank.arrays import Floats, Ints
from pacerank.plan.commitment import BUILT_IN_SIGNALS
from pacerank.plan.plan import Plan
from pacerank.sessions.request import LARGEST_SIGNAL, Id

_LARGEST = np.float64(LARGEST_SIGNAL)


class Columns(NamedTuple):
    """Checked columns. `signals` has one for each of the plan's, and `attributes` is by name."""

    ids: list[Id]
    signals: list[list[float] | Floats]
    attributes: dict[str, list[Any]]
    pins: list[int | None] | None
    item: Callable[..., Any]
    item_signals: Callable[..., Any]

    def attribute(self, name: str) -> list[Any]:
        return self.attributes.get(name) or [None] * len(self.ids)

    def items(self, chosen: Ints | None = None) -> list[Any]:
        """All the candidates as items, or some of them. Their attributes are left out."""
        if chosen is None:
            ids, pins = self.ids, self.pins
            signals = [each if isinstance(each, list) else each.tolist() for each in self.signals]
        else:
            indices = chosen.tolist()
            pick: Any = (
                itemgetter(*indices) if len(indices) > 1 else lambda each: [each[indices[0]]]
            )
            ids, pins = pick(self.ids), self.pins and pick(self.pins)
            signals = [
                pick(each) if isinstance(each, list) else each[chosen].tolist()
                for each in self.signals
            ]
        own = map(self.item_signals, *signals) if signals else repeat(self.item_signals())
        return list(map(self.item, ids, own, repeat(None), pins or repeat(None)))


def checked(
    sent: Any, plan: Plan, item: Callable[..., Any], signals: Callable[..., Any]
) -> Columns:
    """Raises a bare ValueError for any fault. Reading the request the slow way then names it."""
    size, columns = len(sent.id), sent.signals
    for name, column in columns.items():
        if type(column) is bytes:
            columns[name] = column = np.frombuffer(
                column, "<f4" if len(column) == 4 * size else "<f8"
            )
            if size and not np.abs(column).max() <= _LARGEST:
                raise ValueError
        if name in plan.ranges and size:
            allowed, values = plan.ranges[name], np.asarray(column, float)
            if not (allowed.low <= values.min() and values.max() <= allowed.high):
                raise ValueError
    if set(map(len, (*columns.values(), *sent.attributes.values(), sent.pin or sent.id))) != {size}:
        raise ValueError
    if columns.keys().isdisjoint(plan.objective) and plan.objective.keys().isdisjoint(
        BUILT_IN_SIGNALS
    ):
        raise ValueError
    own = [columns[name] if name in columns else [0.0] * size for name in plan.signals]
    return Columns(sent.id, own, sent.attributes, sent.pin, item, signals)
