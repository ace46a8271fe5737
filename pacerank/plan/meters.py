"""A plan as sums over served pages.

A *meter* adds up one thing: the objective, a count of sessions, or one signal over the items that
match a filter. Each bound of a commitment is linear in the meters, so prices become one weight for
each meter. Serving, the ledger and the solver all work from this one translation.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from pacerank.plan.commitment import Commitment
from pacerank.plan.filters import Filter, FilterIndex
from pacerank.plan.holdout import PANEL_KEYS
from pacerank.plan.hours import Hours
from pacerank.plan.periods import DAY, Span
from pacerank.plan.plan import Plan

OBJECTIVE = 0
SESSIONS = 1


class Scope(NamedTuple):
    """The sessions in which a meter runs."""

    when: Filter = ()
    flight: Span | None = None
    hours: Hours | None = None

    @staticmethod
    def of(commitment: Commitment) -> "Scope":
        return Scope(commitment.when, commitment.flight, commitment.hours)


class Meter(NamedTuple):
    signal: str | None  # None counts sessions
    where: Filter
    scope: int


class Meters:
    """The meters of a plan. `amount`, `base` and `sessions` hold one for each commitment.

    `base` is what a share or an average divides by. `restricting` holds, by the meter that picks
    their items, the commitments that are gated or cap some items.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.commitments = list(plan.commitments)
        scopes = {Scope(): 0}
        numbers = {Meter(None, (), 0): SESSIONS}

        def number(meter: Meter) -> int:
            return numbers.setdefault(meter, len(numbers) + 1)

        self.amount: list[int] = []
        self.base: list[int] = []
        self.sessions: list[int] = []
        self.restricting: dict[int, list[Commitment]] = {}
        for each in plan.commitments:
            scope = scopes.setdefault(Scope.of(each), len(scopes))
            self.amount.append(number(Meter(each.signal, each.where, scope)))
            if each.gated or each.caps_items:
                self.restricting.setdefault(self.amount[-1], []).append(each)
            self.sessions.append(number(Meter(None, (), scope)))
            divisor = each.signal if each.measure == "share" else None
            self.base.append(number(Meter(divisor, (), scope)))
        # No item counts toward these. The counter of a page adds to them itself.
        keys = PANEL_KEYS if plan.holdout else []
        self.panels = [number(Meter(None, ((key, ()),), 0)) for key in keys]
        self.scopes = list(scopes)
        self._steady = Span(0.0, 0.0)
        self.by_number = {number: meter for meter, number in numbers.items()}
        self.counter = [numbers[Meter(None, (), scope)] for scope in range(len(scopes))]
        self._where = FilterIndex({n: m.where for n, m in self.by_number.items() if m.signal})
        self.when = FilterIndex({n: scope.when for n, scope in enumerate(self.scopes)})

    def __len__(self) -> int:
        return len(self.by_number) + 1

    def matching(self, attributes: Mapping[str, Collection[str]]) -> tuple[int, ...]:
        """The meters whose `where` an item matches."""
        return self._where.matches(attributes)

    def weights(self, prices: Sequence[float]) -> list[float]:
        """What one unit of each meter adds to a page's score, given a price for each commitment."""
        weights = [0.0] * len(self)
        weights[OBJECTIVE] = 1.0
        for index, (each, price) in enumerate(zip(self.plan.commitments, prices)):
            weights[self.amount[index]] += price
            if each.measure == "share":
                weights[self.base[index]] -= price * each.bound_for(price)
        return weights

    def flying(self, time: float) -> frozenset[int]:
        """The scopes whose flight and hours, if they have any, hold `time`."""
        return frozenset(
            number
            for number, (_, flight, hours) in enumerate(self.scopes)
            if (flight is None or flight.holds(time)) and (hours is None or hours.holds(time))
        )

    def steady_span(self, time: float) -> Span:
        """The span around `time` in which no period, flight or hours start or end."""
        if self._steady.holds(time):
            return self._steady
        calendars = (self.plan.calendar, *self.plan.own_calendars)
        edges = [edge for each in calendars for edge in each.period_at(time)]
        edges += [edge for scope in self.scopes for edge in scope.flight or ()]
        for hours in {scope.hours for scope in self.scopes if scope.hours}:
            edges += hours.edges(Span(time - 8 * DAY, time + 8 * DAY))
        steady = Span(max(e for e in edges if e <= time), min(e for e in edges if e > time))
        self._steady = steady
        return steady
