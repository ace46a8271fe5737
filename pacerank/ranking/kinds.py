"""What an item's attributes match in a plan, worked out once for all items that are alike."""

import math
from bisect import bisect_right
from collections.abc import Hashable, Sequence
from typing import Any

import msgspec

from pacerank.core import door, lookup
from pacerank.learning.circumstances import varying_key
from pacerank.plan.filters import Condition, number_of, other_numerals
from pacerank.plan.meters import Meters
from pacerank.plan.numerals import Numeral, as_numeral, as_sent
from pacerank.plan.plan import Plan
from pacerank.ranking.circumstances import label_of, packed
from pacerank.sessions.request import Attributes, texts

_MOST_REMEMBERED = 30_000
_LONGEST_REMEMBERED = 600  # characters of attributes
_OWN_KEYS = {str, int, type(None)}  # two of these that are equal have the same text
_READ_JSON = msgspec.json.Decoder(list[Attributes | None]).decode
_READ_PACKED = msgspec.msgpack.Decoder(Attributes | None).decode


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


class Kinds:
    """An item is looked up by its attributes as they were sent. If those are new, as with a number that
    differs on every item, it is looked up by what the plan can tell of them, a column for each of `names`.
    """

    def __init__(self, meters: Meters) -> None:
        plan, self._meters = meters.plan, meters
        self.names = sorted(plan.attributes)
        self.by_sent: dict[bytes, door.Kind] = {}
        self._by_key: dict[Hashable, door.Kind] = {}
        own = {name: _Attribute() for name in self.names}
        for key, wanted in (pair for commitment in plan.commitments for pair in commitment.where):
            if isinstance(wanted, Condition):
                own[key].edges += wanted.span or ()
                own[key].whole |= wanted.other_than is not None
            named = wanted.excluded if isinstance(wanted, Condition) else wanted
            own[key].named.update(named)
            own[key].numerals.update(other_numerals(named))
        learned = {*plan.learned_by, *plan.learned_varying}
        for name, attribute in own.items():
            attribute.whole |= name in plan.grouping_attributes or name in learned
            attribute.edges = sorted(set(attribute.edges))
            attribute.named |= attribute.numerals
            if attribute.edges:
                attribute.named_numbers = {as_sent(as_numeral(text)) for text in attribute.named}
        self._attributes = list(own.values())

    def learn(self, sent: list[bytes]) -> list[door.Kind]:
        """In MessagePack a map or a nil starts with a byte that JSON never does."""
        if any(encoded[0] >= 0x80 for encoded in sent):
            read = [None if encoded == b"null" else _READ_PACKED(encoded) for encoded in sent]
        else:
            read = _READ_JSON(b"[%b]" % b",".join(sent))
        attributes = [attributes or {} for attributes in read]
        kinds = self.of_columns(
            [[attribute.get(n) for attribute in attributes] for n in self.names], len(sent)
        )
        if len(self.by_sent) >= _MOST_REMEMBERED:
            self.by_sent.clear()
        if max(map(len, sent)) <= _LONGEST_REMEMBERED:
            self.by_sent.update(zip(sent, kinds))
        return kinds

    def of_columns(self, columns: Sequence[Sequence[Any]], size: int) -> list[door.Kind]:
        own = [attribute.keys(column) for attribute, column in zip(self._attributes, columns)]
        keys = own[0] if len(own) == 1 else list(zip(*own)) or [()] * size
        try:
            return list(map(self._by_key.__getitem__, keys))
        except KeyError:
            known = self._by_key.get
            return [known(key) or self._kind(key, columns, item) for item, key in enumerate(keys)]

    def _kind(self, key: Hashable, columns: Sequence[Sequence[Any]], item: int) -> door.Kind:
        meters = self._meters
        values = {name: texts(column[item]) for name, column in zip(self.names, columns)}
        matched = {number: meters.by_number[number].of for number in meters.matching(values)}
        kind = door.Kind(
            tuple([number for number, of in matched.items() if not of]),
            tuple([(n, values[of][0]) for n, of in matched.items() if of and values[of]]),
            {name: list(dict.fromkeys(values[name])) for name in meters.plan.grouping_attributes},
            frozenset(meters.restricting.keys() & matched) or None,
            *_learned_by(meters.plan, values),
        )
        if len(self._by_key) >= _MOST_REMEMBERED:
            self._by_key.clear()
        if len(str(key)) <= _LONGEST_REMEMBERED:
            self._by_key[key] = kind
        return kind


def _learned_by(
    plan: Plan, values: dict[str, list[str]]
) -> tuple[tuple[int, ...], bytes, dict[int, str]]:
    """A kind's `values`, `keys` and `labels`."""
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
