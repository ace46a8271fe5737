"""The two inner loops of a request, written out for the plan's signals.

Unrolled, they run three times as fast as loops over the signals. Their source is made of numbers
alone, never of a user's text. Both are for signals that are numbers: a list raises TypeError.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from pacerank.plan.commitment import EXPOSURE, IMPRESSION
from pacerank.plan.meters import OBJECTIVE
from pacerank.plan.plan import Plan
from pacerank.ranking.decode import Candidate
from pacerank.ranking.kinds import Kind
from pacerank.ranking.page import Page

ScoreLoop: TypeAlias = Callable[[Sequence[Candidate], Sequence[Kind]], list[float]]

_SCORE = """
def unrolled(items, kinds):
    return [kind.exposure{terms} for item, kind in zip(items, kinds)]
"""

_COUNT = """
def unrolled(page, totals, limits):
    items, kinds, objective = page.items, page.kinds, 0.0
    [{limits}] = limits
    for index in page.order:
        signals = items[index].signals
        if {beyond}:
            return False
    for index, weight in zip(page.order, page.weights):
        signals = items[index].signals
        values = ({values}weight, 1.0)
        objective += {objective}
        for meter, signal in kinds[index].meters:
            totals[meter] += values[signal]
    totals[{meter}] += objective
    return True
"""


def score_loop(plan: Plan) -> ScoreLoop:
    """Each item's score in a slot of weight 1."""
    terms = (f" + kind.gains[{n}] * item.signals.s{n}" for n in range(len(plan.signals)))
    return _compile(_SCORE.format(terms="".join(terms)))


def count_loop(plan: Plan) -> Callable[[Page, list[float], list[float]], bool]:
    """The same as `count.add_page`."""
    names = (*plan.signals, EXPOSURE, IMPRESSION)
    terms = (f"{float(w)!r} * values[{names.index(name)}]" for name, w in plan.objective.items())
    numbers = range(len(plan.signals))
    source = _COUNT.format(
        limits=", ".join(f"limit{n}" for n in numbers),
        beyond=" or ".join(f"abs(signals.s{n}) > limit{n}" for n in numbers) or "False",
        values="".join(f"signals.s{n} * weight, " for n in numbers),
        objective=" + ".join(terms),
        meter=OBJECTIVE,
    )
    return _compile(source)


def _compile(source: str) -> Callable[..., Any]:
    names: dict[str, Callable[..., Any]] = {}
    exec(source, names)
    return names["unrolled"]
