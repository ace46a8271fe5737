"""A ranked page: what it delivers to each meter, and why each item is where it is."""

from typing import Any

from msgspec import Struct
from msgspec.structs import astuple

from pacerank.plan.commitment import EXPOSURE, IMPRESSION
from pacerank.plan.meters import OBJECTIVE
from pacerank.plan.plan import Plan
from pacerank.ranking.attribute_cache import Kind
from pacerank.ranking.decode import Candidate
from pacerank.sessions.request import Id


class Page(Struct, gc=False):
    """`order[slot]` is an index into `items`, and `weights[slot]` is the slot's weight."""

    plan: Plan
    items: list[Candidate]
    kinds: list[Kind]
    counters: list[int]
    weights: tuple[float, ...]
    order: list[int]
    method: str
    has_lists: bool

    def ranking(self) -> list[Id]:
        items = self.items
        return [items[index].id for index in self.order]

    def signals(self, index: int, slot: int) -> list[float]:
        """What an item yields in a slot: the plan's signals, then exposure and impression."""
        weight = self.weights[slot]
        values: tuple[Any, ...] = astuple(self.items[index].signals)[: len(self.plan.signals)]
        return [v[slot] if type(v) is list else v * weight for v in values] + [weight, 1.0]

    def objective_terms(self) -> list[tuple[int, float]]:
        names = (*self.plan.signals, EXPOSURE, IMPRESSION)
        return [(names.index(name), weight) for name, weight in self.plan.objective.items()]

    def add_to(self, totals: list[float], limits: list[float]) -> bool:
        """Add what the shown items yield to each meter, unless a signal is beyond its limit."""
        for slot, index in enumerate(self.order):
            for value, limit in zip(astuple(self.items[index].signals), limits):
                if abs(value[slot] if type(value) is list else value) > limit:
                    return False
        terms = self.objective_terms()
        for slot, index in enumerate(self.order):
            values = self.signals(index, slot)
            for signal, weight in terms:
                totals[OBJECTIVE] += weight * values[signal]
            for meter, signal in self.kinds[index].meters:
                totals[meter] += values[signal]
        return True
