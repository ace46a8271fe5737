"""Ranking in the caller's own process."""

import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from msgspec import Struct

from pacerank.plan.plan import Plan
from pacerank.ranking.page import Explanation
from pacerank.ranking.pipeline import CompiledPlan, Pipeline
from pacerank.sessions.check import Skipped
from pacerank.sessions.forms import packed
from pacerank.sessions.request import Id, Limits, encode


class Ranking(Struct, omit_defaults=True):
    """`ranking[0]` goes in slot 1. `method` is sort, hungarian, greedy or search."""

    ranking: list[Id]
    method: str
    explain: list[Explanation] | None = None
    holdout: bool = False
    skipped: list[Skipped] | None = None
    arm: str | None = None


class Ranker:
    """Ranks sessions in this process, under fixed prices. A price left out is 0.

    >>> plan = Plan.parse('''
    ... objective: dwell
    ... commitments: [{name: a, signal: click, where: {publisher: A}, at_least: 100}]''')
    >>> request = {"items": [
    ...     {"id": 1, "signals": {"dwell": 9}},
    ...     {"id": 2, "signals": {"dwell": 8, "click": 0.1}, "attributes": {"publisher": "A"}}]}
    >>> Ranker(plan).rank(request).ranking, Ranker(plan, {"a": 20}).rank(request).ranking
    ([1, 2], [2, 1])
    """

    def __init__(self, plan: Plan, prices: Mapping[str, float] | None = None) -> None:
        self._pipeline = Pipeline(CompiledPlan(plan, Limits()), prices or {})

    def rank(
        self,
        request: Mapping[str, Any] | bytes | str,
        *,
        explain: bool = False,
        now: float | None = None,
    ) -> Ranking:
        """Rank what `POST /rank` takes. Columns may be numpy arrays.

        `now`, in epoch seconds, decides which flights are on.
        """
        if isinstance(request, str):
            request = request.encode()
        body, binary = (request, False) if isinstance(request, bytes) else _encoded(request)
        now = time.time() if now is None else now
        result = self._pipeline.rank(body, now, explain=explain, packed=binary)
        return Ranking(
            result.ranking,
            result.method,
            result.explain,
            result.held_out,
            result.skipped,
            result.arm,
        )


def _encoded(request: Mapping[str, Any]) -> tuple[bytes, bool]:
    """The request as a body, and whether that is MessagePack.

    MessagePack is used for columns, since it takes arrays as they are, and wherever JSON has a
    null, since that may stand for a NaN.
    """
    has_columns = "columns" in request
    body = b"" if has_columns else encode(request)
    if has_columns or b"null" in body:
        with suppress(AttributeError, OverflowError, TypeError, UnicodeError):
            return packed(request), True
    return encode(request) if has_columns else body, False
