"""What an item's attributes match in a plan, worked out once for all items that are alike."""

import math
from bisect import bisect_right
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from pacerank.plan.filters import Condition, number_of, other_numerals
from pacerank.plan.meters import Meters
from pacerank.plan.numerals import Numeral, as_numeral, as_sent
from pacerank.sessions.request import texts

MOST_REMEMBERED = 30_000
LONGEST_REMEMBERED = 600  # characters of attributes
_OWN_KEYS = {str, int, type(None)}  # two of these that are equal have the same text


class Matches(NamedTuple):
    """The meters that count an item, and its values of the attributes that variety reads."""

    meters: tuple[int, ...]
    groups: dict[str, list[str]]


class _Attribute:
    """Gives the values that the plan cannot tell apart one key, such as all prices from 10 to 20."""

    def __init__(self) -> None:
        self.whole = False  # whether every value matters, as to variety
        self.edges: list[float] = []
        self.named: set[str] = set()
        self.numerals: set[str] = set()  # those of `named` that match more as numbers than as text
        self.named_numbers: set[object] = set()

    def keys(self, column: Sequence[Any]) -> Sequence[Hashable]:
        if (self.whole or not self.edges) and _OWN_KEYS.issuperset(map(type, column)):
            return column
        if self.whole and not self.numerals:
            return [tuple(texts(value)) for value in column]
        edges, named, key = self.edges, self.named_numbers, self._key
        if self.whole:
            return list(map(key, column))
        if not edges:  # then a whole number is its own key, so no interval may be one
            return [value if type(value) in _OWN_KEYS else key(value) for value in column]
        return [
            bisect_right(edges, value)
            if type(value) in (float, int) and -math.inf < value < math.inf and value not in named
            else key(value)
            for value in column
        ]

    def _key(self, value: Any) -> Hashable:
        return tuple(
            [
                ((text,) if type(text) is Numeral and text in self.numerals else text)
                if text in self.named or self.whole
                else self._interval(text)
                for text in texts(value)
            ]
        )

    def _interval(self, text: str) -> int:
        number = number_of(text) if self.edges else math.nan
        return bisect_right(self.edges, number) if math.isfinite(number) else -1


class MatchCache:
    """It outlives a change of prices. Attributes come as a column for each of `names`."""

    def __init__(self, meters: Meters) -> None:
        plan, self._meters = meters.plan, meters
        self.names = sorted(plan.attributes)
        self._known: dict[Hashable, Matches] = {}
        own = {name: _Attribute() for name in self.names}
        for key, wanted in (pair for each in plan.commitments for pair in each.where):
            if isinstance(wanted, Condition):
                own[key].edges += wanted.span or ()
                own[key].whole |= wanted.other_than is not None
            named = wanted.excluded if isinstance(wanted, Condition) else wanted
            own[key].named.update(named)
            own[key].numerals.update(other_numerals(named))
        for name, each in own.items():
            each.whole |= name in plan.grouping_attributes
            each.edges = sorted(set(each.edges))
            each.named |= each.numerals
            if each.edges:
                each.named_numbers = {as_sent(as_numeral(text)) for text in each.named}
        self._attributes = list(own.values())

    def __len__(self) -> int:
        return len(self._known)

    def keys(self, columns: Sequence[Sequence[Any]], size: int) -> Sequence[Hashable]:
        """A key for each item. Items with one key match alike."""
        keys = [each.keys(column) for each, column in zip(self._attributes, columns)]
        return keys[0] if len(keys) == 1 else list(zip(*keys)) or [()] * size

    def matches(self, key: Hashable, columns: Sequence[Sequence[Any]], item: int) -> Matches:
        if (matches := self._known.get(key)) is None:
            values = {name: texts(column[item]) for name, column in zip(self.names, columns)}
            groups = {name: values[name] for name in self._meters.plan.grouping_attributes}
            matches = Matches(self._meters.matching(values), groups)
            if len(self._known) >= MOST_REMEMBERED:
                self._known.clear()
            if len(str(key)) <= LONGEST_REMEMBERED:
                self._known[key] = matches
        return matches
