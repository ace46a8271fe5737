"""`/admin/history`: how each promise ended."""

import asyncio
from collections.abc import AsyncIterator, Callable
from typing import Annotated, Literal, TypeVar

from fastapi import APIRouter, Depends, Query, Response
from fastapi.responses import StreamingResponse
from msgspec import Struct

from app.errors import HttpError
from app.reports.history_export import Piece, begin_export, continue_export, is_large
from app.reports.pool_tasks import on_store
from app.routes import examples
from app.routes.dependencies import Every, ThisWorker, catch_up
from app.routes.openapi import described
from app.routes.spans import AskedSpan
from app.routes.tokens import require_viewer
from pacerank.delivery.history_rows import HistoryRow, HoldoutRow, UnknownCommitmentError

T = TypeVar("T")

router = APIRouter(prefix="/admin", tags=["plan"], dependencies=[Depends(require_viewer)])

_DOWNLOAD = {"content-disposition": 'attachment; filename="history.csv"'}


class DeliveryHistory(Struct):
    """Newest first. `cost_unit` is the objective, as the plan now has it."""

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
    span: AskedSpan,
    commitment: str | None = None,
    form: Annotated[Literal["json", "csv"], Query(alias="format")] = "json",
    every: Every = False,
) -> Response:
    """A row for each commitment and ended period or flight that overlaps `from` and `to`.

    `commitment` is a name or an id.
    """
    snapshot, now = worker.ready().snapshot, worker.clock()
    heavy = await asyncio.to_thread(is_large, worker.store, snapshot.plan)

    async def read(task: Callable[..., T], *arguments: object, begun: bool = False) -> T:
        if heavy:
            run = worker.pools.standings.run
            return await run(on_store, worker.settings, task, *arguments, may_refuse=not begun)
        return await asyncio.to_thread(task, worker.store, *arguments)

    try:
        first = await read(begin_export, snapshot, now, span, commitment, every, form)
    except UnknownCommitmentError as error:
        raise HttpError(404, str(error)) from None

    async def pieces(piece: Piece) -> AsyncIterator[bytes]:
        yield piece.text
        while piece.rest:
            piece = await read(continue_export, piece.rest, begun=True)
            yield piece.text

    headers, kind = (_DOWNLOAD, "text/csv") if form == "csv" else (None, "application/json")
    if first.rest is None:
        return Response(first.text, headers=headers, media_type=kind)
    return StreamingResponse(pieces(first), headers=headers, media_type=kind)
