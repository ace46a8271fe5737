"""Check a decoded request against the plan and the limits, and lay out its empty page."""

from collections.abc import Sequence
from operator import attrgetter

from pacerank.plan.commitment import BUILT_IN_SIGNALS
from pacerank.plan.plan import Plan
from pacerank.ranking.decode import ABSENT, Candidate, Request, RequestDecoder
from pacerank.ranking.page import Page
from pacerank.sessions.request import Limits, check_ids, check_size, no_objective, place_pins


class RequestChecker:
    """Refuses what `check_session` refuses, in the same words.

    Attributes and the lengths of lists are checked as they are scored, which reads them anyway.
    """

    def __init__(self, plan: Plan, limits: Limits, decoder: RequestDecoder) -> None:
        self._plan, self._limits, self._decoder = plan, limits, decoder
        built_in = not plan.objective.keys().isdisjoint(BUILT_IN_SIGNALS)
        needed = 0 if built_in else len(plan.objective)
        self._objective = [attrgetter(f"signals.s{n}") for n in range(needed)]

    def check(self, request: Request) -> Page:
        """The page of a request with columns has no items yet."""
        surface, before = self._plan.surface(request.surface), request.first_slot - 1
        if columns := request.columns:
            items, size, pins = [], len(columns.ids), columns.pins
            distinct = len(set(columns.ids))
        else:
            items = request.items
            size, distinct = len(items), len({item.id for item in items})
            pins = [item.pin for item in items] if [item for item in items if item.pin] else None
        slots = surface.slots(size, request.slots)
        check_size(size, slots, self._limits)
        if distinct < size:
            check_ids(columns.ids if columns else [item.id for item in items])
        if not self._has_objective(items):
            raise no_objective(self._plan, self._decoder.signals_sent(items[0]))
        placed = place_pins(pins, slots, before) if pins else None
        return Page(self._plan, surface, items, surface.weights(slots, before), placed, before)

    def _has_objective(self, items: Sequence[Candidate]) -> bool:
        for item in items:
            for signal in self._objective:
                if signal(item) is not ABSENT:
                    return True
        return not (items and self._objective)
