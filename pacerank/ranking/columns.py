"""Candidates that came as columns. Only those that could reach the page become items."""

from collections.abc import Callable, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from pacerank.arrays import Floats
from pacerank.plan.plan import Plan
from pacerank.plan.signal_range import Range
from pacerank.sessions.request import LARGEST_SIGNAL, Id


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

    def items(self, chosen: Sequence[int] | None = None) -> list[Any]:
        """All the candidates as items, or some. Their attributes are left out."""

        def part(column: Any) -> Any:
            if isinstance(column, np.ndarray):
                return (column if chosen is None else column[chosen]).tolist()
            return column if chosen is None else [column[index] for index in chosen]

        ids = part(self.ids)
        own = (
            map(self.item_signals, *map(part, self.signals))
            if self.signals
            else repeat(self.item_signals())
        )
        return list(
            map(self.item, ids, own, repeat(None), part(self.pins) if self.pins else repeat(None))
        )


def checked(
    sent: Any, plan: Plan, item: Callable[..., Any], signals: Callable[..., Any]
) -> Columns:
    """Raises a bare ValueError for any fault. Reading the request the slow way then names it."""
    size, columns = len(sent.id), {}
    for name, column in sent.signals.items():
        columns[name] = column = _floats(column, size) if isinstance(column, bytes) else column
        if size and (name in plan.ranges or isinstance(column, np.ndarray)):
            allowed, values = plan.ranges.get(name) or Range(), np.asarray(column)
            low, high = max(allowed.low, -LARGEST_SIGNAL), min(allowed.high, LARGEST_SIGNAL)
            if not (low <= values.min() and values.max() <= high):
                raise ValueError
    every = [*columns.values(), *sent.attributes.values(), sent.pin or sent.id]
    needs_objective = plan.objective.keys() <= set(plan.signals)
    if any(len(each) != size for each in every) or (
        needs_objective and columns.keys().isdisjoint(plan.objective)
    ):
        raise ValueError
    own = [columns[name] if name in columns else [0.0] * size for name in plan.signals]
    return Columns(sent.id, own, sent.attributes, sent.pin, item, signals)


def _floats(data: bytes, size: int) -> Floats:
    return np.frombuffer(data, "<f4" if len(data) == 4 * size else "<f8").astype(float)
