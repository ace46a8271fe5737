"""Turn a table of sessions into the core's arrays.

They hold an entry only where an item matches a meter, so their size grows with the matches.
"""

from itertools import product

import numpy as np

from pacerank.arrays import Floats, Ints, offsets, owners, spans
from pacerank.core.passes import scatter
from pacerank.plan.commitment import BUILT_IN_SIGNALS
from pacerank.plan.meters import SESSIONS, Meters
from pacerank.plan.plan import Plan
from pacerank.sessions.learned import without_learned
from pacerank.sessions.matching import flags_of, matching_rows, sessions_in, without_left_out
from pacerank.sessions.table import Table
from pacerank.solver.arms import ways_of
from pacerank.solver.layouts import layouts_of, marks_of
from pacerank.solver.pages import Arrays, Pages, even_edges


def compile_pages(
    table: Table, meters: Meters, timed: bool = False, now: float | None = None
) -> Pages:
    """Compile sessions that have passed their checks.

    With `timed`, a flight counts only in the sessions whose time it holds. Without, it counts in
    all that match its `when`, and the caller decides when it is on; `now` then says which gates are
    open.

    With `timed`, a page also gets the blanks that it may need under a hard cap.
    """
    plan = meters.plan
    table = without_left_out(table, plan, timed, now)
    starts = table.starts.astype(np.int64)
    sizes = np.diff(table.starts).astype(np.intc)
    surfaces, slots = table.shapes(plan)
    session_of = owners(starts)
    present = table.signals.union(BUILT_IN_SIGNALS)
    # A scope is the sessions in which a meter counts, or None for all. Each scope has a counter,
    # which is the meter that counts its sessions.
    scopes = [sessions_in(scope, table, timed) for scope in meters.scopes]
    # Without `timed`, a scope that has no `when` holds every session. Its sessions are then counted
    # only if an average divides by them.
    averaged = {
        base
        for base, commitment in zip(meters.base, plan.commitments)
        if commitment.measure == "average"
    }
    counters = zip(meters.counter, scopes, meters.scopes)
    counted = {
        counter: sessions
        for counter, sessions, scope in counters
        if timed or scope.when or counter in averaged or counter == SESSIONS
    }
    # By meter, the items that add to it. A meter with `of` counts the distinct values of that
    # attribute, and its items are in `distinct`.
    matched = {}
    distinct = {}
    for number, meter in meters.by_number.items():
        if meter.of or meter.signal in present:
            rows = matching_rows(meter.where, table.attributes, table.items)
            if (inside := scopes[meter.scope]) is not None:
                rows = spans(starts[inside], sizes[inside]) if rows is None else rows
                rows = rows[flags_of(inside, len(table))[session_of[rows]]]
            if not meter.of:
                matched[number] = rows
            elif labels := table.attributes.get(meter.of):
                has_value = flags_of(rows, table.items) & flags_of(labels.rows, table.items)
                distinct[number] = has_value
                counted[number] = np.unique(session_of[has_value])
    if timed and any(commitment.hard for commitment in plan.commitments):
        sizes = sizes + _blanks(table, plan, session_of, slots)
    layouts, layout_of = layouts_of(table, meters, surfaces, int(slots.max(initial=1)))
    # The ways in which the arms rank. One that does not learn needs the signals as they were sent.
    ways = ways_of(meters)
    tables = [table, without_learned(table)] if ways.need_sent else [table]
    signals, list_starts, pool = _signals(tables, meters.signals)
    entry_starts, entry_items, entry_meters = _entries(starts, sizes, session_of, matched, counted)
    mark_starts, marks = marks_of(table, meters, surfaces, session_of, distinct)
    arrays = Arrays(
        sizes=sizes,
        slots=slots,
        layouts=layout_of,
        weights=np.ones(len(table)) if table.weights is None else table.weights,
        starts=starts,
        signals=signals,
        list_starts=list_starts,
        pool=pool,
        entry_starts=entry_starts,
        entry_items=entry_items,
        entry_meters=entry_meters,
        mark_starts=mark_starts,
        marks=marks,
    )
    times = np.zeros(len(table)) if table.times is None else table.times
    return Pages(arrays, layouts, len(meters), times, even_edges(len(table)), ways)


def _signals(tables: list[Table], names: list[str]) -> tuple[Floats, Ints, Floats]:
    """The items' signals, as three arrays.

    The first two are by [item, signal]: the signal's number, and where its per-slot list starts in
    the pool, or -1. The third is the pool, which holds all those lists end to end. The tables have
    the same items, and their signals are put side by side.
    """
    items = tables[0].items
    columns = list(product(tables, names))
    numbers = np.zeros((items, len(columns)))
    pools = [np.empty(0)]
    has_lists = any(name in table.lists for table, name in columns)
    list_starts = np.full((items * has_lists, len(columns)), -1, np.int64)
    for number, (table, name) in enumerate(columns):
        numbers[:, number] = table.numbers.get(name, 0.0)
        if lists := table.lists.get(name):
            list_starts[:, number] = np.where(
                lists.starts < 0, -1, lists.starts + sum(map(len, pools))
            )
            pools.append(lists.values)
    return numbers, list_starts, np.concatenate(pools)


def _entries(
    starts: Ints,
    sizes: Ints,
    session_of: Ints,
    matched: dict[int, Ints | None],
    counted: dict[int, Ints | None],
) -> tuple[Ints, Ints, Ints]:
    """Returns where each session's entries start, and each entry's item and meter.

    Entries go session by session, and within a session meter by meter. For each meter, `matched`
    has the items that add to it, and `counted` the sessions that add to it as a whole. None stands
    for all items or all sessions.
    """
    sessions_of_matches = [session_of[rows] for rows in matched.values() if rows is not None]
    counts = np.bincount(
        np.concatenate([session_of[:0], *sessions_of_matches]), minlength=len(sizes)
    )
    counts += np.diff(starts) * (len(matched) - len(sessions_of_matches))
    for sessions in counted.values():
        counts[slice(None) if sessions is None else sessions] += 1
    entry_starts = offsets(counts)
    cursors = entry_starts[:-1].copy()
    items = np.empty(entry_starts[-1], np.uint16)
    meters = np.empty(entry_starts[-1], np.intc)
    for meter, rows in matched.items():
        item_rows = np.arange(len(session_of)) if rows is None else rows
        scatter(
            session_of,
            item_rows.astype(np.int64, copy=False),
            starts,
            meter,
            cursors,
            items,
            meters,
        )
    for meter, sessions in counted.items():
        chosen = slice(None) if sessions is None else sessions
        # An entry for a whole session has the item number just past the session's last item.
        items[cursors[chosen]] = sizes[chosen]
        meters[cursors[chosen]] = meter
        cursors[chosen] += 1
    return entry_starts, items, meters


def _blanks(table: Table, plan: Plan, session_of: Ints, slots: Ints) -> Ints:
    """By session, how many blanks it needs to fill its slots if every capped item is left out."""
    capped = np.zeros(table.items, dtype=bool)
    for commitment in (commitment for commitment in plan.commitments if commitment.hard):
        capped[matching_rows(commitment.where, table.attributes, table.items)] = True
    others = np.bincount(session_of[~capped], minlength=len(table))
    room = 2**16 - 1 - np.diff(table.starts)  # an entry numbers its item in 16 bits
    return np.asarray(np.clip(slots - others, 0, room), dtype=np.intc)
