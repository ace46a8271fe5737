"""Issue and read invoices. It blocks, and for a large history it runs in a helper process."""

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import msgspec
from msgspec import Meta, Struct

from app.errors import HttpError
from app.reports.dates import Dates
from app.reports.downloads import Download, csv_name, first_day, last_day
from app.reports.statement import known_customer
from pacerank.billing.invoice import Invoice, Issued, next_invoice
from pacerank.billing.invoice_csv import invoice_csv
from pacerank.errors import InputError, StoreError, quoted
from pacerank.plan.periods import calendar_of
from pacerank.plan.plan import Plan
from pacerank.store.changes import Change
from pacerank.store.invoices import InvoiceRecord
from pacerank.store.snapshot import Snapshot
from pacerank.store.store import Store

_MOST_TRIES = 50


class InvoiceRequest(Struct, forbid_unknown_fields=True):
    """Which invoice to issue. `to` is now by default, and a bare date includes that day.

    `currency` is needed only if the customer owes in several. An empty one asks for the lines that
    have no currency.
    """

    customer: Annotated[str, Meta(min_length=1, max_length=10_000)]
    to: Annotated[str, Meta(min_length=1, max_length=200)] | int | float | None = None
    currency: Annotated[str, Meta(max_length=1_000)] | None = None


class Invoices(Struct):
    """The invoices, newest first."""

    invoices: list[Invoice]


class Written(NamedTuple):
    """An invoice as JSON, and the change that has put it in the store."""

    reply: bytes
    change: Change


def draft_invoice(store: Store, snapshot: Snapshot, now: float, asked: InvoiceRequest) -> bytes:
    """The next invoice as JSON, with no number, and without issuing it."""
    issued = _next(store, snapshot, now, asked, store.invoices.all(), None)
    return msgspec.json.encode(issued.invoice)


def issue_invoice(
    store: Store,
    snapshot: Snapshot,
    now: float,
    asked: InvoiceRequest,
    key: str | None,
    restating: float,
) -> Written | None:
    """Issue the next invoice, or return the one that was already issued under this `key`.

    `key` is the request's Idempotency-Key. Returns None within `restating` seconds of a wipe or a
    failover of the store, while earlier invoices may have yet to be put back.
    """
    for _ in range(_MOST_TRIES):
        epoch = store.ledger.epoch()
        if epoch.seconds < restating:
            return None
        records = store.invoices.all()
        record = next((old for old in records if key is not None and old.key == key), None)
        if record:
            _check_repeat(record, asked)
        else:
            number = records[-1].number + 1 if records else 1
            issued = _next(store, snapshot, now, asked, records, number)
            if store.ledger.epoch().name != epoch.name:
                return None
            record = store.invoices.add(issued, key, now)
        if record:
            return Written(msgspec.json.encode(record.issued.invoice), record.change)
    raise StoreError("too many invoices are being issued at once; try again")


def _check_repeat(record: InvoiceRecord, asked: InvoiceRequest) -> None:
    """Refuse a key that was used for another customer or currency.

    Otherwise the caller would get that invoice back, and believe that its own had been issued.
    """
    currency = record.issued.invoice.currency or ""
    if not record.is_for(asked.customer):
        other = f"to {quoted(record.customer)}"
    elif asked.currency not in (None, currency):
        other = f"to {quoted(record.customer)} in {currency or 'no currency'}"
    else:
        return
    cause = f"{quoted(record.key)} was used for invoice {record.number}, {other}"
    advice = "nothing was issued, so give this invoice a key of its own"
    raise InputError.at("Idempotency-Key", f"{cause}; {advice}", "duplicate")


def invoices_json(store: Store, snapshot: Snapshot, now: float, customer: str | None) -> bytes:
    records = store.invoices.all()
    if customer is not None:
        records = [record for record in records if record.is_for(customer)]
        if not records:
            known_customer(store.billing.terms.orders(snapshot, now), customer)
    return msgspec.json.encode(Invoices([record.issued.invoice for record in reversed(records)]))


def read_invoice(store: Store, number: str) -> Invoice:
    is_a_number = number.isascii() and number.isdigit() and len(number) < 20
    record = store.invoices.one(int(number)) if is_a_number else None
    if record is None:
        raise HttpError.at(404, "number", f"no invoice {quoted(number)}", "unknown_invoice")
    return record.issued.invoice


def invoice_json(store: Store, number: str) -> bytes:
    return msgspec.json.encode(read_invoice(store, number))


def invoice_download(store: Store, number: str) -> Download:
    """An invoice as CSV. The file's name has the days that it bills for the first time."""
    invoice = read_invoice(store, number)
    starts = (first_day(line.start) for line in invoice.lines if line.adjusts is None)
    kind = f"invoice-{invoice.number}"
    name = csv_name(kind, [invoice.customer], min(starts, default=None), last_day(invoice.to))
    return Download(name, invoice_csv(invoice))


def _next(
    store: Store,
    snapshot: Snapshot,
    now: float,
    asked: InvoiceRequest,
    records: Sequence[InvoiceRecord],
    number: int | None,
) -> Issued:
    """Make the next invoice.

    The ledger is read after the `records` were, so it has every delivery that they billed.
    """
    earlier = [record.issued for record in records if record.is_for(asked.customer)]
    ends = [issued.until for issued in earlier]
    until = _until(asked, snapshot.plan, now)
    latest = max([now, *ends])  # another host's clock may be ahead of this one's
    orders = store.billing.terms.orders(snapshot, latest)
    customer = known_customer(orders, asked.customer)
    reckoning = store.billing.reckoning(snapshot, orders, latest, customer, [*ends, until])
    return next_invoice(
        reckoning,
        earlier,
        number=number,
        until=until,
        now=now,
        timezone=snapshot.plan.timezone,
        currency=asked.currency,
    )


def _until(asked: InvoiceRequest, plan: Plan, now: float) -> float:
    """The time up to which the invoice bills. With no `to`, or with today's date, that is now."""
    with_this_moment = math.nextafter(now, math.inf)
    if asked.to is None:
        return with_this_moment
    dates = Dates(None, str(asked.to))
    until = dates.span_in(plan.timezone).end
    if dates.ends_with_a_day and until == calendar_of("day", plan.calendar.zone).period_at(now).end:
        return with_this_moment
    if until > now:
        cause = f"{quoted(asked.to)} is in the future, and an invoice bills only what was delivered"
        raise InputError.at("to", f"{cause}; give an earlier time, or leave it out")
    return until
