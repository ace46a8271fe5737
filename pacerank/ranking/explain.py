"""Why each item is where it is."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import zip_longest

from pacerank.core import lookup
from pacerank.plan.learn import EXPLORATION, Learn
from pacerank.plan.meters import Meters
from pacerank.plan.plan import Plan
from pacerank.ranking.page import Explanation, Page
from pacerank.ranking.restrict import is_left_out
from pacerank.sessions.learned import columns_of


def explain_page(page: Page, meters: Meters, prices: Sequence[float]) -> list[Explanation]:
    """An explanation for each item: those shown, in their order, and then the rest.

    Of the items that share a distinct value, the first on the page is the one that earns its price.
    """
    rates: dict[int, list[tuple[str, float]]] = defaultdict(list)
    for index, (commitment, price) in enumerate(zip_longest(meters.commitments, prices)):
        price = price or 0.0
        if commitment.each:
            continue
        rates[meters.amount[index]].append((commitment.name, price))
        if commitment.measure == "share" and (price or not commitment.family):
            rates[meters.base[index]].append(
                (commitment.name, -price * commitment.bound_for(price))
            )
    order, restricted = page.order(), page.situation.verdicts is not None
    slot_of = {item: slot for slot, item in enumerate(order)}
    unpriced = {item: slot for slot, item in enumerate(page.unpriced_order or (), 1 + page.before)}
    lightest = min(range(len(order)), key=page.weights.__getitem__, default=0)
    learned = columns_of(page.learned, meters.plan) if page.learned and page.uses_learning else {}
    objective = meters.objective_of(page.place.arm) if page.place else meters.objective
    explanations, values_shown = [], set[tuple[int, str]]()
    for index in [*order, *(n for n in range(page.size) if n not in slot_of)]:
        base, added, kind = 0.0, defaultdict[str, float](float), page.kinds[index]
        if order:
            yield_of = partial(page.yield_of, index, slot=slot_of.get(index, lightest))
            base = sum(weight * yield_of(signal) for signal, weight in enumerate(objective))
            amounts = [(meter, yield_of(meters.signal_of[meter])) for meter in kind.meters]
            amounts += [(pair[0], pair not in values_shown) for pair in kind.distinct]
            values_shown.update(kind.distinct if index in slot_of else ())
            for meter, amount in amounts:
                for name, rate in (
                    rates[meter] * page.situation.scopes[meters.by_number[meter].scope]
                ):
                    added[name] += rate * amount
        verdict = page.verdicts[index] if restricted else None
        explanations.append(
            Explanation(
                id=page.ids[index],
                slot=slot_of[index] + 1 + page.before if index in slot_of else None,
                slot_without_prices=unpriced.get(index),
                pinned=bool(page.pins and (page.pins[index] or 0) > page.before),
                score=base + sum(added.values()),
                base=base,
                commitments=dict(added),
                left_out=is_left_out(page, index) if verdict else None,
                sunk_by=page.sunk.get(index) or verdict.sunk_by if verdict else None,
            )
        )
        if learned:
            own = {name: float(column[index]) for name, column in learned.items()}
            weight = page.weights[slot_of.get(index, lightest)] if order else 0.0
            explanations[-1].exploration = weight * own.pop(EXPLORATION, 0.0)
            explanations[-1].learned = own
            if page.audiences:
                explanations[-1].learned_terms = _learned_terms(page, index, meters.plan, own)
    return explanations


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
    """The name and the key of each that bears on an item."""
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
