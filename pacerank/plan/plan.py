"""A checked plan. The rest of the library trusts these types."""

import hashlib
import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, Literal, TypeAlias
from zoneinfo import ZoneInfo

from pacerank.errors import InputError, did_you_mean, quoted
from pacerank.parsing import iso_time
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

    @cached_property
    def account(self) -> str:
        """Its key in the ledger, which a change of bounds, `max_price` or `end` leaves alone."""
        start = self.flight and float(self.flight.start)
        identity = [self.name, self.signal, self.where, self.when, self.measure == "share", start]
        return hashlib.blake2b(json.dumps(identity).encode(), digest_size=8).hexdigest()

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
        }
        return _present(fields)


@dataclass(frozen=True)
class Variety:
    attribute: str
    at_most: int


@dataclass(frozen=True)
class Surface:
    """One kind of page: the weights of its slots, and its limit on sameness."""

    positions: tuple[float, ...] | None = None
    variety: Variety | None = None

    def slots(self, items: int, asked: int | None) -> int:
        slots = items if self.positions is None else min(items, len(self.positions))
        return slots if asked is None else min(slots, asked)

    def weight(self, slot: int) -> float:
        """The weight of one slot, counted from 1; 0 past the page."""
        if self.positions is None:
            return 1 / math.log2(slot + 1)
        return self.positions[slot - 1] if slot <= len(self.positions) else 0.0

    def weights(self, slots: int) -> tuple[float, ...]:
        return _default_weights(slots) if self.positions is None else self.positions[:slots]

    def to_dict(self) -> dict[str, Any]:
        return _present(
            {
                "positions": self.positions and list(self.positions),
                "variety": self.variety and dict(vars(self.variety)),
            }
        )


@dataclass(frozen=True)
class Pricing:
    policy: Literal["paced", "paper"] = "paced"
    epsilon: float = 0.1
    nu: float = 1.05


@dataclass(frozen=True)
class Plan:
    """What a site maximises and what it has promised.

    Make one with `load`, `parse` or `from_dict`, which check it.

    >>> Plan.parse("objective: dwell").objective
    {'dwell': 1.0}
    """

    objective: dict[str, float]
    commitments: tuple[Commitment, ...] = ()
    page: Surface = Surface()
    surfaces: dict[str, Surface] = field(default_factory=dict)
    period: str = "day"
    timezone: str = "UTC"
    expected_sessions: float | None = None
    method: Literal["exact", "greedy"] = "exact"
    pricing: Pricing = Pricing()

    @staticmethod
    def load(path: str | os.PathLike[str], encoding: str | None = None) -> "Plan":
        """Read a YAML or JSON file."""
        from pacerank.plan.validation import load_plan

        return load_plan(os.fspath(path), encoding)

    @staticmethod
    def parse(text: str | bytes) -> "Plan":
        """Read YAML or JSON text."""
        from pacerank.plan.validation import parse_plan

        return parse_plan(text)

    @staticmethod
    def from_dict(fields: Mapping[str, Any]) -> "Plan":
        from pacerank.plan.validation import build_plan

        return build_plan(fields)

    def to_dict(self) -> dict[str, Any]:
        """The plan as JSON-ready data that `from_dict` reads back."""
        paper = self.pricing.policy == "paper" or self.pricing != Pricing()
        return _present(
            {
                "objective": dict(self.objective),
                **self.page.to_dict(),
                "period": self.period,
                "timezone": self.timezone,
                "expected_sessions": self.expected_sessions,
                "method": self.method,
                "pricing": dict(vars(self.pricing)) if paper else {"policy": "paced"},
                "surfaces": {name: each.to_dict() for name, each in self.surfaces.items()} or None,
                "commitments": [each.to_dict(self.calendar.zone) for each in self.commitments],
            }
        )

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.period, ZoneInfo(self.timezone))

    @cached_property
    def signals(self) -> tuple[str, ...]:
        """The signals that the plan reads from items, the objective's first."""
        names = [*sorted(self.objective), *(each.signal for each in self.commitments)]
        return tuple(name for name in dict.fromkeys(names) if name not in BUILT_IN_SIGNALS)

    @cached_property
    def attributes(self) -> frozenset[str]:
        pages = (self.page, *self.surfaces.values())
        return frozenset(
            [key for each in self.commitments for key, _ in each.where]
            + [page.variety.attribute for page in pages if page.variety]
        )

    @cached_property
    def context_keys(self) -> frozenset[str]:
        return frozenset(key for each in self.commitments for key, _ in each.when)

    def surface(self, name: str | None) -> Surface:
        if name is None:
            return self.page
        if name not in self.surfaces:
            hint = did_you_mean(name, self.surfaces)
            raise InputError(f"surface: the plan has no surface {quoted(name)}{hint}")
        return self.surfaces[name]

    def check_prices(self, prices: Mapping[str, float]) -> None:
        names = {each.name for each in self.commitments}
        for name, price in prices.items():
            if name not in names:
                hint = did_you_mean(name, names)
                raise InputError(f"prices: the plan has no commitment {quoted(name)}{hint}")
            if not math.isfinite(price):
                raise InputError(f"prices: the price of {quoted(name)} is not a finite number")


@lru_cache(maxsize=256)
def _default_weights(slots: int) -> tuple[float, ...]:
    return tuple(map(Surface().weight, range(1, slots + 1)))


def _filter_dict(pairs: Filter) -> dict[str, str | list[str]] | None:
    return {key: texts[0] if len(texts) == 1 else list(texts) for key, texts in pairs} or None


def _present(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value is not None}
