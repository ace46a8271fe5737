"""A kind of page: the weights of its slots, how often each is seen, and its rules of variety."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, TypeAlias

from msgspec import Meta

from pacerank.errors import InputError, read_each
from pacerank.plan.fields import Field
from pacerank.plan.keys import Key, Section, whole

_NO_LIMIT = 10**9
_WEIGHTS = Annotated[list[Annotated[float, Meta(ge=0)]], Meta(min_length=1)]
_SHARES = Annotated[list[Annotated[float, Meta(ge=0, le=1)]], Meta(min_length=1)]

# Each slot's chance of being seen, as learned from impressions. It is keyed by the surface's name,
# or by `NO_SURFACE` for the plan's page. A chance is the impressions that a slot gets for each page
# ranked, so on a cached page it can be above 1.
Chances: TypeAlias = Mapping[str, Sequence[float]]
NO_SURFACE = ""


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


def _seen(field: Field) -> tuple[float, ...]:
    shares = tuple(read_each(lambda share: share.fraction("40% or 0.4"), field.items()))
    if not any(shares):
        raise field.error("needs a slot with a share above 0")
    return shares


_POSITIONS = Key(_WEIGHTS, _positions, lambda weights, zone: list(weights))
_SEEN = Key(_SHARES, _seen, lambda shares, zone: list(shares))


@dataclass(frozen=True)
class Surface:
    """One kind of page: the weights of its slots, how often each is seen, and its limit on sameness."""

    positions: Annotated[tuple[float, ...] | None, _POSITIONS] = None
    variety: Annotated[tuple[Variety, ...], Section(Variety, _check_variety).one_or_list()] = ()
    seen: Annotated[tuple[float, ...] | None, _SEEN] = None

    def under(self, page: "Surface") -> "Surface":
        """A copy that takes `positions` and `seen` from the plan's page where it has none of its own."""
        positions = self.positions or page.positions
        seen = self.seen
        if seen is None and page.seen:
            seen = page.chances(len(positions or page.seen))
        return replace(self, positions=positions, seen=seen)

    def seeing(self, chances: Sequence[float] | None) -> "Surface":
        """A copy with learned chances that its slots are seen, if there are any."""
        return replace(self, seen=tuple(chances)) if chances else self

    @cached_property
    def needs_search(self) -> bool:
        """Whether keeping its rules of variety takes a search among pages.

        If the only rule is one `at_most`, a sort that skips items over the limit is exact.
        """
        return len(self.variety) > 1 or any(rule.apart or rule.every_value for rule in self.variety)

    @cached_property
    def rule_numbers(self) -> list[int]:
        """Its variety as the core reads it: each rule's limit, its gap, and whether it is hard."""
        return [
            number
            for rule in self.variety
            for number in (rule.at_most or _NO_LIMIT, rule.apart or 1, rule.hard)
        ]

    def slots(self, items: int, asked: int | None) -> int:
        """How many slots a page has, given its number of items and the most that it `asked` for."""
        slots = items
        if self.positions is not None and len(self.positions) < slots:
            slots = len(self.positions)
        return slots if asked is None or asked > slots else asked

    def weight(self, slot: int) -> float:
        """The weight of one slot, counted from 1. Past the end of `positions`, the last stands."""
        if self.positions is None:
            return 1 / math.log2(slot + 1)
        return self.positions[min(slot, len(self.positions)) - 1]

    def weights(self, slots: int, before: int = 0) -> tuple[float, ...]:
        """The weights of a page's slots, when earlier pages of its feed took `before` slots."""
        if self.positions is None:
            return tuple(map(self.weight, range(before + 1, before + slots + 1)))
        if before:
            return _from_slot(self.positions, before, slots)
        return self.positions[:slots]

    def chances(self, slots: int, before: int = 0) -> tuple[float, ...]:
        """The chance that each slot of such a page is seen."""
        return _from_slot(self.seen or (1.0,), before, slots)


def check_seen(field: Field, surface: Surface, page: Surface) -> Iterator[InputError]:
    """Refuse a `seen` whose length is not that of `positions`.

    `page` is the plan's own, whose `positions` a surface may take.
    """
    positions = surface.positions or page.positions
    if surface.seen and positions and len(surface.seen) != len(positions):
        slots = "slot" if len(surface.seen) == 1 else "slots"
        yield field["seen"].contradiction(
            f"has {len(surface.seen)} {slots}, and positions has {len(positions)}; "
            "give one share for each slot"
        )


def _from_slot(values: tuple[float, ...], before: int, slots: int) -> tuple[float, ...]:
    """The values for `slots` slots, after skipping `before`.

    Past their end, the last is repeated.
    """
    return (values[before:] + values[-1:] * slots)[:slots]
