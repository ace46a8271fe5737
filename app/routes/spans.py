"""Read `from` and `to` of a query."""

from typing import Annotated

from fastapi import Depends, Query

from app.reports.dates import Dates
from app.routes.dependencies import ThisWorker
from pacerank.plan.periods import Span


async def _dates(
    worker: ThisWorker,
    start: Annotated[str | None, Query(alias="from")] = None,
    end: Annotated[str | None, Query(alias="to")] = None,
) -> Dates:
    dates = Dates(start, end)
    dates.check(worker.ready().snapshot.plan.timezone)
    return dates


AskedDates = Annotated[Dates, Depends(_dates)]


async def _span(worker: ThisWorker, dates: AskedDates) -> Span:
    return dates.span_in(worker.ready().snapshot.plan.timezone)


AskedSpan = Annotated[Span, Depends(_span)]
