"""Read a statement of what customers owe."""

from collections.abc import Callable
from functools import cache

import msgspec

from app.errors import HttpError
from app.reports.downloads import Download, csv_name, days_of, first_day, last_day
from pacerank.billing.lines import Line, time_text
from pacerank.billing.statement import Statement, statement_of
from pacerank.billing.terms import Orders, customer_key
from pacerank.delivery.spreadsheet import as_csv
from pacerank.errors import did_you_mean, quoted
from pacerank.plan.periods import Span
from pacerank.store.snapshot import Snapshot
from pacerank.store.store import Store


def statement_json(
    store: Store,
    snapshot: Snapshot,
    now: float,
    span_in: Callable[[str], Span],
    customer: str | None,
    currency: str | None,
) -> bytes:
    """A statement as JSON. `span_in` gives the dates that were asked for, in a named time zone."""
    return msgspec.json.encode(_statement(store, snapshot, now, span_in, customer, currency))


def statement_download(
    store: Store,
    snapshot: Snapshot,
    now: float,
    span_in: Callable[[str], Span],
    customer: str | None,
    currency: str | None,
) -> Download:
    """A statement as CSV. With no dates asked for, the file's name has its first day and today."""
    statement = _statement(store, snapshot, now, span_in, customer, currency)
    timezone = snapshot.plan.timezone
    first, last = days_of(span_in(timezone), timezone)
    if first is None:
        first = min((first_day(line.start) for line in statement.lines), default=None)
    if last is None:
        today = first_day(time_text(now, timezone))
        last = max([today, *(last_day(line.end) for line in statement.lines)])
    name = csv_name("statement", [customer, currency], first, last)
    return Download(name, as_csv(statement.lines, Line).encode())


def _statement(
    store: Store,
    snapshot: Snapshot,
    now: float,
    span_in: Callable[[str], Span],
    customer: str | None,
    currency: str | None,
) -> Statement:
    orders = store.billing.terms.orders(snapshot, now)
    if customer is not None:
        known_customer(orders, customer)
    reckoning = store.billing.reckoning(snapshot, orders, now, customer)
    return statement_of(reckoning, cache(span_in), currency)


def known_customer(orders: Orders, customer: str) -> str:
    """The customer's name as the plan spells it.

    An unknown name raises a 404, so that a misspelling does not look like a customer who owes
    nothing.
    """
    names = sorted(orders.customers())
    for name in names:
        if customer_key(name) == customer_key(customer):
            return name
    cause = f"{quoted(customer)} is in neither the plan nor the history"
    raise HttpError.at(404, "customer", cause + did_you_mean(customer, names), "unknown_customer")
