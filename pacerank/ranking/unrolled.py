"""The two inner loops of a request, written out for the plan's signals.

Unrolled, they run three times as fast as loops over the signals. Their source is made of numbers
alone, never of a user's text. Both are for signals that are numbers: a list raises TypeError.
"""

from collections.abc import Callable, Sequence
from typing import Any

from pacerank.plan.meters import OBJECTIVE
from pacerank.plan.model import EXPOSURE, IMPRESSION, Plan
from pacerank.ranking.decoder import Candidate
from pacerank.ranking.kinds import Kind
from pacerank.ranking.page import Page

_SCORE = """
def unrolled(items, kinds):
    return [kind.exposure{terms} for item, kind in zip(items, kinds)]
"""

_COUNT = """
def unrolled(page, totals):
    items, kinds, objective = page.items, page.kinds, 0.0
    for index, weight in zip(page.order, page.weights):
        signals = items[index].signals
        values = ({values}weight, 1.0)
        objective += {objective}
        for meter, signal in kinds[index].meters:
            totals[meter] += values[signal]
    totals[{meter}] += objective
    for counter in page.counters:
        totals[counter] += 1
"""


def scorer(plan: Plan) -> Callable[[Sequence[Candidate], Sequence[Kind]], list[float]]:
    """Each item's score in a slot of weight 1."""
    terms = (f" + kind.gains[{n}] * item.signals.s{n}" for n in range(len(plan.signals)))
    return _compile(_SCORE.format(terms="".join(terms)))


def counter(plan: Plan) -> Callable[[Page, list[float]], None]:
    """The same as `Page.add_to`."""
    names = (*plan.signals, EXPOSURE, IMPRESSION)
    terms = (f"{float(w)!r} * values[{names.index(name)}]" for name, w in plan.objective.items())
    values = (f"signals.s{n} * weight, " for n in range(len(plan.signals)))
    return _compile(
        _COUNT.format(values="".join(values), objective=" + ".join(terms), meter=OBJECTIVE)
    )


def _compile(source: str) -> Callable[..., Any]:
    names: dict[str, Callable[..., Any]] = {}
    exec(source, names)
    return names["unrolled"]
