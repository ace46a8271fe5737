"""The one path of a request: decode, check, score, match, count, reply.

`POST /rank`, the library's `Ranker` and `pacerank replay` all rank through it.
"""

import math
from collections.abc import Collection, Mapping
from functools import cached_property

from pacerank.errors import InputError
from pacerank.plan.holdout import side_of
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
from pacerank.sessions.bad_items import sift
from pacerank.sessions.forms import unpacked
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
        self.counter = PageCounter(self.meters)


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
        self._room = (room or Room()) if meters.restricts else None
        restrictions = Restrictions(meters, self._room, held) if self._room else None
        self.scorer = Scorer(meters, compiled.matches, compiled.score_loop, prices, restrictions)

    def rank(
        self,
        body: bytes,
        now: float,
        totals: list[float] | None = None,
        explain: bool = False,
        most_cells: float = math.inf,
        packed: bool = False,
    ) -> Page:
        """Rank a request in JSON, or `packed` as MessagePack, and add what it delivers to `totals`.

        `totals` is by meter. If this raises, nothing was counted. A page whose matrix would have
        more than `most_cells` raises TooHeavyError.
        """
        compiled = self.compiled
        try:
            request = compiled.decoder.decode(body, packed)
            page = compiled.checker.check(request)
            scorer, panel = self.scorer, None
            if compiled.plan.holdout:
                page.held_out, panel = side_of(
                    request.reader, request.session_id, compiled.plan.holdout
                )
                scorer = self._unpriced if page.held_out else scorer
            scores = scorer.score(page, request, now, most_cells, explain)
        except InputError:
            if compiled.plan.bad_items == "refuse":
                raise
            body, skipped = sift(unpacked(body) if packed else body, compiled.plan, compiled.limits)
            if not skipped:
                raise
            page = self.rank(body, now, totals, explain, most_cells)
            page.sifted, page.skipped = body, skipped
            return page
        unpriced = self._without_prices(request, now) if explain else None
        if self._room is None:
            page.order, page.method = match_page(page, scores)
        else:
            match_within_limits(page, scores, self._room, spend=totals is not None)
        if unpriced:
            page.explain = explain_page(page, unpriced, compiled.meters, scorer.prices)
        if totals is not None:
            page.counted = compiled.counter.count(page, totals, panel)
        return page

    def _without_prices(self, request: Request, now: float) -> Page:
        page = self.compiled.checker.check(request)
        scores = self._unpriced.score(page, request, now, whole=True)
        match_within_limits(page, scores, self._room or Room(), spend=False)
        return page

    @cached_property
    def _unpriced(self) -> Scorer:
        return Pipeline(self.compiled, {}, self._room, self._held).scorer
