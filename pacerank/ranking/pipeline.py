"""Rank a session by objective plus priced contributions, with the cheapest exact method."""

import math
from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import NoReturn

import numpy as np
from msgspec import Struct

from pacerank.arrays import Floats
from pacerank.errors import InputError
from pacerank.plan.commitment import BUILT_IN_SIGNALS
from pacerank.plan.meters import Meters
from pacerank.plan.periods import Span
from pacerank.plan.plan import Plan
from pacerank.plan.surface import Surface, Variety
from pacerank.ranking import unrolled
from pacerank.ranking.attribute_cache import KindCache, TraitCache
from pacerank.ranking.decode import ABSENT, Candidate, Request, RequestDecoder
from pacerank.ranking.explain import Explanation, explain
from pacerank.ranking.match import Rules, by_assignment, by_greedy, by_sort
from pacerank.ranking.page import Page
from pacerank.sessions.request import (
    Limits,
    check_size,
    context_texts,
    place_pins,
    short_list,
)

_MOST_VIEWS = 256
_MOST_KINDS = 100_000
_LARGEST_SCORE = 1e300  # leaves the matching room to add scores up


class TooHeavyError(Exception):
    """The page needs a larger matrix than the caller would wait for."""


class Compiled:
    """The part of ranking that depends on the plan alone, kept while prices change."""

    def __init__(self, plan: Plan, limits: Limits) -> None:
        self.plan = plan
        self.limits = limits
        self.meters = Meters(plan)
        self.traits = TraitCache(self.meters)
        self.decode = RequestDecoder(plan, limits)
        self.score = unrolled.scorer(plan)
        self._count = unrolled.counter(plan)
        self.signals = [attrgetter(f"signals.s{n}") for n in range(len(plan.signals))]
        self.believe({})
        built_in = not plan.objective.keys().isdisjoint(BUILT_IN_SIGNALS)
        self._objective = [] if built_in else self.signals[: len(plan.objective)]

    def believe(self, plausible: Mapping[str, float]) -> None:
        """Set the largest size of each signal that `count` takes for true."""
        self._plausible = [plausible.get(name, math.inf) for name in self.plan.signals]

    def count(self, page: Page, totals: list[float]) -> bool:
        """Add a page to the meters. One that is not plausible counts as a session that yields 0."""
        for counter in page.counters:
            totals[counter] += 1
        add = Page.add_to if page.has_lists else self._count
        return add(page, totals, self._plausible)

    def has_objective(self, items: Sequence[Candidate]) -> bool:
        for item in items:
            for signal in self._objective:
                if signal(item) is not ABSENT:
                    return True
        return not (items and self._objective)


