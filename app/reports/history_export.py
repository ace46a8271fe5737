"""Write the history out a piece at a time, so that no process ever holds all of it.

These functions block, and for a large history they run in a helper process.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import msgspec

from pacerank.delivery.history import ClosedWindow
from pacerank.delivery.history_rows import HistoryRow, HoldoutRow, RowQuery, holdout_row
from pacerank.delivery.spreadsheet import as_csv
from pacerank.plan.periods import Span
from pacerank.plan.plan import Plan
from pacerank.store.history import Listing
from pacerank.store.snapshot import Snapshot
from pacerank.store.store import Store

# A piece ends after the period that takes it past this many bytes. Pieces are small, since the
# worker is busy while it passes one on.
_PIECE = 128 << 10
_MOST_RESULTS_READ = 50_000  # for one piece, so that other reads can take their turn
_SMALL_HISTORY = 100_000  # bytes
_SMALL_PLAN = 200  # commitments


class Export(NamedTuple):
    """The part of an export that is still to be written.

    `listing` names the closed periods and flights that are left. `holdout` gathers the rows that
    JSON has at its end.
    """

    listing: Listing
    query: RowQuery
    form: Literal["json", "csv"]
    holdout: list[HoldoutRow]
    has_rows: bool  # whether any have been written


class Piece(NamedTuple):
    """Some text of an export, and the `rest` to be written, which is None after the last piece."""

    text: bytes
    rest: Export | None


def is_large(store: Store, plan: Plan) -> bool:
    """Whether the history is so large that reading it on a thread would hold requests up."""
    return len(plan.commitments) > _SMALL_PLAN or store.history.is_over(_SMALL_HISTORY)


def begin_export(
    store: Store,
    snapshot: Snapshot,
    now: float,
    span: Span,
    wanted: str | None,
    every: bool,
    form: Literal["json", "csv"],
) -> Piece:
    """The first piece of the history.

    `wanted` is a commitment's name or id. An unknown one raises UnknownCommitmentError. `every`
    asks for all the values of `each`, and not only the worst.
    """
    history = store.history

    def ever() -> Iterator[ClosedWindow]:
        yield from (window for _, window in history.windows(history.listing(snapshot, now)))

    query = RowQuery.of(snapshot.plan, every or form == "csv", wanted, ever())
    text, rest = continue_export(
        store, Export(history.listing(snapshot, now, span), query, form, [], False)
    )
    start = b'{"cost_unit":%b,"history":[' % msgspec.json.encode(snapshot.plan.cost_unit)
    return Piece((as_csv([], HistoryRow).encode() if form == "csv" else start) + text, rest)


def continue_export(store: Store, export: Export) -> Piece:
    # `fields` are the store's names of the windows that are left. `fresh` has the records of those
    # that differ from what is stored.
    (fields, fresh), query, form, holdout, has_rows = export
    text = bytearray()
    read = 0
    for field, window in store.history.windows(export.listing):
        if form == "csv":
            text += as_csv(map(_flat, query.rows(window))).encode()
        elif rows := list(query.rows(window)):
            if has_rows:
                text += b","
            text += msgspec.json.encode(rows)[1:-1]  # without the list's brackets
            has_rows = True
        if window.holdout and form == "json":
            holdout.append(holdout_row(window))
        read += len(window.results)
        if len(text) >= _PIECE or read >= _MOST_RESULTS_READ:
            fields = fields[fields.index(field) + 1 :]
            rest = Listing(fields, {name: fresh[name] for name in fresh.keys() & fields})
            return Piece(bytes(text), Export(rest, query, form, holdout, has_rows))
    end = b"" if form == "csv" else b'],"holdout":%b}' % msgspec.json.encode(holdout)
    return Piece(bytes(text) + end, None)


def _flat(row: HistoryRow) -> HistoryRow:
    """The row with `other_costs` as text, since a cell of a spreadsheet cannot hold a mapping."""
    text = "; ".join(f"{cost:.10g} in {unit}" for unit, cost in row.other_costs.items())
    return msgspec.structs.replace(row, other_costs=text)
