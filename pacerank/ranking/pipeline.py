"""The one path of a request: decode, check, score, match, count, reply.

`POST /rank`, the library's `Ranker` and `pacerank replay` all rank through it.
"""

import math
from collections.abc import Collection, Mapping
from functools import cached_property

from pacerank.plan.meters import Meters
from pacerank.plan.plan import Plan
from pacerank.ranking.check import RequestChecker
from pacerank.ranking.count import PageCounter
from pacerank.ranking.decode import Request, RequestDecoder
from pacerank.ranking.explain import explain_page
from pacerank.ranking.match_cache import MatchCache
from pacerank.ranking.page import Page
from pacerank.ranking.restrict import match_within_limits
from pacerank.ranking.restrictions import Restrictions
from pacerank.ranking.room import Room
from pacerank.ranking.score import Scorer
from pacerank.ranking.unrolled import score_loop
from pacerank.ranking.variety import match_page
from pacerank.sessions.request import Limits


class CompiledPlan:
    """The part of ranking that depends on the plan alone, kept while prices change."""

    def __init__(self, plan: Plan, limits: Limits) -> None:
        self.plan = plan
        self.limits = limits
        self.meters = Meters(plan)
        self.decoder = RequestDecoder(plan, limits)
        self.checker = RequestChecker(plan, limits, self.decoder)
        self.matches = MatchCache(self.meters)
        self.score_loop = score_loop(plan)
        self.counter = PageCounter(plan)


class Pipeline:
    """Ranks request bodies under one plan and one set of prices.

    `room` knows what is left of the caps, and `held` names the prices that an operator holds.
    """

    def __init__(
        self,
        compiled: CompiledPlan,
        prices: Mapping[str, float],
        room: Room | None = None,
        held: Collection[str] = (),
    ) -> None:
        compiled.plan.check_prices(prices)
        self.compiled, self._held, meters = compiled, held, compiled.meters
        self._room = (room or Room()) if meters.restricting else None
        restrictions = Restrictions(meters, self._room, held) if self._room else None
        self.scorer = Scorer(meters, compiled.matches, compiled.score_loop, prices, restrictions)

    def rank(
        self,
        body: bytes,
        now: float,
        totals: list[float] | None = None,
        explain: bool = False,
        most_cells: float = math.inf,
    ) -> Page:
        """Rank a request, and add what it delivers to `totals`, which is by meter.

        If it raises, nothing was counted. A page whose matrix would have more than `most_cells`
        raises TooHeavyError.
        """
        compiled = self.compiled
        request = compiled.decoder.decode(body)
        page = compiled.checker.check(request)
        scores = self.scorer.score(page, request, now, most_cells)
        unpriced = self._without_prices(request, now) if explain else None
        if self._room is None:
            page.order, page.method = match_page(page, scores)
        else:
            match_within_limits(page, scores, self._room, spend=totals is not None)
        if unpriced:
            page.explain = explain_page(page, unpriced, compiled.meters, self.scorer.prices)
        if totals is not None:
            page.counted = compiled.counter.count(page, totals)
        return page

    def _without_prices(self, request: Request, now: float) -> Page:
        page = self.compiled.checker.check(request)
        scores = self._unpriced.score(page, request, now)
        match_within_limits(page, scores, self._room or Room(), spend=False)
        return page

    @cached_property
    def _unpriced(self) -> Scorer:
        return Pipeline(self.compiled, {}, self._room, self._held).scorer
