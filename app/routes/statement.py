"""`/admin/statement`: what customers owe."""

import asyncio
import re
from typing import Annotated, Literal
from urllib.parse import quote

from fastapi import APIRouter, Depends, Query, Response

from app.reports.history_export import is_large
from app.reports.reports import Lane
from app.reports.statement import read_statement
from app.routes import examples
from app.routes.dependencies import TheReports, ThisWorker, catch_up
from app.routes.openapi import described
from app.routes.spans import AskedDates
from app.routes.tokens import require_viewer
from app.serving.worker import Worker
from pacerank.billing.statement import Statement

router = APIRouter(prefix="/admin", tags=["plan"], dependencies=[Depends(require_viewer)])
_LONGEST_NAME = 60  # characters of a customer's name in that of a file


@router.get(
    "/statement",
    dependencies=[Depends(catch_up)],
    **described(Statement, examples.STATEMENT, also="text/csv"),
)
async def get_statement(
    worker: ThisWorker,
    reports: TheReports,
    dates: AskedDates,
    customer: str | None = None,
    currency: str | None = None,
    form: Annotated[Literal["json", "csv"], Query(alias="format")] = "json",
) -> Response:
    """A line for each period or flight of a deal that closed between `from` and `to`."""
    snapshot, now = worker.ready().snapshot, worker.clock()
    lane = await billing_lane(worker)
    body = await reports.run(
        lane, read_statement, snapshot, now, dates.span_in, customer or None, currency, form
    )
    if form == "json":
        return Response(body, media_type="application/json")
    return Response(
        body, headers={"content-disposition": _download(customer)}, media_type="text/csv"
    )


async def billing_lane(worker: Worker) -> Lane:
    """Where to work out a bill."""
    plan = worker.ready().snapshot.plan
    store = worker.store
    is_heavy = await asyncio.to_thread(lambda: is_large(store, plan) or store.billing.is_large())
    return Lane.PLANS if is_heavy else Lane.THREAD


def _download(customer: str | None) -> str:
    """Only a name's letters and digits go into the file's, so it can hold no path and end no header."""
    words = re.findall(r"[^\W_]+", (customer or "")[:_LONGEST_NAME])
    name = "-".join(["statement", *words]) + ".csv"
    plain = re.sub(r"[^ -~]", "_", name)
    return f'attachment; filename="{plain}"' + f"; filename*=UTF-8''{quote(name)}" * (plain != name)
