"""A commitment: a floor or a cap on a signal."""

import hashlib
import json
import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal
from zoneinfo import ZoneInfo

from pacerank.parsing import iso_time
from pacerank.plan.booking import Booking
from pacerank.plan.document import without_nulls
from pacerank.plan.filters import Condition, Filter, filter_dict
from pacerank.plan.hours import Hours
from pacerank.plan.periods import Calendar, Span

EXPOSURE = "exposure"
IMPRESSION = "impression"
BUILT_IN_SIGNALS = (EXPOSURE, IMPRESSION)
ACCOUNT_LENGTH = 16  # characters


@dataclass(frozen=True)
class Commitment:
    name: str
    signal: str
    where: Filter = ()
    when: Filter = ()
    measure: Literal["total", "average", "share"] = "total"
    at_least: float | None = None
    at_most: float | None = None
    max_price: float | None = None
    count: Literal["predicted", "observed"] = "predicted"
    flight: Span | None = None
    description: str | None = None
    id: str | None = None
    hard: bool = False
    gated: bool = False
    paused: bool = False
    hours: Hours | None = None
    calendar: Calendar | None = None  # its own `period`
    pace: Literal["cheapest", "even", "asap"] = "cheapest"
    safety: Literal["normal", "high"] = "normal"
    carry_over: bool = False
    each: str | None = None  # it stands for one commitment for each value of this attribute
    family: str | None = None  # the name of the commitment with `each` that it is one of
    inherited_account: str | None = None  # set when a plan is published; see `accounts`
    booking: Booking = field(default_factory=Booking, compare=False)  # likewise

    @cached_property
    def account(self) -> str:
        """Its key in the ledger."""
        return self.inherited_account or self.identity

    @property
    def shared_account(self) -> str:
        """That of its family, which counts the sessions and the base for all its values."""
        return self.account[:ACCOUNT_LENGTH]

    @cached_property
    def identity(self) -> str:
        """The account that it has unless an edit gives it another. Stored ledgers depend on it."""
        start, share = self.flight and float(self.flight.start), self.measure == "share"
        parts: list[object] = [self.name, self.signal, self.where, self.when, share, start]
        parts += [self.each] if self.each else []
        return digest([self.id, self.signal, share] if self.id else parts)

    @property
    def counts(self) -> tuple[object, ...]:
        """What it counts. Delivery of one such thing is never delivery of another."""
        return self.signal, self.measure == "share", self.count, self.each

    @cached_property
    def key(self) -> str:
        """A digest of all that an edit must leave alone for it to stay the same commitment."""
        return digest([self.identity, *self.counts])

    @property
    def caps_items(self) -> bool:
        """Whether it is a cap that can be used up, and then kept by holding some items back."""
        return self.at_most is not None and self.measure == "total" and bool(self.where)

    @property
    def whole_flight(self) -> Span | None:
        """Its flight, if the bound is for all of that and not for each period of it."""
        return None if self.calendar else self.flight

    def counts_at(self, time: float) -> bool:
        """Whether its flight and its hours hold this time."""
        flying = self.flight is None or self.flight.holds(time)
        return flying and (self.hours is None or self.hours.holds(time))

    def period_at(self, time: float, period: Span) -> Span:
        """Its own period, given the plan's. Outside its flight, that is the flight's first or last."""
        if self.calendar is None:
            return period
        if self.flight:
            time = min(max(time, self.flight.start), self.flight.end - 1e-3)
        return self.calendar.period_at(time)

    def term_at(self, time: float, period: Span) -> Span:
        """The period or the flight that its bound holds for, given the plan's period at that time."""
        return self.whole_flight or self.period_at(time, period)

    def window_at(self, time: float, period: Span) -> Span:
        """The part of its term that is in its flight."""
        return self.term_at(time, period).within(self.flight)

    def periods_in(self, calendar: Calendar) -> float:
        """How many of the plan's periods its bound is for."""
        return (self.calendar or self.flight or calendar).seconds / calendar.seconds

    def raised_by(self, carried: float) -> "Commitment":
        """Itself with what was carried over added to its floor, as far as its cap allows."""
        if not carried or self.at_least is None:
            return self
        floor = min(self.at_least + carried, math.inf if self.at_most is None else self.at_most)
        return replace(self, at_least=floor, inherited_account=self.account)

    @property
    def bounds(self) -> list[tuple[int, float]]:
        """Each bound with its sign: 1 for the floor, -1 for the cap."""
        sides = ((1, self.at_least), (-1, self.at_most))
        return [(sign, bound) for sign, bound in sides if bound is not None]

    def bound_for(self, price: float) -> float:
        """The bound that a price of this sign works for."""
        return self.bounds[0 if price >= 0 else -1][1]

    def measured(self, amount: float, base: float) -> float:
        """An amount in the unit of the bounds. `base` is what an average or share divides by."""
        if self.measure == "total":
            return amount
        return amount / base if base else 0.0

    def keeps(self, delivered: float, tolerance: float = 1e-9) -> bool:
        return all(
            sign * (delivered - bound) >= -tolerance * (abs(bound) or 1.0)
            for sign, bound in self.bounds
        )

    def to_dict(self, zone: ZoneInfo) -> dict[str, Any]:
        fields = {
            "name": self.name,
            "id": self.id,
            "description": self.description,
            "signal": self.signal,
            "where": filter_dict(self.where),
            "when": filter_dict(self.when),
            "each": self.each,
            "measure": self.measure,
            "at_least": self.at_least,
            "at_most": self.at_most,
            "max_price": self.max_price,
            "count": self.count,
            "start": self.flight and iso_time(self.flight.start, zone),
            "end": self.flight and iso_time(self.flight.end, zone),
            "hard": self.hard or None,
            "gated": self.gated or None,
            "paused": self.paused or None,
            "hours": self.hours and list(self.hours.texts),
            "period": self.calendar and self.calendar.period,
            "pace": None if self.pace == "cheapest" else self.pace,
            "safety": None if self.safety == "normal" else self.safety,
            "carry_over": self.carry_over or None,
        }
        return without_nulls(fields)


def digest(parts: list[object]) -> str:
    text = json.dumps(parts, default=Condition.to_dict)
    return hashlib.blake2b(text.encode(), digest_size=ACCOUNT_LENGTH // 2).hexdigest()
