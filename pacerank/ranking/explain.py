"""Why each item is where it is."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple, TypeAlias

from pacerank.core import lookup
from pacerank.plan.learn import EXPLORATION, Learn
from pacerank.plan.meters import Meters
from pacerank.plan.plan import Plan
from pacerank.ranking.page import Explanation, Page
from pacerank.ranking.restrict import is_left_out
from pacerank.sessions.learned import columns_of

_Value: TypeAlias = tuple[int, str]  # the number of a meter of distinct values, and one such value


class _Added(NamedTuple):
    """What prices add to one item's score.

    `amounts` is by commitment. `lifts` names the commitments that raise the score because the item
    counts toward them, and not merely toward the whole that their share is of.
    """

    amounts: dict[str, float]
    lifts: list[str]


class _Rate(NamedTuple):
    """What a commitment adds to a score for each unit of a meter.

    `is_base` says that the meter is what the commitment's share divides by.
    """

    name: str
    rate: float
    is_base: bool = False


class _Rates:
    """What each commitment's price adds to a score, by meter."""

    def __init__(self, meters: Meters, prices: Sequence[float]) -> None:
        self._meters = meters
        self._by_meter: dict[int, list[_Rate]] = defaultdict(list)
        for index, (commitment, price) in enumerate(zip_longest(meters.commitments, prices)):
            price = price or 0.0
            # A commitment with `each` has no price. Each value of that attribute has a commitment
            # of its own, whose `family` names this one.
            if commitment.each:
                continue
            self._by_meter[meters.amount[index]].append(_Rate(commitment.name, price))
            if commitment.measure == "share" and (price or not commitment.family):
                rate = -price * commitment.bound_for(price)
                self._by_meter[meters.base[index]].append(_Rate(commitment.name, rate, True))

    def added(self, page: Page, index: int, slot: int, values_shown: set[_Value]) -> _Added:
        """What prices add to the score of the item at `index`, in a slot that is counted from 0.

        `values_shown` are the distinct values that earlier items on the page have earned already.
        """
        meters = self._meters
        kind = page.kinds[index]
        yields = [
            (number, page.yield_of(index, meters.signal_of[number], slot)) for number in kind.meters
        ]
        yields += [(value[0], value not in values_shown) for value in kind.distinct]
        amounts: dict[str, float] = defaultdict(float)
        lifts: dict[str, None] = {}
        for meter, amount in yields:
            if not page.situation.scopes[meters.by_number[meter].scope]:
                continue
            for name, rate, is_base in self._by_meter[meter]:
                amounts[name] += rate * amount
                if rate * amount > 0 and not is_base:
                    lifts[name] = None
        return _Added(dict(amounts), list(lifts))


