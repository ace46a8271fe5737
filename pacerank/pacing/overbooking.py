"""Say which promises the forward plan cannot keep, on which days, and which others they compete with."""

from collections.abc import Iterator
from datetime import datetime

from msgspec import Struct

from pacerank.delivery.steering import unsteered_note
from pacerank.errors import listed, plain, quoted
from pacerank.pacing.forward import Bound, ForwardPlan
from pacerank.plan.periods import Span
from pacerank.plan.plan import Plan

_DEAR = 1.0  # units; a commitment that pays less takes little from another
_MOST_RIVALS = 5


class Shortfall(Struct):
    """The `windows` of one commitment that are not expected to be kept, and the worst of them."""

    name: str
    windows: list[Span]
    promised: float
    expected: float
    rivals: list[str]
    is_total: bool

    def text(self, plan: Plan) -> str:
        first, last = (
            datetime.fromtimestamp(time, plan.calendar.zone).date()
            for time in (self.windows[0].start, self.windows[-1].end - 1e-3)
        )
        days = f"on {first}" if first == last else f"from {first} to {last}"
        days = days if len(self.windows) == 1 else f"in {len(self.windows)} of its periods {days}"
        rivals = f" It competes with {listed([*map(quoted, self.rivals)])}." if self.rivals else ""
        note = unsteered_note(plan)
        arms = f" {note.capitalize()}." if note else ""
        return (
            f"{quoted(self.name)} is unlikely to be kept {days}: it is expected to end at about "
            f"{_plain(self.expected, 3)}, and it promises {_plain(self.promised, 9)}.{rivals}{arms}"
        )


def shortfalls(plan: Plan, forward: ForwardPlan) -> Iterator[Shortfall]:
    short: dict[int, list[Bound]] = {}
    for bound in (bound for bound in forward.bounds if bound.short):
        short.setdefault(bound.window.commitment, []).append(bound)
    dear = sorted((b for b in forward.bounds if b.price > _DEAR), key=lambda bound: -bound.price)
    for index, own in short.items():
        worst = min(own, key=lambda bound: bound.sign * (bound.expected - bound.promised))
        could_alone = _could_alone(plan, forward, worst)
        rivals = dict.fromkeys(
            plan.commitments[other.window.commitment].name
            for other in dear
            if worst.expected
            and (could_alone or plan.commitments[other.window.commitment].hard)
            and other.window.commitment != index
            and other.window.span.overlap(worst.window.span)
        )
        windows = sorted({bound.window.span for bound in own})
        name, is_total = plan.commitments[index].name, plan.commitments[index].measure == "total"
        yield Shortfall(
            name, windows, worst.promised, worst.expected, [*rivals][:_MOST_RIVALS], is_total
        )


def _could_alone(plan: Plan, forward: ForwardPlan, bound: Bound) -> bool:
    """Whether the pages, within any hard cap on its items, have enough for a floor on a total."""
    window = bound.window
    if bound.sign < 0 or plan.commitments[window.commitment].measure != "total":
        return True
    most = forward.most[window.first : window.last, window.commitment].sum()
    return bool(window.amount + most / (window.part or 1.0) >= bound.promised)


def _plain(number: float, digits: int) -> str:
    """So many significant digits, and no exponent."""
    return plain(float(f"{number:.{digits}g}"), 15)
