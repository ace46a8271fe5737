"""Read a statement from the store. It blocks, and for a large history it runs in a helper process."""

from collections.abc import Callable
from functools import cache
from typing import Literal

import msgspec

from app.errors import HttpError
from pacerank.billing.lines import Line
from pacerank.billing.statement import statement_of
from pacerank.billing.terms import Orders, customer_key
from pacerank.delivery.spreadsheet import as_csv
from pacerank.errors import did_you_mean, quoted
from pacerank.plan.periods import Span
from pacerank.store.snapshot import Snapshot
from pacerank.store.store import Store


def read_statement(
    store: Store,
    snapshot: Snapshot,
    now: float,
    span_in: Callable[[str], Span],
    customer: str | None,
    currency: str | None,
    form: Literal["json", "csv"],
) -> bytes:
    orders = store.billing.terms.orders(snapshot, now)
    if customer is not None:
        known_customer(orders, customer)
    reckoning = store.billing.reckoning(snapshot, orders, now, customer)
    statement = statement_of(reckoning, cache(span_in), currency)
    if form == "csv":
        return as_csv(statement.lines, Line).encode()
    return msgspec.json.encode(statement)


def known_customer(orders: Orders, customer: str) -> str:
    """The name as the plan spells it. A misspelt one must not look like a customer who owes nothing."""
    names = sorted(orders.customers())
    for name in names:
        if customer_key(name) == customer_key(customer):
            return name
    cause = f"{quoted(customer)} is in neither the plan nor the history"
    raise HttpError.at(404, "customer", cause + did_you_mean(customer, names), "unknown_customer")
