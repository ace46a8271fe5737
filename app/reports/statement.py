"""Read a statement from the store. It blocks, and for a large history it runs in a helper process."""

from typing import Literal

import msgspec

from app.errors import HttpError
from pacerank.delivery.spreadsheet import as_csv
from pacerank.delivery.statement import Line, is_same_customer, statement_of
from pacerank.errors import did_you_mean, quoted
from pacerank.plan.periods import Span
from pacerank.store.snapshot import Snapshot
from pacerank.store.store import Store


def read_statement(
    store: Store,
    snapshot: Snapshot,
    now: float,
    span: Span,
    customer: str | None,
    form: Literal["json", "csv"],
) -> bytes:
    windows = store.history.windows(store.history.listing(snapshot, now, span))
    statement = statement_of(snapshot.plan, (window for _, window in windows), span, customer)
    if customer is not None and not statement.lines:
        _check_is_known(store, snapshot, now, customer)
    return (
        as_csv(statement.lines, Line).encode() if form == "csv" else msgspec.json.encode(statement)
    )


def _check_is_known(store: Store, snapshot: Snapshot, now: float, customer: str) -> None:
    """A misspelt name must not look like a customer who owes nothing."""
    names = {commitment.customer for commitment in snapshot.plan.commitments}
    windows = store.history.windows(store.history.listing(snapshot, now))
    while not any(is_same_customer(name, customer) for name in names):
        if (found := next(windows, None)) is None:
            hint = did_you_mean(customer, [name for name in names if name])
            cause = f"{quoted(customer)} is in neither the plan nor the history{hint}"
            raise HttpError.at(404, "customer", cause, "unknown_customer")
        names |= {result.customer for result in found[1].results}
