"""A commitment: a floor or a cap on a signal."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeAlias
from zoneinfo import ZoneInfo

from pacerank.parsing import iso_time
from pacerank.plan.document import without_nulls
from pacerank.plan.periods import Calendar, Span

EXPOSURE = "exposure"
IMPRESSION = "impression"
BUILT_IN_SIGNALS = (EXPOSURE, IMPRESSION)

# Sorted pairs of a key and the texts it may have. Every key must match.
Filter: TypeAlias = tuple[tuple[str, tuple[str, ...]], ...]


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
    inherited_account: str | None = None  # set when a plan is published; see `accounts`

    @cached_property
    def account(self) -> str:
        """Its key in the ledger."""
        return self.inherited_account or self.identity

    @cached_property
    def identity(self) -> str:
        """A digest of all that an edit must leave alone for it to keep its delivery."""
        start, share = self.flight and float(self.flight.start), self.measure == "share"
        parts: list[object] = [self.name, self.signal, self.where, self.when, share, start]
        return digest([self.id, self.signal, share] if self.id else parts)

    @property
    def caps_items(self) -> bool:
        """Whether it is a cap that can be used up, and then kept by holding some items back."""
        return self.at_most is not None and self.measure == "total" and bool(self.where)

    def window_at(self, time: float, period: Span) -> Span:
        """The span over which it is judged, given the plan's period at that time."""
        return self.flight or period

    def periods_in(self, calendar: Calendar) -> float:
        """How many of the plan's periods its bound is for."""
        return self.flight.seconds / calendar.seconds if self.flight else 1.0

    def books_at(self, time: float, period: Span) -> tuple[Span | None, ...]:
        """The ledger's books that count it, by period; None is the running one. The first judges it."""
        if self.flight:
            return (None,)
        return (period, None) if self.count == "observed" else (period,)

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
            "where": _filter_dict(self.where),
            "when": _filter_dict(self.when),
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
        }
        return without_nulls(fields)


def digest(parts: list[object]) -> str:
    return hashlib.blake2b(json.dumps(parts).encode(), digest_size=8).hexdigest()


def _filter_dict(pairs: Filter) -> dict[str, str | list[str]] | None:
    return {key: texts[0] if len(texts) == 1 else list(texts) for key, texts in pairs} or None
