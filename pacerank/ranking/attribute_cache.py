"""What an item's attributes mean under a plan and its prices, worked out once and remembered."""

from collections.abc import Sequence
from typing import NamedTuple

from msgspec import Struct

from pacerank.plan.commitment import EXPOSURE, IMPRESSION
from pacerank.plan.meters import Meters
from pacerank.plan.surface import Variety
from pacerank.sessions.request import Attributes, decode, texts

_MOST_REMEMBERED = 30_000
_LONGEST_REMEMBERED = 600  # bytes of attributes


class Kind(Struct, gc=False):
    """Items that the plan treats alike.

    A unit of signal n adds `gains[n]` to the score; `exposure` and `impression` are the gains of the
    built-in signals. `meters` pairs each meter that counts the item with its signal's number.
    """

    gains: tuple[float, ...]
    exposure: float
    impression: float
    meters: tuple[tuple[int, int], ...]
    group: str | None


class Traits(NamedTuple):
    meters: tuple[int, ...]
    groups: tuple[tuple[str, str], ...]


class TraitCache(dict[bytes, Traits]):
    """From attributes, as sent, to what they match. It outlives a change of prices."""

    def __init__(self, meters: Meters) -> None:
        plan = meters.plan
        self._meters = meters
        pages = (plan.page, *plan.surfaces.values())
        self._grouped_by = sorted({page.variety.attribute for page in pages if page.variety})

    def __missing__(self, sent: bytes) -> Traits:
        attributes: Attributes = decode(sent, Attributes | None) or {}  # type: ignore[arg-type]
        wanted = self._meters.plan.attributes
        values = {key: texts(value) for key, value in attributes.items() if key in wanted}
        groups = tuple((key, values[key][0]) for key in self._grouped_by if values.get(key))
        traits = Traits(self._meters.where.matches(values), groups)
        if len(self) >= _MOST_REMEMBERED:
            self.clear()
        if len(sent) <= _LONGEST_REMEMBERED:
            self[sent] = traits
        return traits


class KindCache(dict[bytes, Kind]):
    """From attributes, as sent, to their kind, for sessions in the same scopes and variety."""

    def __init__(
        self,
        traits: TraitCache,
        meters: Meters,
        weights: Sequence[float],
        scopes: frozenset[int],
        variety: Variety | None,
    ) -> None:
        plan = meters.plan
        self._traits, self._meters, self._weights = traits, meters, weights
        self._scopes = scopes
        self._grouped_by = variety.attribute if variety else ""
        self._number = {name: n for n, name in enumerate((*plan.signals, EXPOSURE, IMPRESSION))}
        self._objective = [plan.objective.get(name, 0.0) for name in self._number]
        self._by_traits: dict[Traits, Kind] = {}
        self.counters = [meters.counter[scope] for scope in scopes]
        self.flat = False  # whether any kind so far gains from impressions

    def __missing__(self, sent: bytes) -> Kind:
        traits = self._traits[sent]
        kind = self._by_traits.get(traits) or self._kind(traits)
        if len(self) + len(self._by_traits) >= _MOST_REMEMBERED:
            self.clear()
            self._by_traits.clear()
        if len(sent) <= _LONGEST_REMEMBERED:
            self[sent] = self._by_traits[traits] = kind
        return kind

    def _kind(self, traits: Traits) -> Kind:
        gains = self._objective.copy()
        counted = []
        for number in traits.meters:
            meter = self._meters.by_number[number]
            if meter.signal and meter.scope in self._scopes:
                gains[self._number[meter.signal]] += self._weights[number]
                counted.append((number, self._number[meter.signal]))
        self.flat |= gains[-1] != 0
        group = dict(traits.groups).get(self._grouped_by)
        return Kind(tuple(gains[:-2]), gains[-2], gains[-1], tuple(counted), group)
