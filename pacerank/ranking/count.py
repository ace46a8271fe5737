"""Count a ranked page: add what its shown items yield to the plan's meters."""

import math
from collections.abc import Mapping

from msgspec.structs import astuple

from pacerank.plan.meters import OBJECTIVE, Meters
from pacerank.ranking.page import Page
from pacerank.ranking.unrolled import count_loop


class PageCounter:
    def __init__(self, meters: Meters) -> None:
        self._plan, self._meters = meters.plan, meters
        self._loop = count_loop(meters.plan)
        self.set_signal_limits({})

    def set_signal_limits(self, limits: Mapping[str, float]) -> None:
        """Set the largest size of each signal that is taken for true."""
        self._limits = [limits.get(name, math.inf) for name in self._plan.signals]

    def count(self, page: Page, totals: list[float], panel: int | None = None) -> bool:
        """False if a signal is beyond its limit. The page is then a session that yields 0."""
        if self._meters.members:
            totals += [0.0] * (len(self._meters) - len(totals))
            self._meters.offered |= page.matched()
        for counter in page.counters:
            totals[counter] += 1
        before = totals[OBJECTIVE]
        counted = (add_page if page.has_lists else self._loop)(page, totals, self._limits)
        if panel is not None:
            totals[self._meters.panels[panel]] += 1
            totals[self._meters.panels[panel + 1]] += totals[OBJECTIVE] - before
        return counted


def add_page(page: Page, totals: list[float], limits: list[float]) -> bool:
    """Add what the shown items yield to each meter, unless a signal is beyond its limit."""
    for slot, index in enumerate(page.order):
        for value, limit in zip(astuple(page.items[index].signals), limits):
            if abs(value[slot] if type(value) is list else value) > limit:
                return False
    terms = page.objective_terms()
    for slot, index in enumerate(page.order):
        values = page.signals(index, slot)
        for signal, weight in terms:
            totals[OBJECTIVE] += weight * values[signal]
        for meter, signal in page.kinds[index].meters:
            totals[meter] += values[signal]
    return True