class Engine:
    """Ranks request bodies under one plan and one set of prices."""

    def __init__(self, compiled: Compiled, prices: Mapping[str, float]) -> None:
        compiled.plan.check_prices(prices)
        self.compiled = compiled
        self._prices = [float(prices.get(each.name, 0.0)) for each in compiled.plan.commitments]
        self._weights = compiled.meters.weights(self._prices)
        self._targeted = bool(compiled.plan.context_keys)
        self._steady = Span(0.0, 0.0)
        self._flying: frozenset[int] = frozenset()
        self._untargeted = self._flying  # of those scopes, the ones with no `when`
        self._views: dict[tuple[frozenset[int], Variety | None], KindCache] = {}
        self._unpriced: Engine | None = None

    def page(self, body: bytes, now: float, most_cells: float = math.inf) -> Page:
        """Rank a request. Raises TooHeavyError rather than match more than `most_cells` pairs."""
        compiled = self.compiled
        request = compiled.decode(body)
        items = request.items
        surface = compiled.plan.surface(request.surface)
        slots = surface.slots(len(items), request.slots)
        check_size(len(items), slots, compiled.limits)
        if len({item.id for item in items}) < len(items) or not compiled.has_objective(items):
            self._refuse(body)
        view = self._view(request, surface, now)
        try:
            # JSON holds no NUL, and one join and split is quicker than a copy of each.
            sent = b"\0".join([item.attributes for item in items]).split(b"\0")
            kinds = list(map(view.__getitem__, sent)) if items else []
        except InputError:
            self._refuse(body)
        weights = surface.weights(slots)
        page = Page(compiled.plan, items, kinds, view.counters, weights, [], "sort", False)
        rules = _rules(page, surface.variety)
        scores, lists = self._scores(page)
        flat = view.flat and slots < len(items) and any(kind.impression for kind in kinds)
        if not slots:
            return page
        if not lists and not flat:
            if not abs(sum(scores)) * max(weights) < _LARGEST_SCORE:
                raise _overflow(np.array(scores))
            page.order = by_sort(scores, weights, rules)
            return page
        if len(items) * (len(items) if surface.variety else slots) > most_cells:
            raise TooHeavyError
        greedy = compiled.plan.method == "greedy"
        page.method = "greedy" if greedy else "hungarian"
        page.order = (by_greedy if greedy else by_assignment)(_matrix(page, scores, lists), rules)
        return page

    def matrix(self, page: Page) -> Floats:
        """The score of each item in each slot."""
        return _matrix(page, *self._scores(page))

    def explain(self, page: Page, body: bytes, now: float) -> list[Explanation]:
        self._unpriced = self._unpriced or Engine(self.compiled, {})
        return explain(page, self._unpriced.page(body, now), self.compiled.meters, self._prices)

    def _view(self, request: Request, surface: Surface, now: float) -> KindCache:
        meters = self.compiled.meters
        if not self._steady.start <= now < self._steady.end:
            self._steady, self._flying = meters.steady_span(now), meters.flying(now)
            self._untargeted = self._flying.intersection(meters.when.matches({}))
        scopes = self._untargeted
        if self._targeted and (request.context or request.surface):
            context = context_texts(request.context, request.surface)
            scopes = self._flying.intersection(meters.when.matches(context))
        view = self._views.get((scopes, surface.variety))
        views = self._views.values()
        if len(views) > 3 and (len(views) > _MOST_VIEWS or sum(map(len, views)) > _MOST_KINDS):
            self._views.clear()
        if view is None:
            view = KindCache(self.compiled.traits, meters, self._weights, scopes, surface.variety)
            self._views[scopes, surface.variety] = view
        return view

    def _scores(self, page: Page) -> tuple[list[float], list["_PricedList"]]:
        """Each item's score from its numbers, and the lists that have a gain."""
        try:
            return self.compiled.score(page.items, page.kinds), []
        except TypeError:
            page.has_lists = True
        slots = len(page.weights)
        scores = [kind.exposure for kind in page.kinds]
        lists = []
        for number, signal in enumerate(self.compiled.signals):
            priced = _PricedList([], [], [])
            for index, value in enumerate(map(signal, page.items)):
                gain = page.kinds[index].gains[number]
                if type(value) is not list:
                    scores[index] += gain * value
                elif len(value) < slots:
                    raise short_list(index, page.plan.signals[number], len(value), slots)
                elif gain:
                    priced.items.append(index)
                    priced.gains.append(gain)
                    priced.values.extend(value[:slots])
            lists += [priced] if priced.items else []
        return scores, lists

    def _refuse(self, body: bytes) -> NoReturn:
        self.compiled.decode.checked(body)
        raise InputError("items: the attributes of an item cannot be read")


class _PricedList(Struct):
    """One signal's per-slot lists, row after row, with the item and the gain of each row."""

    items: list[int]
    gains: list[float]
    values: list[float]


def _rules(page: Page, variety: Variety | None) -> Rules | None:
    if variety is None and not [item for item in page.items if item.pin]:
        return None
    pins = place_pins([item.pin for item in page.items], len(page.weights))
    if variety is None:
        return Rules(pins)
    return Rules(pins, [kind.group for kind in page.kinds], variety.at_most)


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
