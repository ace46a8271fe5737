"""`/admin/history`: how each promise ended."""

import asyncio
import math
import re
from dataclasses import replace
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Query, Response
from msgspec import Struct

from app.errors import HttpError
from app.routes import examples
from app.routes.dependencies import Every, ThisWorker, answer, catch_up
from app.routes.openapi import described
from app.routes.tokens import require_viewer
from pacerank.delivery.history import HistoryRow, HoldoutRow
from pacerank.delivery.history_csv import history_csv
from pacerank.errors import InputError, did_you_mean, quoted
from pacerank.parsing import parse_time
from pacerank.plan.periods import Calendar, Span

router = APIRouter(prefix="/admin", tags=["plan"], dependencies=[Depends(require_viewer)])

_ALL_TIME = Span(-math.inf, math.inf)
_DOWNLOAD = {"content-disposition": 'attachment; filename="history.csv"'}


class DeliveryHistory(Struct):
    """Newest first."""

    history: list[HistoryRow]
    holdout: list[HoldoutRow]


@router.get(
    "/history",
    dependencies=[Depends(catch_up)],
    **described(
        DeliveryHistory, {"history": [examples.HISTORY_ROW], "holdout": []}, also="text/csv"
    ),
)
async def get_history(
    worker: ThisWorker,
    commitment: str | None = None,
    start: Annotated[str | None, Query(alias="from")] = None,
    end: Annotated[str | None, Query(alias="to")] = None,
    form: Annotated[Literal["json", "csv"], Query(alias="format")] = "json",
    every: Every = False,
) -> Response:
    """A row for each commitment and ended period or flight that overlaps `from` and `to`."""
    snapshot, now, history = worker.ready().snapshot, worker.clock(), worker.store.history
    span = _span(start, end, replace(snapshot.plan.calendar, period="day"))

    def read() -> Response:
        windows = history.windows(snapshot, now, span)
        rows = [row for each in windows for row in each.rows(commitment, every or form == "csv")]
        names = {each.name for each in snapshot.plan.commitments}
        if commitment is not None and not rows and commitment not in names:
            ever = history.windows(snapshot, now, _ALL_TIME)
            names.update(row.name for each in ever for row in each.rows(None, True))
            if commitment not in names:
                cause = f"{quoted(commitment)} is in neither the plan nor the history"
                raise HttpError(404, f"commitment: {cause}{did_you_mean(commitment, names)}")
        if form == "csv":
            return Response(history_csv(rows), headers=_DOWNLOAD, media_type="text/csv")
        return answer(DeliveryHistory(rows, [w.holdout_row() for w in windows if w.holdout]))

    return await asyncio.to_thread(read)


def _span(start: str | None, end: str | None, days: Calendar) -> Span:
    """A bare date in `to` includes that day."""
    first = _time("from", start, days) if start else -math.inf
    last = _time("to", end, days) if end else math.inf
    if end and re.fullmatch(r"\d{4}-\d\d-\d\d", end.strip()):
        last = days.period_at(last).end
    if last < first:
        raise InputError(f"to: {quoted(end)} is before from")
    return Span(first, max(last, first + 1e-3))


def _time(name: str, text: str, days: Calendar) -> float:
    try:
        # An offset's plus sign becomes a space in a query that was not escaped.
        return parse_time(re.sub(r"(T[\d:.]+) (\d\d:?\d\d)$", r"\1+\2", text), days.zone)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
