"""What an item's attributes mean under a plan and its prices, worked out once and remembered."""

import re
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct

from pacerank.arrays import Floats, Ints
from pacerank.errors import InputError
from pacerank.plan.commitment import EXPOSURE, IMPRESSION
from pacerank.plan.meters import Meters
from pacerank.plan.surface import Variety
from pacerank.ranking.decode import Candidate
from pacerank.ranking.match_cache import LONGEST_REMEMBERED, MOST_REMEMBERED, MatchCache, Matches
from pacerank.ranking.restrictions import Restrictions
from pacerank.ranking.room import Allowance
from pacerank.sessions.forms import unpacked
from pacerank.sessions.request import Attributes, decode


class Kind(Struct, gc=False):
    """Items that the plan treats alike.

    A unit of signal n adds `gains[n]` to the score; `exposure` and `impression` are the gains of the
    built-in signals. `meters` pairs each meter that counts the item with its signal's number.

    `groups` are its values under the rules of variety, and `group` the first.
    `left_out` says why the item may not be shown, and `sunk_by` names a used-up cap that sends it to
    the bottom. `caps` pairs each allowance that it spends with its signal's number.
    """

    gains: tuple[float, ...]
    exposure: float
    impression: float
    meters: tuple[tuple[int, int], ...]
    group: int | None
    groups: tuple[int, ...]
    matched: tuple[int, ...]  # the numbers of `meters`
    left_out: str | None = None
    sunk_by: str | None = None
    caps: tuple[tuple[Allowance, int], ...] = ()


class _Attributes(Struct):
    attributes: Attributes | None


_TEXT = {str, type(None)}
_READ_MANY = msgspec.json.Decoder(list[Attributes | None]).decode


