"""What an item's attributes mean under a plan and its prices, worked out once and remembered."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from msgspec import Struct

from pacerank.errors import InputError
from pacerank.plan.commitment import EXPOSURE, IMPRESSION
from pacerank.plan.meters import Meters
from pacerank.plan.surface import Variety
from pacerank.ranking.decode import Candidate
from pacerank.ranking.restrictions import Restrictions
from pacerank.ranking.room import Allowance
from pacerank.sessions.request import Attributes, decode, texts

_MOST_REMEMBERED = 30_000
_LONGEST_REMEMBERED = 600  # bytes of attributes


class Kind(Struct, gc=False):
    """Items that the plan treats alike.

    A unit of signal n adds `gains[n]` to the score; `exposure` and `impression` are the gains of the
    built-in signals. `meters` pairs each meter that counts the item with its signal's number.

    `left_out` says why the item may not be shown, and `sunk_by` names a used-up cap that sends it to
    the bottom. `caps` pairs each allowance that it spends with its signal's number.
    """

    gains: tuple[float, ...]
    exposure: float
    impression: float
    meters: tuple[tuple[int, int], ...]
    group: str | None
    left_out: str | None = None
    sunk_by: str | None = None
    caps: tuple[tuple[Allowance, int], ...] = ()


class _Attributes(Struct):
    attributes: Attributes | None


class _BadAttributesError(Exception):
    """The cause, and the attributes as sent."""


class Matches(NamedTuple):
    meters: tuple[int, ...]
    groups: tuple[tuple[str, str], ...]


class MatchCache(dict[bytes, Matches]):
    """From attributes, as sent, to what they match. It outlives a change of prices."""

    def __init__(self, meters: Meters) -> None:
        plan = meters.plan
        self._meters = meters
        pages = (plan.page, *plan.surfaces.values())
        self._grouped_by = sorted({page.variety.attribute for page in pages if page.variety})

    def __missing__(self, sent: bytes) -> Matches:
        try:
            attributes = decode(b'{"attributes":%b}' % sent, _Attributes).attributes or {}
        except InputError as error:
            raise _BadAttributesError(re.sub("^body", "attributes", str(error)), sent) from None
        wanted = self._meters.plan.attributes
        values = {key: texts(value) for key, value in attributes.items() if key in wanted}
        groups = tuple((key, values[key][0]) for key in self._grouped_by if values.get(key))
        matches = Matches(self._meters.where.matches(values), groups)
        if len(self) >= _MOST_REMEMBERED:
            self.clear()
        if len(sent) <= _LONGEST_REMEMBERED:
            self[sent] = matches
        return matches


class KindCache(dict[bytes, Kind]):
    """From attributes, as sent, to their kind, for sessions in the same scopes and variety."""

    def __init__(
        self,
        matches: MatchCache,
        meters: Meters,
        weights: Sequence[float],
        scopes: frozenset[int],
        variety: Variety | None,
        restrictions: Restrictions | None,
    ) -> None:
        plan = meters.plan
        self._matches, self._meters, self._weights = matches, meters, weights
        self._scopes, self._restrictions = scopes, restrictions
        self._grouped_by = variety.attribute if variety else ""
        self._number = {name: n for n, name in enumerate((*plan.signals, EXPOSURE, IMPRESSION))}
        self._objective = [plan.objective.get(name, 0.0) for name in self._number]
        self._by_matches: dict[Matches, Kind] = {}
        self.counters = [meters.counter[scope] for scope in scopes]
        self.flat = False  # whether any kind so far gains from impressions
        self.restricted = False  # whether any is left out or sunk

    def kinds_of(self, items: Sequence[Candidate]) -> list[Kind]:
        # JSON holds no NUL, and one join and split is quicker than a copy of each.
        sent = b"\0".join([item.attributes for item in items]).split(b"\0")
        try:
            return list(map(self.__getitem__, sent)) if items else []
        except _BadAttributesError as error:
            cause, bad = error.args
            raise InputError(f"items[{sent.index(bad)}].{cause}") from None

    def __missing__(self, sent: bytes) -> Kind:
        matches = self._matches[sent]
        kind = self._by_matches.get(matches) or self._kind(matches)
        if len(self) + len(self._by_matches) >= _MOST_REMEMBERED:
            self.clear()
            self._by_matches.clear()
        if len(sent) <= _LONGEST_REMEMBERED:
            self[sent] = self._by_matches[matches] = kind
        return kind

    def _kind(self, matches: Matches) -> Kind:
        gains = self._objective.copy()
        counted = []
        for number in matches.meters:
            meter = self._meters.by_number[number]
            if meter.signal and meter.scope in self._scopes:
                gains[self._number[meter.signal]] += self._weights[number]
                counted.append((number, self._number[meter.signal]))
        self.flat |= gains[-1] != 0
        group = dict(matches.groups).get(self._grouped_by)
        kind = Kind(tuple(gains[:-2]), gains[-2], gains[-1], tuple(counted), group)
        if self._restrictions:
            kind.left_out, kind.sunk_by, caps = self._restrictions.on(matches.meters, self._scopes)
            kind.caps = tuple((allowance, self._number[signal]) for allowance, signal in caps)
            self.restricted |= bool(kind.left_out or kind.sunk_by)
        return kind