def explain_page(page: Page, meters: Meters, prices: Sequence[float]) -> list[Explanation]:
    """An explanation for each item: those shown, in their order, and then the rest.

    Of the items that share a distinct value, the first on the page is the one that earns its price.
    """
    rates = _Rates(meters, prices)
    order = page.order()
    restricted = page.situation.verdicts is not None
    slot_of = {item: slot for slot, item in enumerate(order)}
    unpriced = {item: slot for slot, item in enumerate(page.unpriced_order or (), 1 + page.before)}
    # An item that is not shown is scored as if it were in the slot with the least weight.
    lightest = min(range(len(order)), key=page.weights.__getitem__, default=0)
    learned = columns_of(page.learned, meters.plan) if page.learned and page.uses_learning else {}
    objective = meters.objective_of(page.place.arm) if page.place else meters.objective
    explanations = []
    values_shown: set[_Value] = set()
    # For each item that prices brought onto the page, what they add to it in the lightest slot.
    newcomers: list[dict[str, float]] = []
    for index in [*order, *(index for index in range(page.size) if index not in slot_of)]:
        base = 0.0
        added = _Added({}, [])
        if order:
            slot = slot_of.get(index, lightest)
            base = sum(
                weight * page.yield_of(index, signal, slot)
                for signal, weight in enumerate(objective)
            )
            added = rates.added(page, index, slot, values_shown)
        if index in slot_of:
            if index not in unpriced:
                newcomers.append(rates.added(page, index, lightest, values_shown).amounts)
            values_shown.update(page.kinds[index].distinct)
        verdict = page.verdicts[index] if restricted else None
        explanations.append(
            Explanation(
                id=page.ids[index],
                slot=slot_of[index] + 1 + page.before if index in slot_of else None,
                slot_without_prices=unpriced.get(index),
                pinned=bool(page.pins and (page.pins[index] or 0) > page.before),
                score=base + sum(added.amounts.values()),
                base=base,
                commitments=added.amounts,
                promoted_by=added.lifts,
                left_out=is_left_out(page, index) if verdict else None,
                sunk_by=(page.sunk.get(index) or verdict.sunk_by) if verdict else None,
            )
        )
        if learned:
            item_values = {name: float(column[index]) for name, column in learned.items()}
            weight = page.weights[slot_of.get(index, lightest)] if order else 0.0
            explanations[-1].exploration = weight * item_values.pop(EXPLORATION, 0.0)
            explanations[-1].learned = item_values
            if page.audiences:
                explanations[-1].learned_terms = _learned_terms(
                    page, index, meters.plan, item_values
                )
    _name_who_pushed(explanations, newcomers)
    return explanations


def _name_who_pushed(explanations: list[Explanation], newcomers: list[dict[str, float]]) -> None:
    """Fill in `pushed_off_by` for the items that prices pushed off the page.

    A commitment is named if it adds more to an item that came onto the page than to the one that
    left. So a floor does it by lifting the newcomer, and a cap by holding the other back.
    """
    if not newcomers:
        return
    names = {name for explanation in explanations for name in explanation.commitments}
    most = {name: max(added.get(name, 0.0) for added in newcomers) for name in sorted(names)}
    for item in explanations:
        if item.slot or not item.slot_without_prices or item.left_out or item.sunk_by:
            continue
        leads = {name: added - item.commitments.get(name, 0.0) for name, added in most.items()}
        ahead = [name for name, lead in leads.items() if lead > 0]
        item.pushed_off_by = sorted(ahead, key=leads.__getitem__, reverse=True)


def _learned_terms(
    page: Page, index: int, plan: Plan, learned: dict[str, float]
) -> dict[str, dict[str, float]]:
    """By signal, the item's own value and the factor of each effect, whose product is what was learned."""
    correction = page.correction
    assert correction
    terms = {}
    for number, (signal, settings) in enumerate(plan.learn.items()):
        if signal in learned and correction.is_changed(index, number):
            effects = _effects(page, index, plan, settings)
            factors = {name: correction.factor_of(key, number) for name, key in effects}
            terms[signal] = {"item": learned[signal] / math.prod(factors.values())} | factors
    return terms


def _effects(page: Page, index: int, plan: Plan, settings: Learn) -> Iterator[tuple[str, int]]:
    """The name and the key of each learned effect that applies to an item.

    There is one for each `varying` attribute, one for each audience, and one for each audience's
    *taste* for the item and for its values of `by`. A taste's key is the XOR of its two parts'.
    """
    assert page.audiences
    kind = page.kinds[index]
    values = dict(zip(plan.learned_varying, memoryview(kind.keys).cast("Q")))
    for attribute in settings.varying:
        yield f"{attribute}={kind.labels[values[attribute]]}", values[attribute]
    for name, (key, label) in zip(plan.learned_when, page.audiences.labels.items()):
        if name not in settings.audiences:
            continue
        audience = f"{name}={label}"
        yield audience, key
        for attribute, value in zip(plan.learned_by, kind.values):
            if value and attribute in settings.by:
                yield f"{audience}, {attribute}={kind.labels[value]}", key ^ value
        yield f"{audience}, item", key ^ lookup.key_of(page.ids[index])
