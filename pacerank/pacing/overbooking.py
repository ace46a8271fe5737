"""Say which promises the bookings cannot keep, on which days, and which others they compete with."""

from collections.abc import Iterator
from datetime import datetime

from msgspec import Struct

from pacerank.delivery.steering import unsteered_note
from pacerank.errors import listed, plain, quoted
from pacerank.pacing.bookings import Bookings
from pacerank.pacing.forward import Bound
from pacerank.plan.periods import Span
from pacerank.plan.plan import Plan

_DEAR = 1.0  # units; a commitment that pays less takes little from another


class Shortfall(Struct):
    """The `windows` of one commitment that are not expected to be kept.

    `promised` and `reach` are what the worst of them is promised and can get. If the commitment is
    `beyond_supply`, it would fail even with no rival, and `reach` is then what it could get alone.
    """

    name: str
    windows: list[Span]
    promised: float
    reach: float
    rivals: list[str]
    beyond_supply: bool

    def text(self, plan: Plan) -> str:
        first, last = (
            datetime.fromtimestamp(time, plan.calendar.zone).date()
            for time in (self.windows[0].start, self.windows[-1].end - 1e-3)
        )
        days = f"on {first}" if first == last else f"from {first} to {last}"
        days = days if len(self.windows) == 1 else f"in {len(self.windows)} of its periods {days}"
        reach = float(f"{self.reach:.3g}")
        alone = "even with no rival " if self.beyond_supply else ""
        rivals = f" It competes with {listed([*map(quoted, self.rivals)])}." if self.rivals else ""
        note = unsteered_note(plan)
        arms = f" {note.capitalize()}." if note else ""
        return (
            f"{quoted(self.name)} is unlikely to be kept {days}: {alone}it could reach about "
            f"{plain(reach, 15)}, and it promises {plain(self.promised, 9)}.{rivals}{arms}"
        )


def shortfalls(bookings: Bookings) -> Iterator[Shortfall]:
    """A `Shortfall` for each booked commitment that is not expected to be kept."""
    commitments = bookings.plan.commitments
    bounds = [
        bound
        for bound in bookings.booked.bounds
        if bound.window.commitment not in bookings.proposed
    ]
    short: dict[int, list[Bound]] = {}
    for bound in (bound for bound in bounds if bound.short):
        short.setdefault(bound.window.commitment, []).append(bound)
    dear = sorted(
        (bound for bound in bounds if bound.price > _DEAR), key=lambda bound: -bound.price
    )
    for index, failing in short.items():
        worst = min(failing, key=lambda bound: bound.sign * (bound.expected - bound.promised))
        beyond_supply = bookings.is_beyond_supply(worst)
        reach = bookings.could_alone(worst) if beyond_supply else worst.expected
        rivals = dict.fromkeys(
            commitments[other.window.commitment].name
            for other in dear
            # If it would fail even alone, only a hard cap can be to blame, and only if it has
            # supply.
            if (not beyond_supply or (reach and commitments[other.window.commitment].hard))
            and other.window.commitment != index
            and other.window.span.overlap(worst.window.span)
        )
        windows = sorted({bound.window.span for bound in failing})
        name = commitments[index].name
        yield Shortfall(name, windows, worst.promised, reach, [*rivals], beyond_supply)
