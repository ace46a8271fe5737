"""`/admin/history`: how each promise ended."""

import asyncio
from collections.abc import AsyncIterator

from fastapi import APIRouter, Depends, Response
from fastapi.responses import StreamingResponse
from msgspec import Struct

from app.errors import HttpError
from app.reports.downloads import attachment, csv_name, days_of
from app.reports.history_export import Piece, begin_export, continue_export, is_large
from app.reports.reports import Lane
from app.routes import examples
from app.routes.dependencies import Every, TheReports, ThisWorker, catch_up
from app.routes.formats import ForExcel, Format
from app.routes.openapi import described
from app.routes.spans import AskedSpan
from app.routes.tokens import require_viewer
from pacerank.delivery.history_rows import HistoryRow, HoldoutRow, UnknownCommitmentError
from pacerank.delivery.spreadsheet import for_excel

router = APIRouter(prefix="/admin", tags=["plan"], dependencies=[Depends(require_viewer)])


class DeliveryHistory(Struct):
    """The history's rows, newest first. `cost_unit` is the plan's objective now; each row has its own."""

    history: list[HistoryRow]
    holdout: list[HoldoutRow]
    cost_unit: str


@router.get(
    "/history",
    dependencies=[Depends(catch_up)],
    **described(
        DeliveryHistory,
        {"history": [examples.HISTORY_ROW], "holdout": [], "cost_unit": "dwell"},
        also="text/csv",
    ),
)
async def get_history(
    worker: ThisWorker,
    reports: TheReports,
    span: AskedSpan,
    excel: ForExcel,
    commitment: str | None = None,
    form: Format = "json",
    every: Every = False,
) -> Response:
    """A row for each commitment and ended period or flight that overlaps `from` and `to`.

    `commitment` is a name or an id.
    """
    snapshot = worker.ready().snapshot
    now = worker.clock()
    heavy = await asyncio.to_thread(is_large, worker.store, snapshot.plan)
    lane = Lane.READS if heavy else Lane.THREAD
    try:
        first = await reports.run(lane, begin_export, snapshot, now, span, commitment, every, form)
    except UnknownCommitmentError as error:
        raise HttpError(404, str(error), "unknown_commitment", "commitment") from None

    async def pieces(piece: Piece) -> AsyncIterator[bytes]:
        yield piece.text
        while piece.rest:
            piece = await reports.run(lane, continue_export, piece.rest, may_refuse=False)
            yield piece.text

    headers = None
    kind = "application/json"
    if form == "csv":
        first_day, last_day = days_of(span, snapshot.plan.timezone)
        headers = attachment(csv_name("history", [commitment], first_day, last_day))
        kind = "text/csv"
    if excel:
        first = first._replace(text=for_excel(first.text))
    if first.rest is None:
        return Response(first.text, headers=headers, media_type=kind)
    return StreamingResponse(pieces(first), headers=headers, media_type=kind)
