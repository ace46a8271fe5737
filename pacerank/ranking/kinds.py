"""What an item's attributes match in a plan, worked out once for all items of one kind."""

import math
from bisect import bisect_right
from collections.abc import Hashable, Sequence
from typing import Any

import msgspec

from pacerank.core import item_kind, kind_cache, lookup
from pacerank.learning.circumstances import varying_key
from pacerank.plan.filters import Condition, number_of, other_numerals
from pacerank.plan.meters import Meters
from pacerank.plan.numerals import Numeral, as_numeral, as_sent
from pacerank.plan.plan import Plan
from pacerank.ranking.bounded import Bounded
from pacerank.ranking.circumstances import label_of, packed
from pacerank.sessions.request import Attributes, texts

_MOST_BYTES = 16 << 20  # the most bytes of keys that are remembered
# Equal values of these types have the same text, which 1, 1.0 and True do not.
_PLAIN_TYPES = {str, int, type(None)}
_READ_JSON = msgspec.json.Decoder(Attributes).decode
_READ_PACKED = msgspec.msgpack.Decoder(Attributes).decode


class _Attribute:
    """Turns one attribute's values into keys for the cache of kinds. These are not hashes.

    Values that the plan cannot tell apart, such as all prices from 10 to 20, get the same key.
    """

    def __init__(self) -> None:
        self.whole = False  # whether every value is told apart, as a rule of variety needs
        # The numbers at which the plan's ranges begin or end, and the values that its filters name.
        self.edges: list[float] = []
        self.named: set[str] = set()
        # Spellings that match a filter only when sent as numbers, as 2.5 matches "2.50".
        self.numerals: set[str] = set()
        # With `edges`, the `named` values as a request would send them, numbers as numbers.
        self.named_numbers: set[str | int | float] = set()

    def bands(self) -> tuple[list[float], list[float]]:
        """The edges of the intervals within which numbers are alike, and the numbers that the plan
        names.
        """
        if self.whole:
            return [], []
        named = [number for number in self.named_numbers if not isinstance(number, str)]
        return self.edges, sorted(map(float, named))

    def keys(self, column: Sequence[Any]) -> Sequence[Hashable]:
        if (self.whole or not self.edges) and _PLAIN_TYPES.issuperset(map(type, column)):
            return column
        if self.whole and not self.numerals:
            return [tuple(texts(value)) for value in column]
        edges = self.edges
        named = self.named_numbers
        key = self._key
        if self.whole:
            return list(map(key, column))
        # A plain value is its own key here, so no interval's number may be used as one.
        if not edges:
            return [value if type(value) in _PLAIN_TYPES else key(value) for value in column]
        return [
            bisect_right(edges, value)
            if type(value) in (float, int) and -math.inf < value < math.inf and value not in named
            else key(value)
            for value in column
        ]

    def _key(self, value: Any) -> Hashable:
        """The key of any value: for each of its texts, the text itself or else its interval.

        One of the `numerals` that was sent as a number goes in a tuple, to tell it from the text.
        """
        return tuple(
            [
                ((text,) if type(text) is Numeral and text in self.numerals else text)
                if text in self.named or self.whole
                else self._interval(text)
                for text in texts(value)
            ]
        )

    def _interval(self, text: str) -> int:
        """The interval between the `edges` that a number is in, or -1 if there is none."""
        number = number_of(text) if self.edges else math.nan
        return bisect_right(self.edges, number) if math.isfinite(number) else -1


class Kinds:
    """Finds each item's kind, in two caches.

    The core's `cache` goes by the attributes exactly as they were sent. On a miss, the kind is
    looked up here by the keys of the attributes in `names`, which are those that the plan reads.
    """

    def __init__(self, meters: Meters) -> None:
        self._meters = meters
        self.names = sorted(meters.plan.attributes)
        self._attributes = _attributes_of(meters.plan, self.names)
        self._by_key = Bounded[Hashable, item_kind.Kind](_MOST_BYTES)
        self.cache = kind_cache.KindCache(
            [each.bands() for each in self._attributes], self._of_sent
        )

    def of(self, items: Sequence[Attributes | None]) -> list[item_kind.Kind]:
        """The kinds of items with these attributes."""
        sent = [attributes or {} for attributes in items]
        columns = [[attributes.get(name) for attributes in sent] for name in self.names]
        by_name = [attribute.keys(column) for attribute, column in zip(self._attributes, columns)]
        keys = list(zip(*by_name)) or [()] * len(sent)
        known = self._by_key.get
        return [known(key) or self._kind(key, attributes) for key, attributes in zip(keys, sent)]

    def _of_sent(self, sent: list[bytes]) -> list[item_kind.Kind]:
        read = _READ_JSON if sent[0].startswith(b"{") else _READ_PACKED
        return self.of(list(map(read, sent)))

    def _kind(self, key: Hashable, attributes: Attributes) -> item_kind.Kind:
        meters = self._meters
        values = {name: texts(attributes.get(name)) for name in self.names}
        matched = {number: meters.by_number[number].of for number in meters.matching(values)}
        # The fields are the meters that it adds to, its value for each meter of distinct values,
        # its groups under rules of variety, and the meters of the gates and caps that it falls
        # under.
        kind = item_kind.Kind(
            tuple([number for number, of in matched.items() if not of]),
            tuple([(meter, values[of][0]) for meter, of in matched.items() if of and values[of]]),
            {name: list(dict.fromkeys(values[name])) for name in meters.plan.grouping_attributes},
            frozenset(meters.restricting.keys() & matched) or None,
            *_learned_by(meters.plan, values),
        )
        self._by_key.keep(key, kind, len(str(key)) + 8 * len(self.names))
        return kind


def _attributes_of(plan: Plan, names: list[str]) -> list[_Attribute]:
    attributes = {name: _Attribute() for name in names}
    for name, wanted in (pair for commitment in plan.commitments for pair in commitment.where):
        attribute = attributes[name]
        if isinstance(wanted, Condition):
            attribute.edges += wanted.span or ()
            attribute.whole |= wanted.other_than is not None
        named = wanted.excluded if isinstance(wanted, Condition) else wanted
        attribute.named.update(named)
        attribute.numerals.update(other_numerals(named))
    learned = {*plan.learned_by, *plan.learned_varying}
    for name, attribute in attributes.items():
        attribute.whole |= name in plan.grouping_attributes or name in learned
        attribute.edges = sorted(set(attribute.edges))
        attribute.named |= attribute.numerals
        if attribute.edges:
            attribute.named_numbers = {as_sent(as_numeral(text)) for text in attribute.named}
    return list(attributes.values())


def _learned_by(
    plan: Plan, values: dict[str, list[str]]
) -> tuple[tuple[int, ...], bytes, dict[int, str]]:
    """What learning needs of a kind: the fields `values`, `keys` and `labels` of `Kind`.

    The first has a key for its value of each attribute in `by`, or 0. The second has the keys of
    its `varying` values and then those, packed. The third has the text of each key.
    """
    first = {name: texts[0] for name, texts in values.items() if texts}
    by = [
        lookup.key_of(f"{name}\0{first[name]}") if name in first else 0 for name in plan.learned_by
    ]
    if not plan.learns_effects:
        return tuple(by), b"", {}
    keys = [varying_key(name, first.get(name)) for name in plan.learned_varying] + by
    names = plan.learned_varying + plan.learned_by
    labels = {key: label_of(first.get(name)) for key, name in zip(keys, names)}
    return tuple(by), packed(keys), labels
