"""Why each item is where it is."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import zip_longest

from pacerank.plan.learn import EXPLORATION
from pacerank.plan.meters import Meters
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
    learned = columns_of(page.learned, meters.plan) if page.learned else {}
    explanations, values_shown = [], set[tuple[int, str]]()
    for index in [*order, *(n for n in range(len(page.ids)) if n not in slot_of)]:
        base, added, kind = 0.0, defaultdict[str, float](float), page.kinds[index]
        if order:
            yield_of = partial(page.yield_of, index, slot=slot_of.get(index, lightest))
            base = sum(weight * yield_of(signal) for signal, weight in enumerate(meters.objective))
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
    return explanations
