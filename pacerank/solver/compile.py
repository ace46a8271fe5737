"""Turn a table of sessions into the solver's entries. Their number grows with the matches."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pacerank.arrays import Floats, Ints, offsets, owners, spans
from pacerank.errors import InputError
from pacerank.plan.commitment import EXPOSURE, IMPRESSION
from pacerank.plan.meters import OBJECTIVE, SESSIONS, Meters
from pacerank.plan.plan import Plan
from pacerank.sessions.matching import flags_of, matching_rows, sessions_in, without_left_out
from pacerank.sessions.table import Table
from pacerank.solver import kernel
from pacerank.solver.kernel import FLAT, Arrays
from pacerank.solver.layouts import layouts_of, rules_of
from pacerank.solver.pages import Pages, even_edges

_MOST_METERS = 2**16
_SMALL_TERM = 2_000  # items


class _Term(NamedTuple):
    """A meter counts `factor` times a signal of these items (None for all)."""

    meter: Any  # or one for each of `rows`
    signal: str
    factor: float
    rows: Ints | None


def compile_pages(
    table: Table, meters: Meters, timed: bool = False, now: float | None = None
) -> Pages:
    """Compile sessions that have passed their checks.

    With `timed`, a flight counts only in the sessions whose time it holds. Without, it counts in all
    that match its `when`, and the caller decides when it is on; `now` then says which gates are open.

    With `timed`, a page also gets a blank for each item under a hard cap, so that it can go short.
    """
    if len(meters) > _MOST_METERS:
        raise InputError(f"commitments: too many to solve: they need {len(meters)} sums")
    plan = meters.plan
    table = without_left_out(table, plan, timed, now)
    sizes = np.diff(table.starts).astype(np.int32)
    surfaces, slots = table.shapes(plan)
    session_of = owners(table.starts)
    scopes = [sessions_in(scope, table, timed) for scope in meters.scopes]
    terms = [_Term(OBJECTIVE, name, weight, None) for name, weight in plan.objective.items()]
    for number, meter in meters.by_number.items():
        if meter.signal:
            rows = matching_rows(meter.where, table.attributes, table.items)
            if (inside := scopes[meter.scope]) is not None:
                rows = spans(table.starts[inside], sizes[inside]) if rows is None else rows
                rows = rows[flags_of(inside, len(table))[session_of[rows]]]
            terms.append(_Term(number, meter.signal, 1.0, rows))
    if timed and any(each.hard for each in plan.commitments):
        sizes = sizes + _blanks(table, plan, session_of, slots)
    entries = _Entries(table, session_of, sizes)
    weights = np.ones(len(table)) if table.weights is None else table.weights
    layouts, own = layouts_of(table, plan, surfaces, int(slots.max(initial=1)))
    columns: list[Any] = [sizes, slots, own, weights]
    # Untimed, a flight that has no `when` is on in every session, and only an average needs the count.
    averaged = {base for base, c in zip(meters.base, plan.commitments) if c.measure == "average"}
    counters = zip(meters.counter, scopes, meters.scopes)
    needed = [
        (n, own) for n, own, s in counters if timed or s.when or n in averaged or n == SESSIONS
    ]
    columns += entries.scaled(terms, needed)
    columns += entries.listed(terms)
    columns += rules_of(table, plan, surfaces, session_of, sizes, slots)
    times = np.zeros(len(table)) if table.times is None else table.times
    return Pages(
        Arrays(*columns), layouts, len(meters), times, even_edges(len(table)), plan.holdout
    )


def load_kernel(meters: Meters, curves: bool = False) -> None:
    """Compile the passes, or load them from the cache, so that no timed solve pays for it."""
    pages = compile_pages(
        Table(offsets([1]), {name: np.ones(1) for name in meters.plan.signals}), meters
    )
    pages.totals(np.zeros(len(meters)))
    pages.moments()
    if curves:
        pages.curves(np.zeros(len(meters)), np.array([OBJECTIVE]), np.ones((1, 2)))


class _Entries:
    """Lays entries out session by session, and within a session meter by meter."""

    def __init__(self, table: Table, session_of: Ints, sizes: Ints) -> None:
        self._table, self._sizes = table, sizes
        self._session_of = session_of

    def scaled(
        self, terms: list[_Term], counters: list[tuple[int, Ints | None]]
    ) -> tuple[Ints, Ints, Ints, Floats]:
        table = self._table
        objective = [term for term in terms if term.meter == OBJECTIVE]
        columns = {name: table.numbers.get(name) for name in {term.signal for term in terms}}
        columns[EXPOSURE] = np.broadcast_to(1.0, table.items)
        columns[IMPRESSION] = None
        parts = [(t.factor, column) for t in objective if (column := columns[t.signal]) is not None]
        sources: list[tuple[int | Ints, Ints | None, Any]] = []
        if parts:
            sources.append((OBJECTIVE, None, sum(f * column for f, column in parts)))
        for term in _merged(terms[len(objective) :]):
            if (column := columns[term.signal]) is not None:
                sources.append((term.meter, term.rows, column))
        counts = self._counts([rows for _, rows, _ in sources])
        for _, inside in counters:
            counts[slice(None) if inside is None else inside] += 1
        starts, cursors, items, meters, values = self._room(counts)
        for meter, rows, source in sources:
            for chunk, places, own in self._place(rows, meter, cursors, items):
                meters[places], values[places] = own, np.asarray(source)[chunk]
        for meter, inside in counters:
            sessions = np.arange(len(table)) if inside is None else inside
            places = cursors[sessions]
            items[places] = self._sizes[sessions]
            meters[places], values[places] = meter, 1.0
            cursors[sessions] += 1
        return starts, items, meters, values

    def listed(self, terms: list[_Term]) -> tuple[Ints, Ints, Ints, Floats, Ints, Floats]:
        lists = self._table.lists
        names = sorted({term.signal for term in terms} & lists.keys() - {EXPOSURE, IMPRESSION})
        shifts = dict(zip(names, offsets([len(lists[name].values) for name in names])))
        pools = [lists[name].values for name in names]
        pool = pools[0] if len(pools) == 1 else np.concatenate([np.empty(0), *pools])
        kept = [term for term in terms if term.signal == IMPRESSION]
        for term in (term for term in terms if term.signal in shifts):
            has = lists[term.signal].starts >= 0
            rows = np.flatnonzero(has) if term.rows is None else term.rows[has[term.rows]]
            kept.append(term._replace(rows=rows))
        kept = _merged(kept)
        starts, cursors, items, meters, values = self._room(self._counts([t.rows for t in kept]))
        pool_offsets = np.full(len(items), FLAT)
        for term in kept:
            for chunk, places, own in self._place(term.rows, term.meter, cursors, items):
                meters[places], values[places] = own, term.factor
                if term.signal in shifts:
                    pool_offsets[places] = lists[term.signal].starts[chunk] + shifts[term.signal]
        return (
            starts,
            items,
            meters,
            values,
            pool_offsets,
            np.require(pool, requirements=["C", "W"]),
        )

    def _counts(self, selections: list[Ints | None]) -> Ints:
        counts = np.zeros(len(self._table), dtype=np.int64)
        for rows in selections:
            if rows is None:
                counts += np.diff(self._table.starts)
            else:
                np.add.at(counts, self._session_of[rows], 1)
        return counts

    def _room(self, counts: Ints) -> tuple[Ints, Ints, Ints, Ints, Floats]:
        starts = offsets(counts)
        items, meters = np.empty(starts[-1], np.uint16), np.empty(starts[-1], np.uint16)
        return starts, starts[:-1].copy(), items, meters, np.empty(starts[-1])

    def _place(
        self, rows: Ints | None, meter: Any, cursors: Ints, items: Ints
    ) -> Iterator[tuple[Ints, Ints, Any]]:
        """Rows with their places among the entries and their meters, in chunks that stay in the cache."""
        count, step = self._table.items if rows is None else len(rows), 1 << 16
        for start in range(0, count, step):
            stop = min(count, start + step)
            chunk = np.arange(start, stop) if rows is None else rows[start:stop].astype(np.int64)
            places = np.empty(len(chunk), dtype=np.int64)
            kernel.scatter(self._session_of, chunk, self._table.starts, cursors, items, places)
            yield chunk, places, meter if isinstance(meter, int) else meter[start:stop]


def _merged(terms: list[_Term]) -> list[_Term]:
    """The small terms of each signal as one, since a large plan has thousands."""
    large, small = [], defaultdict(list)
    for term in terms:
        if term.rows is None or term.meter == OBJECTIVE or len(term.rows) > _SMALL_TERM:
            large.append(term)
        else:
            small[term.signal].append((term.meter, term.rows))
    for signal, own in small.items():
        meters = np.repeat([meter for meter, _ in own], [len(rows) for _, rows in own])
        large.append(_Term(meters, signal, 1.0, np.concatenate([rows for _, rows in own])))
    return large


def _blanks(table: Table, plan: Plan, session_of: Ints, slots: Ints) -> Ints:
    capped = np.zeros(table.items, dtype=bool)
    for each in (each for each in plan.commitments if each.hard):
        capped[matching_rows(each.where, table.attributes, table.items)] = True
    others = np.bincount(session_of[~capped], minlength=len(table))
    return np.asarray(np.maximum(0, slots - others), dtype=np.int32)
