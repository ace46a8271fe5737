"""`/admin/invoices`: bills that are issued once, and never change."""

import asyncio
import time
from typing import Annotated

from fastapi import APIRouter, Depends, Header, Request, Response
from msgspec import Raw

from app.errors import HttpError, unknown_option
from app.reports.downloads import attachment
from app.reports.invoices import (
    InvoiceRequest,
    Invoices,
    draft_invoice,
    invoice_download,
    invoice_json,
    invoices_json,
    issue_invoice,
)
from app.routes import examples
from app.routes.dependencies import TheReports, ThisWorker, answer, catch_up, parsed
from app.routes.formats import Format
from app.routes.openapi import described
from app.routes.statement import billing_lane
from app.routes.tokens import Viewer, require_viewer
from pacerank.billing.invoice import Invoice

router = APIRouter(prefix="/admin/invoices", tags=["plan"], dependencies=[Depends(require_viewer)])
# Seconds to wait for a whole ledger, beyond the time that workers get to restore it after a wipe.
_WAIT_FOR_MENDING = 5.0


@router.post("", **described(Invoice, examples.INVOICE, InvoiceRequest, examples.INVOICE_REQUEST))
async def post_invoice(
    request: Request,
    worker: ThisWorker,
    reports: TheReports,
    caller: Viewer,
    dry_run: bool = False,
    key: Annotated[str | None, Header(alias="Idempotency-Key", max_length=1_000)] = None,
) -> Response:
    """Bill all that a customer owes for delivery up to `to`, less what earlier invoices billed."""
    for name in request.query_params:
        if name != "dry_run":  # otherwise a misspelt `dry_run` would issue an invoice for good
            raise unknown_option(name, ["dry_run"])
    if not dry_run:
        caller.require_change()
    asked = await parsed(request, worker, InvoiceRequest)
    lane = await billing_lane(worker)
    await catch_up(request, worker)
    if dry_run:
        snapshot = worker.ready().snapshot
        return answer(Raw(await reports.run(lane, draft_invoice, snapshot, worker.clock(), asked)))
    # For this many seconds after a wipe or a failover, workers may still be putting records back.
    # `issue_invoice` returns None until then, so it is tried again.
    restating = worker.ledger.restating
    deadline = time.monotonic() + restating + _WAIT_FOR_MENDING
    while time.monotonic() < deadline and worker.ledger.name not in worker.parts.broken:
        snapshot = worker.ready().snapshot
        now = worker.clock()
        written = await reports.run(
            lane, issue_invoice, snapshot, now, asked, key or None, restating
        )
        if written:
            # Make sure that the invoice survives the loss of the store or of this worker.
            async with worker.link.round() as flush:
                await worker.ledger.insure(flush, written.change)
            return answer(Raw(written.reply))
        await asyncio.sleep(0.1)
        await catch_up(request, worker)
    raise HttpError(503, "no invoice was issued, since the ledger may not be whole; try again")


@router.get(
    "", dependencies=[Depends(catch_up)], **described(Invoices, {"invoices": [examples.INVOICE]})
)
async def get_invoices(
    worker: ThisWorker, reports: TheReports, customer: str | None = None
) -> Response:
    """The invoices that were issued, newest first."""
    snapshot = worker.ready().snapshot
    lane = await billing_lane(worker)
    return answer(
        Raw(await reports.run(lane, invoices_json, snapshot, worker.clock(), customer or None))
    )


@router.get(
    "/{number}",
    dependencies=[Depends(catch_up)],
    **described(Invoice, examples.INVOICE, also="text/csv"),
)
async def get_invoice(
    worker: ThisWorker,
    reports: TheReports,
    number: str,
    form: Format = "json",
) -> Response:
    """One invoice, as it was issued."""
    lane = await billing_lane(worker)
    if form == "json":
        return answer(Raw(await reports.run(lane, invoice_json, number)))
    name, content = await reports.run(lane, invoice_download, number)
    return Response(content, headers=attachment(name), media_type="text/csv")
