"""Keeps costs apart by objective, since a cost is an amount of the objective, which can change.

A cost's *unit* is the name of the objective that it was measured in. A plan's `lineage` lists its
`earlier_units`, oldest first, each with the time `until` which it was the objective.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from pacerank.delivery.stretches import Book, Stretch, Term, add, add_up, owner_of
from pacerank.plan.booking import EarlierUnit
from pacerank.plan.periods import Span
from pacerank.plan.plan import Plan

COST = ":cost"  # the suffix of the ledger's key for an account's cost
_MOST_REMEMBERED = 100  # beyond this many earlier units, the oldest are merged as `_FORGOTTEN`
_FORGOTTEN = "earlier objectives"


def units_after(old: Plan, new: Plan, time: float) -> tuple[EarlierUnit, ...]:
    """The `earlier_units` of a plan that follows the old one at this time."""
    units = old.lineage.earlier_units
    if old.objective != new.objective:
        units += (EarlierUnit(time, old.cost_unit),)
    if len(units) > _MOST_REMEMBERED:
        units = (EarlierUnit(units[1].until, _FORGOTTEN), *units[2:])
    return units


def units_since(plan: Plan, start: float) -> tuple[EarlierUnit, ...]:
    """The earlier objectives that were in force after a time."""
    return tuple(unit for unit in plan.lineage.earlier_units if unit.until > start)


def unit_start(plan: Plan) -> float:
    """Since when the plan has had its objective."""
    units = plan.lineage.earlier_units
    return units[-1].until if units else -math.inf


def unit_at(plan: Plan, time: float) -> str:
    units = units_since(plan, time)
    return units[0].name if units else plan.cost_unit


def costs_by_unit(
    stretches: Sequence[Stretch],
    accounts: Sequence[str],
    covers: Sequence[Span],
    earlier: Sequence[EarlierUnit],
    last: str,
) -> dict[str, dict[str, Book]]:
    """The costs in the spans `covers`, as `costs[account][member's account][unit]`.

    Without `each`, the second key is the account again. `last` names the objective that followed
    the `earlier` ones.
    """
    costs: dict[str, dict[str, Book]] = defaultdict(dict)
    for span, unit in _spans_of(earlier, last):
        for cover in covers:
            terms = dict.fromkeys(accounts, Term(*cover.within(span)))
            for key, amount in add_up(stretches, terms).items():
                if key.endswith(COST):
                    add(costs[owner_of(key)].setdefault(key.removesuffix(COST), {}), unit, amount)
    return costs


def _spans_of(earlier: Sequence[EarlierUnit], last: str) -> Iterator[tuple[Span, str]]:
    start = -math.inf
    for unit in earlier:
        yield Span(start, unit.until), unit.name
        start = unit.until
    yield Span(start, math.inf), last
