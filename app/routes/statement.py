"""`/admin/statement` and `/admin/customers`: what is owed, and by whom."""

import asyncio

from fastapi import APIRouter, Depends, Response

from app.reports.customers import Customers, read_customers
from app.reports.downloads import attachment
from app.reports.history_export import is_large
from app.reports.reports import Lane
from app.reports.statement import statement_download, statement_json
from app.routes import examples
from app.routes.dependencies import TheReports, ThisWorker, answer, catch_up
from app.routes.formats import ForExcel, Format
from app.routes.openapi import described
from app.routes.spans import AskedDates
from app.routes.tokens import require_viewer
from app.serving.worker import Worker
from pacerank.billing.statement import Statement
from pacerank.delivery.spreadsheet import for_excel

router = APIRouter(prefix="/admin", tags=["plan"], dependencies=[Depends(require_viewer)])


@router.get(
    "/statement",
    dependencies=[Depends(catch_up)],
    **described(Statement, examples.STATEMENT, also="text/csv"),
)
async def get_statement(
    worker: ThisWorker,
    reports: TheReports,
    dates: AskedDates,
    excel: ForExcel,
    customer: str | None = None,
    currency: str | None = None,
    form: Format = "json",
) -> Response:
    """A line for each period or flight of a deal that closed between `from` and `to`."""
    snapshot = worker.ready().snapshot
    lane = await billing_lane(worker)
    asked = (snapshot, worker.clock(), dates.span_in, customer or None, currency)
    if form == "json":
        return Response(
            await reports.run(lane, statement_json, *asked), media_type="application/json"
        )
    name, content = await reports.run(lane, statement_download, *asked)
    if excel:
        content = for_excel(content)
    return Response(content, headers=attachment(name), media_type="text/csv")


@router.get(
    "/customers", dependencies=[Depends(catch_up)], **described(Customers, examples.CUSTOMERS)
)
async def get_customers(worker: ThisWorker, reports: TheReports) -> Response:
    """Every customer who has had a deal, whether or not it is still in the plan."""
    snapshot = worker.ready().snapshot
    lane = await billing_lane(worker)
    return answer(await reports.run(lane, read_customers, snapshot, worker.clock()))


async def billing_lane(worker: Worker) -> Lane:
    """Where to work out a bill: in a helper process if there is much to read, else on a thread."""
    plan = worker.ready().snapshot.plan
    store = worker.store
    is_heavy = await asyncio.to_thread(lambda: is_large(store, plan) or store.billing.is_large())
    return Lane.PLANS if is_heavy else Lane.THREAD
