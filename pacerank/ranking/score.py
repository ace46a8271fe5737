"""Score each item: its objective, plus the price of each commitment times what it yields."""

import math
from collections.abc import Mapping
from operator import attrgetter

import numpy as np
from msgspec import Struct

from pacerank.arrays import Floats
from pacerank.errors import InputError, TooHeavyError
from pacerank.plan.meters import Meters
from pacerank.plan.periods import Span
from pacerank.plan.surface import Variety
from pacerank.ranking.decode import Request
from pacerank.ranking.kinds import KindCache
from pacerank.ranking.match_cache import MatchCache
from pacerank.ranking.page import Page
from pacerank.ranking.restrictions import Restrictions
from pacerank.ranking.shortlist import shortlist
from pacerank.ranking.unrolled import ScoreLoop
from pacerank.sessions.request import context_texts, short_list

_MOST_CACHES = 256
_MOST_KINDS = 100_000
_LARGEST_SCORE = 1e300  # leaves the matching room to add scores up


class _PricedList(Struct):
    """One signal's per-slot lists, row after row, with the item and the gain of each row."""

    items: list[int]
    gains: list[float]
    values: list[float]


class Scorer:
    """Scores pages under one set of prices. A price left out is 0."""

    def __init__(
        self,
        meters: Meters,
        matches: MatchCache,
        loop: ScoreLoop,
        prices: Mapping[str, float],
        restrictions: Restrictions | None,
    ) -> None:
        self._meters, self._matches, self._loop = meters, matches, loop
        self._restrictions, self._room_version = restrictions, -1
        meters.admit(prices)
        self.prices = self._given = [
            0.0 if each.paused else float(prices.get(each.name, 0.0)) for each in meters.commitments
        ]
        self._weights = meters.weights(self.prices)
        self._targeted = bool(meters.plan.context_keys)
        self._steady = Span(0.0, 0.0)
        self._flying: frozenset[int] = frozenset()
        self._untargeted = self._flying  # of those scopes, the ones with no `when`
        self._caches: dict[tuple[frozenset[int], tuple[Variety, ...]], KindCache] = {}

    def score(
        self,
        page: Page,
        request: Request,
        now: float,
        most_cells: float = math.inf,
        whole: bool = False,
    ) -> list[float] | Floats:
        """Each item's score in a slot of weight 1, or where a sort will not do, in each slot.

        Of columns it takes only the items that could be shown, unless the page is wanted `whole`.
        """
        cache = self._cache(request, page.surface.variety, now)
        if request.columns:
            shortlist(page, request.columns, cache, whole)
        else:
            page.kinds = page.offered = cache.kinds_of(page.items)
        items, slots, page.counters = page.items, len(page.weights), cache.counters
        page.restricted, page.hurried = cache.restricted, most_cells < math.inf
        scores, lists = self._scores(page)
        if not slots:
            return scores
        flat = cache.flat and slots < len(items) and any(kind.impression for kind in page.kinds)
        if not lists and not flat:
            if not abs(sum(scores)) * max(page.weights) < _LARGEST_SCORE:
                raise _overflow(np.array(scores))
            return scores
        if len(items) * (len(items) if page.surface.variety else slots) > most_cells:
            raise TooHeavyError
        return _matrix(page, scores, lists)

    def matrix(self, page: Page) -> Floats:
        """The score of each item of a scored page in each slot."""
        return _matrix(page, *self._scores(page))

    def _cache(self, request: Request, variety: tuple[Variety, ...], now: float) -> KindCache:
        """The kinds of items in sessions like this one."""
        meters = self._meters
        if not self._steady.start <= now < self._steady.end:
            self._steady, self._flying = meters.steady_span(now), meters.flying(now)
            self._untargeted = self._flying.intersection(meters.when.matches({}))
        if (limits := self._restrictions) and limits.room.version != self._room_version:
            self.prices = limits.prices(self._given)
            self._weights, self._room_version = meters.weights(self.prices), limits.room.version
            self._caches.clear()
        scopes = self._untargeted
        if self._targeted and (request.context or request.surface):
            context = context_texts(request.context, request.surface)
            scopes = self._flying.intersection(meters.when.matches(context))
        cache, caches = self._caches.get((scopes, variety)), self._caches.values()
        if len(caches) > 3 and (len(caches) > _MOST_CACHES or sum(map(len, caches)) > _MOST_KINDS):
            self._caches.clear()
        if cache is None:
            cache = KindCache(self._matches, meters, self._weights, scopes, variety, limits)
            self._caches[scopes, variety] = cache
        return cache

    def _scores(self, page: Page) -> tuple[list[float], list[_PricedList]]:
        """Each item's score from its numbers, and the lists that have a gain."""
        try:
            return self._loop(page.items, page.kinds), []
        except TypeError:
            page.has_lists = True
        slots = len(page.weights)
        scores = [kind.exposure for kind in page.kinds]
        lists = []
        for number, name in enumerate(page.plan.signals):
            priced = _PricedList([], [], [])
            for index, value in enumerate(map(attrgetter(f"signals.s{number}"), page.items)):
                gain = page.kinds[index].gains[number]
                if type(value) is not list:
                    scores[index] += gain * value
                elif len(value) < slots:
                    raise short_list(index, name, len(value), slots)
                elif gain:
                    priced.items.append(index)
                    priced.gains.append(gain)
                    priced.values.extend(value[:slots])
            lists += [priced] if priced.items else []
        return scores, lists


def _matrix(page: Page, scores: list[float], lists: list[_PricedList]) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        matrix: Floats = np.multiply.outer(scores, page.weights)
        matrix += np.array([kind.impression for kind in page.kinds])[:, None]
        for priced in lists:
            rows = np.array(priced.values).reshape(len(priced.items), -1)
            matrix[priced.items] += np.array(priced.gains)[:, None] * rows
        if not np.abs(matrix).max() < _LARGEST_SCORE:
            raise _overflow(np.abs(matrix).max(axis=1))
    return matrix


def _overflow(scores: Floats) -> InputError:
    index = int(np.argmax(np.abs(scores)))
    return InputError(f"items[{index}].signals: the score overflows once priced")
