"""Read `from` and `to` of a query."""

import math
import re
from typing import Annotated

from fastapi import Depends, Query

from app.routes.dependencies import ThisWorker
from pacerank.errors import InputError, quoted
from pacerank.parsing import parse_time
from pacerank.plan.periods import Calendar, Span, calendar_of

_HAS_A_CLOCK = re.compile(r":|\dT\d|\d{9}")  # so many digits are epoch seconds


async def _span(
    worker: ThisWorker,
    start: Annotated[str | None, Query(alias="from")] = None,
    end: Annotated[str | None, Query(alias="to")] = None,
) -> Span:
    """A bare date in `to` includes that day."""
    days = calendar_of("day", worker.ready().snapshot.plan.calendar.zone)
    first = _time("from", start, days) if start else -math.inf
    last = _time("to", end, days) if end else math.inf
    if end and not _HAS_A_CLOCK.search(end):
        last = days.period_at(last).end
    if last < first:
        raise InputError.at("to", f"{quoted(end)} is before from", "contradiction")
    return Span(first, max(last, first + 1e-3))


def _time(name: str, text: str, days: Calendar) -> float:
    try:
        # An offset's plus sign becomes a space in a query that was not escaped.
        return parse_time(re.sub(r"(T[\d:.]+) (\d\d:?\d\d)$", r"\1+\2", text), days.zone)
    except InputError as error:
        raise error.within(name) from None


AskedSpan = Annotated[Span, Depends(_span)]
