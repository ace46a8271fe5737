"""A kind of page: the weights of its slots, and its rules of variety."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

from msgspec import Meta

from pacerank.errors import InputError, read_each
from pacerank.plan.fields import Field
from pacerank.plan.keys import Key, Section, whole

_NO_LIMIT = 10**9
_WEIGHTS = Annotated[list[Annotated[float, Meta(ge=0)]], Meta(min_length=1)]


@dataclass(frozen=True)
class Variety:
    """At most so many items of one value on a page, and so many slots `apart`."""

    attribute: str
    at_most: Annotated[int | None, whole("items")] = None
    apart: Annotated[int | None, whole("slots")] = None
    every_value: bool = False  # an item counts under all its values, and not just its first
    hard: bool = False  # the rule is kept, even if that leaves slots empty


def _check_variety(field: Field, rule: Variety) -> Iterator[InputError]:
    if not (rule.at_most or rule.apart):
        yield field["at_most"].error("is required, unless the rule has apart", "required")


def _weight(field: Field) -> float:
    if field.number() < 0:
        raise field.error("a slot's weight cannot be negative")
    return field.number()


def _positions(field: Field) -> tuple[float, ...]:
    weights = tuple(read_each(_weight, field.items()))
    if not any(weights):
        raise field.error("needs a slot with a weight above 0")
    return weights


_POSITIONS = Key(_WEIGHTS, _positions, lambda weights, zone: list(weights))


@dataclass(frozen=True)
class Surface:
    """One kind of page: the weights of its slots, and its limit on sameness."""

    positions: Annotated[tuple[float, ...] | None, _POSITIONS] = None
    variety: Annotated[tuple[Variety, ...], Section(Variety, _check_variety).one_or_list()] = ()

    @cached_property
    def needs_search(self) -> bool:
        """Whether its variety is more than one limit on first values, which a sort keeps exactly."""
        return len(self.variety) > 1 or any(r.apart or r.every_value for r in self.variety)

    @cached_property
    def rule_numbers(self) -> list[int]:
        """Its variety as the core reads it: each rule's limit, its gap, and whether it is hard."""
        return [n for r in self.variety for n in (r.at_most or _NO_LIMIT, r.apart or 1, r.hard)]

    def slots(self, items: int, asked: int | None) -> int:
        slots = items if self.positions is None else min(items, len(self.positions))
        return slots if asked is None else min(slots, asked)

    def weight(self, slot: int) -> float:
        """The weight of one slot, counted from 1. Past the end of `positions`, the last stands."""
        if self.positions is None:
            return 1 / math.log2(slot + 1)
        return self.positions[min(slot, len(self.positions)) - 1]

    def weights(self, slots: int, before: int = 0) -> tuple[float, ...]:
        """Those of a page that follows so many slots of its feed."""
        if self.positions is None:
            return tuple(map(self.weight, range(before + 1, before + slots + 1)))
        if before:
            return (self.positions[before:] + self.positions[-1:] * slots)[:slots]
        return self.positions[:slots]
