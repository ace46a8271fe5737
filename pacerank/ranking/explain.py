"""Why each item is where it is."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import zip_longest

from pacerank.plan.meters import Meters
from pacerank.ranking.page import Explanation, Page


def explain_page(
    page: Page, unpriced: Page, meters: Meters, prices: Sequence[float]
) -> list[Explanation]:
    """An explanation for each item: those shown, in their order, and then the rest."""
    rates: dict[int, list[tuple[str, float]]] = defaultdict(list)
    for index, (each, price) in enumerate(zip_longest(meters.commitments, prices)):
        price = price or 0.0
        if each.each:
            continue
        rates[meters.amount[index]].append((each.name, price))
        if each.measure == "share" and (price or not each.family):
            rates[meters.base[index]].append((each.name, -price * each.bound_for(price)))
    slot_of = {item: slot for slot, item in enumerate(page.order, 1)}
    unpriced_slot_of = {item: slot for slot, item in enumerate(unpriced.order, 1 + page.before)}
    lightest = min(range(len(page.weights)), key=page.weights.__getitem__, default=0) + 1
    terms = page.objective_terms()
    explanations = []
    for index in [*page.order, *(i for i in range(len(page.items)) if i not in slot_of)]:
        base = 0.0
        added: dict[str, float] = {}
        if page.order:
            values = page.signals(index, slot_of.get(index, lightest) - 1)
            base = sum(weight * values[signal] for signal, weight in terms)
            for meter, signal in page.kinds[index].meters:
                for name, rate in rates[meter]:
                    added[name] = added.get(name, 0.0) + rate * values[signal]
        item = page.items[index]
        explanations.append(
            Explanation(
                id=item.id,
                slot=slot_of[index] + page.before if index in slot_of else None,
                slot_without_prices=unpriced_slot_of.get(index),
                pinned=(item.pin or 0) > page.before,
                score=base + sum(added.values()),
                base=base,
                commitments=added,
                left_out=(page.left_out or {}).get(index),
                sunk_by=(page.sunk or {}).get(index),
            )
        )
    return explanations
