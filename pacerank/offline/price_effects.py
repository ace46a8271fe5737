"""What other prices would do to the sampled pages, in words."""

from collections.abc import Mapping

import numpy as np

from pacerank.arrays import Floats
from pacerank.errors import plain, quoted
from pacerank.plan.meters import OBJECTIVE, Meters
from pacerank.plan.plan import Plan
from pacerank.sessions.matching import written_out_for
from pacerank.sessions.table import Table
from pacerank.solver.compile import compile_pages

_MOST_TOLD = 5  # the most commitments that get a sentence each
_PAGES = 1_000  # a total is reported as the amount in this many pages


def price_effects(
    table: Table, plan: Plan, prices: Mapping[str, float], pushed: Mapping[str, float], now: float
) -> list[str]:
    """Sentences on what would change if the `pushed` prices replaced those in `prices`.

    The name of a commitment with `each` stands for all its values.
    """
    if not len(table):
        return ["No pages have been logged yet, so the effect on them is not known."]
    # A commitment with `each` becomes one for each value, whose `family` is the original's name.
    meters = Meters(written_out_for(table, plan))
    pages = compile_pages(table, meters, now=now)
    # A meter's scope is the sessions that it counts in. These have their flights and hours on.
    running_scopes = meters.flying(now)
    is_running = [meters.by_number[meter].scope in running_scopes for meter in meters.amount]
    is_priced = np.array(is_running) & [not each.paused for each in meters.commitments]
    old = np.array([prices.get(each.name, 0.0) for each in meters.commitments])
    new = old.copy()
    named = []
    for index, commitment in enumerate(meters.commitments):
        price = pushed.get(commitment.name, pushed.get(commitment.family or ""))
        if price is not None:
            new[index] = price
            named.append(index)

    def totals_at(given: Floats) -> Floats:
        gains = np.array(meters.weights((given * is_priced).tolist()))
        totals: Floats = pages.totals(gains).sum(axis=0) / pages.arrays.weights.sum()
        return totals

    before = totals_at(old)
    after = totals_at(new)
    named.sort(key=lambda index: -abs(after[meters.amount[index]] - before[meters.amount[index]]))
    effects = []
    for index in named[:_MOST_TOLD]:
        if is_priced[index]:
            effects.append(_delivery_text(meters, index, before, after))
        else:
            name = quoted(meters.commitments[index].name)
            effects.append(f"{name} is not running now, so its price moves no page yet.")
    if len(named) > _MOST_TOLD:
        effects.append(f"The other {len(named) - _MOST_TOLD:,} change no more than these.")
    return [*effects, _objective_text(plan, before[OBJECTIVE], after[OBJECTIVE])]


def _delivery_text(meters: Meters, index: int, before: Floats, after: Floats) -> str:
    """A sentence on one commitment. `before` and `after` are what each meter gets from an average page."""
    commitment = meters.commitments[index]

    def amount(totals: Floats) -> str:
        if commitment.measure == "total":
            return plain(_PAGES * totals[meters.amount[index]], 3)
        measured = commitment.measured(totals[meters.amount[index]], totals[meters.base[index]])
        return (
            f"{plain(100 * measured, 3)}%" if commitment.measure == "share" else plain(measured, 3)
        )

    unit = {
        "total": f"{commitment.signal} in {_PAGES:,} pages",
        "average": f"{commitment.signal} on the average page",
        "share": f"of all {commitment.signal}",
    }[commitment.measure]
    name = quoted(commitment.name)
    return f"Going by recent pages, {name} gets {amount(before)} {unit}, and would get {amount(after)}."


def _objective_text(plan: Plan, before: float, after: float) -> str:
    subject = f"The site's {plan.cost_unit}"
    change = (after - before) / (abs(before) or abs(after) or 1.0)
    if abs(change) < 1e-6:
        return f"{subject} would stay as it is."
    return f"{subject} would {'rise' if change > 0 else 'fall'} by {plain(100 * abs(change), 2)}%."