class KindCache:
    """The kinds of the items in sessions of the same scopes and variety, under one set of prices.

    An item is looked up by its attributes as they were sent. If those are new, as with a number that
    differs on every item, it is looked up by what the plan can tell of them.
    """

    _table: Floats
    _tabled: int

    def __init__(
        self,
        matches: MatchCache,
        meters: Meters,
        weights: Sequence[float],
        scopes: frozenset[int],
        variety: tuple[Variety, ...],
        restrictions: Restrictions | None,
    ) -> None:
        plan = meters.plan
        self._matches, self._meters, self._weights = matches, meters, weights
        self._scopes, self._restrictions, self._variety = scopes, restrictions, variety
        self._number = {name: n for n, name in enumerate((*plan.signals, EXPOSURE, IMPRESSION))}
        self._objective = [plan.objective.get(name, 0.0) for name in self._number]
        self.counters = [meters.counter[scope] for scope in scopes]
        self.flat = False  # whether any kind so far gains from impressions
        self.restricted = False  # whether any is left out or sunk
        self.special = False  # whether any in the table is more than a score
        self.attributes = matches.names
        self._forget()

    def __len__(self) -> int:
        return len(self._by_sent) + len(self.kinds)

    def kinds_of(self, items: Sequence[Candidate]) -> list[Kind]:
        # JSON holds no NUL, and one join and split is quicker than a copy of each.
        sent = b"\0".join([item.attributes for item in items]).split(b"\0")
        if len(sent) != len(items):  # MessagePack may
            sent = [bytes(item.attributes) for item in items]
        try:
            return list(map(self._by_sent.__getitem__, sent))
        except KeyError:
            return self._learn(sent)

    def table(self) -> Floats:
        """By [row, place in `kinds`]: each signal's gain, exposure's, and 1 if it is `special`."""
        if self._tabled < len(self.kinds):
            new = self.kinds[self._tabled :]
            if self._table.shape[1] < len(self.kinds):
                self._table = np.pad(self._table, ((0, 0), (0, len(self.kinds))))
            rows = [
                (*k.gains, k.exposure, bool(k.impression or k.left_out or k.sunk_by or k.caps))
                for k in new
            ]
            self._table[:, self._tabled : len(self.kinds)] = np.transpose(rows)
            self._tabled, self.special = (
                len(self.kinds),
                self.special or any(row[-1] for row in rows),
            )
        return self._table

    def number_array(self, columns: Sequence[Sequence[Any]], size: int) -> Ints:
        """The same as `numbers_of`, with a shorter way for attributes that are all text."""
        plain = columns[0] if len(columns) == 1 else zip(*columns)
        try:
            return np.fromiter(map(self._by_texts.__getitem__, plain), np.intp, size)
        except (KeyError, TypeError, ValueError):
            numbers = self.numbers_of(columns, size)
        if all(_TEXT.issuperset(map(type, column)) for column in columns) and not self._too_long:
            if len(self._by_texts) >= MOST_REMEMBERED:
                self._by_texts.clear()
            self._by_texts.update(zip(columns[0] if len(columns) == 1 else zip(*columns), numbers))
        return np.fromiter(numbers, np.intp, size)

    def numbers_of(self, columns: Sequence[Sequence[Any]], size: int) -> list[int]:
        """Each item's place in `kinds`, given a column for each attribute of the plan."""
        keys = self._matches.keys(columns, size)
        try:
            return list(map(self._by_key.__getitem__, keys))
        except KeyError:
            pass
        if len(self.kinds) >= MOST_REMEMBERED or self._too_long:
            self._forget()
        by_key = self._by_key
        for item, key in enumerate(keys):
            if key not in by_key:
                by_key[key] = len(self.kinds)
                self.kinds.append(self._kind(self._matches.matches(key, columns, item)))
                self._too_long |= len(str(key)) > LONGEST_REMEMBERED
        return list(map(by_key.__getitem__, keys))

    def _forget(self) -> None:
        self.kinds: list[Kind] = []
        self._by_key: dict[Hashable, int] = {}
        self._by_sent: dict[bytes, Kind] = {}
        self._by_texts: dict[Hashable, int] = {}
        self._group_numbers: dict[tuple[int, str], int] = {}
        self._table, self._tabled = np.zeros((len(self._number), 0)), 0
        self._too_long = False

    def _learn(self, sent: list[bytes]) -> list[Kind]:
        attributes = [each or {} for each in _read(sent)]
        columns = [[each.get(name) for each in attributes] for name in self._matches.names]
        numbers = self.numbers_of(columns, len(sent))
        kinds = list(map(self.kinds.__getitem__, numbers))
        if len(self._by_sent) >= MOST_REMEMBERED:
            self._by_sent.clear()
        if max(map(len, sent)) <= LONGEST_REMEMBERED:
            self._by_sent.update(zip(sent, kinds))
        return kinds

    def _groups(self, matches: Matches) -> Iterator[int]:
        """Numbered as `search` wants them."""
        numbers = self._group_numbers
        for number, rule in enumerate(self._variety):
            values = matches.groups[rule.attribute]
            for value in dict.fromkeys(values if rule.every_value else values[:1]):
                yield (
                    numbers.setdefault((number, value), len(numbers)) * len(self._variety) + number
                )

    def _kind(self, matches: Matches) -> Kind:
        gains = self._objective.copy()
        counted = []
        for number in matches.meters:
            meter = self._meters.by_number[number]
            if meter.signal and meter.scope in self._scopes:
                if number < len(self._weights):  # a value that is newer than the prices has none
                    gains[self._number[meter.signal]] += self._weights[number]
                counted.append((number, self._number[meter.signal]))
        self.flat |= gains[-1] != 0
        groups = tuple(self._groups(matches))
        kind = Kind(
            tuple(gains[:-2]),
            gains[-2],
            gains[-1],
            tuple(counted),
            next(iter(groups), None),
            groups,
            tuple([number for number, _ in counted]),
        )
        if self._restrictions:
            kind.left_out, kind.sunk_by, caps = self._restrictions.on(matches.meters, self._scopes)
            kind.caps = tuple((allowance, self._number[signal]) for allowance, signal in caps)
            self.restricted |= bool(kind.left_out or kind.sunk_by)
        return kind


def _read(sent: list[bytes]) -> list[Attributes | None]:
    if any(each[0] >= 0x80 for each in sent):
        sent = [_as_json(each) for each in sent]
    try:
        return _READ_MANY(b"[%b]" % b",".join(sent))
    except (msgspec.MsgspecError, ValueError, RecursionError):
        return [_read_one(index, each) for index, each in enumerate(sent)]


def _as_json(sent: bytes) -> bytes:
    """In MessagePack a map or a nil starts with a byte that JSON never does."""
    return unpacked(sent) if sent[0] >= 0x80 else sent


def _read_one(index: int, sent: bytes) -> Attributes | None:
    try:
        return decode(b'{"attributes":%b}' % sent, _Attributes).attributes
    except InputError as error:
        raise InputError(f"items[{index}].{re.sub('^body', 'attributes', str(error))}") from None
