"""`where` and `when`: which values of an attribute, or of the context, a commitment counts."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

from pacerank.plan.numerals import Numeral, respellings

COMPARISONS = ("at_least", "at_most", "above", "below")
_NUMBER = re.compile(r"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*", re.ASCII)


class Verbatim(tuple[str, ...]):
    """Texts that a number matches only if it is spelled in the same way.

    It never equals a plain tuple, so that the two kinds of filter do not share a meter.
    """

    __hash__ = tuple.__hash__

    def __eq__(self, other: object) -> bool:
        return type(other) is Verbatim and tuple(self) == tuple(other)

    def __ne__(self, other: object) -> bool:
        return not self == other


def other_numerals(wanted: tuple[str, ...]) -> frozenset[str]:
    """The other spellings of numbers that match these texts, such as 2.5 for "2.50"."""
    return frozenset() if type(wanted) is Verbatim else respellings(wanted)


@dataclass(frozen=True)
class Condition:
    """A test of an attribute's values, by comparing numbers or by excluding some.

    If there are bounds, some value must be a number within them. No value may be among those
    `excluded`. With `other_than`, some value must be outside that set.
    """

    at_least: float | None = None
    at_most: float | None = None
    above: float | None = None
    below: float | None = None
    excluded: tuple[str, ...] = ()
    other_than: frozenset[str] | None = None

    @cached_property
    def span(self) -> tuple[float, float] | None:
        """The range of numbers that pass, without its upper end. None if there are no bounds."""
        if all(getattr(self, name) is None for name in COMPARISONS):
            return None

        def least(inclusive: float | None, exclusive: float | None) -> list[float]:
            after = None if exclusive is None else math.nextafter(exclusive, math.inf)
            return [limit for limit in (inclusive, after) if limit is not None]

        lows = least(self.at_least, self.above)
        highs = least(self.below, self.at_most)
        return max(lows, default=-math.inf), min(highs, default=math.inf)

    @cached_property
    def _excluded_numerals(self) -> frozenset[str]:
        return other_numerals(self.excluded)

    @property
    def needs_a_value(self) -> bool:
        return self.span is not None or self.other_than is not None

    def admits(self, text: str) -> bool:
        """Whether this value passes the bounds and `other_than`. `excluded` is not considered."""
        within = self.span is None or self.span[0] <= number_of(text) < self.span[1]
        return within and text not in (self.other_than or ())

    def holds(self, texts: Collection[str]) -> bool:
        """Whether an attribute with these values passes the whole test."""
        if any(text in self.excluded for text in texts):
            return False
        numerals = self._excluded_numerals
        if numerals and any(type(text) is Numeral and text in numerals for text in texts):
            return False
        return not self.needs_a_value or any(map(self.admits, texts))

    def to_dict(self) -> dict[str, Any]:
        fields = {name: getattr(self, name) for name in COMPARISONS}
        fields["not"] = _one_or_list(self.excluded) if self.excluded else None
        return {name: value for name, value in fields.items() if value is not None}


# Sorted pairs. Each has an attribute or a key of the context, and what is wanted of it: a tuple of
# texts of which one must match, or a condition. Every pair must match.
Filter: TypeAlias = tuple[tuple[str, tuple[str, ...] | Condition], ...]


def number_of(text: str) -> float:
    """The text as a number. Any other text gives NaN, which passes no comparison."""
    return float(text) if _NUMBER.fullmatch(text) else math.nan


def filter_dict(pairs: Filter) -> dict[str, Any] | None:
    return {
        key: wanted.to_dict() if isinstance(wanted, Condition) else _one_or_list(wanted)
        for key, wanted in pairs
    } or None


class FilterIndex:
    """Finds the filters that some values match.

    A search looks only at the filters that name one of the values, and at those that name no text.
    """

    def __init__(self, filters: Mapping[int, Filter]) -> None:
        # A filter is known by its number. `_needs` counts its keys that name texts, all of which
        # must match. `_postings` lists the filters by each key and text that they name, and
        # `_numerals` by the other spellings of those texts as numbers.
        self._needs: dict[int, int] = {}
        self._conditions: dict[int, list[tuple[str, Condition]]] = defaultdict(list)
        self._postings: dict[tuple[str, str], list[int]] = defaultdict(list)
        self._numerals: dict[tuple[str, str], list[int]] = defaultdict(list)
        for number, pairs in filters.items():
            self._needs[number] = sum(not isinstance(wanted, Condition) for _, wanted in pairs)
            for key, wanted in pairs:
                if isinstance(wanted, Condition):
                    self._conditions[number].append((key, wanted))
                    continue
                for text in wanted:
                    self._postings[key, text].append(number)
                for text in other_numerals(wanted):
                    self._numerals[key, text].append(number)
        self._always = [number for number, needs in self._needs.items() if not needs]

    def matches(self, values: Mapping[str, Collection[str]]) -> tuple[int, ...]:
        """The numbers of the filters that these values match, in order."""
        hits: dict[int, int] = {}
        for key, texts in values.items():
            found = {
                filter_number
                for text in texts
                for filter_number in self._postings.get((key, text), ())
            }
            if self._numerals:
                numerals = (text for text in texts if type(text) is Numeral)
                found.update(
                    filter_number
                    for text in numerals
                    for filter_number in self._numerals.get((key, text), ())
                )
            for number in found:
                hits[number] = hits.get(number, 0) + 1
        matched = self._always + [
            filter_number
            for filter_number, count in hits.items()
            if count == self._needs[filter_number]
        ]
        if conditions := self._conditions:
            matched = [
                number
                for number in matched
                if all(
                    condition.holds(values.get(key, ()))
                    for key, condition in conditions.get(number, ())
                )
            ]
        return tuple(sorted(matched))


def narrows(inner: Filter, outer: Filter) -> bool:
    """Whether all that passes `inner` is sure to pass `outer`."""
    given = dict(inner)
    for key, wanted in outer:
        values = given.get(key)
        if values == wanted:
            continue
        if values is None or isinstance(values, Condition):
            return False
        if not all(_admits(wanted, text) for text in values):
            return False
    return True


def _admits(wanted: tuple[str, ...] | Condition, text: str) -> bool:
    return wanted.holds([text]) if isinstance(wanted, Condition) else text in wanted


def _one_or_list(texts: tuple[str, ...]) -> str | list[str]:
    return texts[0] if len(texts) == 1 else list(texts)
