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
        """False if a shown item has a signal beyond its limit. All but that value still counts."""
        if self._meters.members:
            totals += [0.0] * (len(self._meters) - len(totals))
            self._meters.offered |= page.matched()
        for counter in page.counters:
            totals[counter] += 1
        before = totals[OBJECTIVE]
        counted = (add_page if page.has_lists else self._loop)(page, totals, self._limits)
        if not counted:
            self._add_plausible(page, totals)
        if panel is not None:
            totals[self._meters.panels[panel]] += 1
            totals[self._meters.panels[panel + 1]] += totals[OBJECTIVE] - before
        return counted

    def _add_plausible(self, page: Page, totals: list[float]) -> None:
        """Leave out each value beyond its limit, except from the meter of a hard cap that spent it."""
        terms = page.objective_terms()
        for slot, index in enumerate(page.order):
            values, sent = page.signals(index, slot), astuple(page.items[index].signals)
            beyond = {
                signal
                for signal, (value, limit) in enumerate(zip(sent, self._limits))
                if abs(value[slot] if type(value) is list else value) > limit
            }
            totals[OBJECTIVE] += sum(weight * values[n] for n, weight in terms if n not in beyond)
            for meter, signal in page.kinds[index].meters:
                caps = self._meters.restricting.get(meter, ())
                if signal not in beyond or any(c.hard and c.count == "predicted" for c in caps):
                    totals[meter] += values[signal]


def add_page(page: Page, totals: list[float], limits: list[float]) -> bool:
    """Add what the shown items yield to each meter, or nothing if a signal is beyond its limit."""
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
