"""Which items and sessions of a table a commitment counts, and which items its gates let through.

A *gate* is a `gated` commitment: its items are shown only where such a commitment counts them and
is not paused. A *block list* is a hard cap of 0, whose items are never shown where it counts.
"""

from collections import Counter
from functools import reduce

import numpy as np

from pacerank.arrays import Flags, Ints, owners
from pacerank.plan.commitment import Commitment
from pacerank.plan.enforcement import blocks, leaves_out, opens_gate
from pacerank.plan.families import values_for
from pacerank.plan.filters import Condition, Filter, other_numerals
from pacerank.plan.meters import Scope
from pacerank.plan.plan import Plan
from pacerank.sessions.table import Labels, Table

_NO_LABELS = Labels.of([], [])


def matching_rows(pairs: Filter, columns: dict[str, Labels], size: int) -> Ints | None:
    """The rows that match a filter, out of `size` rows. None if the filter is empty."""
    if not pairs:
        return None
    found = (_rows_for(wanted, columns.get(key, _NO_LABELS), size) for key, wanted in pairs)
    return reduce(lambda one, other: np.intersect1d(one, other, assume_unique=True), found)


def _rows_for(wanted: tuple[str, ...] | Condition, labels: Labels, size: int) -> Ints:
    if not isinstance(wanted, Condition):
        return labels.rows_with(wanted, other_numerals(wanted))
    passing = np.full(size, not wanted.needs_a_value)
    if wanted.needs_a_value:
        admitted = np.array([wanted.admits(text) for text in labels.vocabulary], dtype=bool)
        passing[labels.rows[admitted[labels.codes]]] = True
    passing[labels.rows_with(wanted.excluded, other_numerals(wanted.excluded))] = False
    return np.flatnonzero(passing)


def sessions_in(scope: Scope, table: Table, timed: bool) -> Ints | None:
    """The sessions that match a scope's `when`, or None if all do.

    With `timed`, a session's time must also be within the scope's flight and hours.
    """
    sessions = matching_rows(scope.when, table.context, len(table))
    if not (timed and (scope.flight or scope.hours)) or table.times is None:
        return sessions
    start, end = scope.flight or (-np.inf, np.inf)
    flying = (start <= table.times) & (table.times < end)
    if scope.hours:
        flying &= scope.hours.hold(table.times)
    return np.flatnonzero(flying) if sessions is None else sessions[flying[sessions]]


def flags_of(indices: Ints | None, size: int) -> Flags:
    """A mask of this size that is true at the indices, or everywhere if they are None."""
    flags = np.zeros(size, dtype=bool)
    flags[slice(None) if indices is None else indices] = True
    return flags


def without_left_out(table: Table, plan: Plan, timed: bool, now: float | None = None) -> Table:
    """The table without the items that a gate or a block list keeps off their pages.

    With `timed`, each session's own time says which flights are on. Otherwise `now` does, if it is
    given.
    """
    keepers = _kept_off_by(table, plan, timed, now)
    return table if keepers is None else table.with_items(keepers < 0)


def kept_off(table: Table, plan: Plan, now: float) -> dict[str, str]:
    """For each floor that loses items, the gate or block list that takes the most of them.

    Both are given by their accounts.
    """
    keepers = _kept_off_by(table, plan, False, now)
    if keepers is None or (keepers < 0).all():
        return {}
    session_of = owners(table.starts)
    found = {}
    for floor in (commitment for commitment in plan.commitments if commitment.at_least):
        counted = flags_of(matching_rows(floor.where, table.attributes, table.items), table.items)
        counted &= flags_of(sessions_in(Scope.of(floor), table, False), len(table))[session_of]
        if len(lost_to := keepers[counted & (keepers >= 0)]):
            found[floor.account] = plan.commitments[np.bincount(lost_to).argmax()].account
    return found


def _kept_off_by(table: Table, plan: Plan, timed: bool, now: float | None) -> Ints | None:
    """By item, the place in the plan of a gate or block list that keeps it off its page, or -1."""
    limiting = {
        index: commitment
        for index, commitment in enumerate(plan.commitments)
        if commitment.gated or blocks(commitment)
    }
    if not limiting:
        return None
    session_of = owners(table.starts)
    gates = np.full(table.items, -1)
    block_lists = np.full(table.items, -1)
    let_through = np.zeros(table.items, dtype=bool)
    for place, commitment in limiting.items():
        rows = matching_rows(commitment.where, table.attributes, table.items)
        assert rows is not None
        counting = flags_of(sessions_in(Scope.of(commitment), table, timed), len(table))
        counted = (
            rows[counting[session_of[rows]]] if timed or is_flying(commitment, now) else rows[:0]
        )
        if commitment.gated:
            gates[rows] = place
            let_through[counted] |= opens_gate(commitment)
        if blocks(commitment):
            block_lists[counted] = place
    return np.where(let_through | (block_lists >= 0), block_lists, gates)


def is_flying(commitment: Commitment, now: float | None) -> bool:
    """Whether a commitment's flight and hours are on. With no time, they are taken to be."""
    return now is None or commitment.counts_at(now)


def gate_states(plan: Plan, now: float) -> list[bool]:
    """Whether each gate and block list is on.

    When this changes, other items are left out, so whatever was built from `without_left_out` is
    stale.
    """
    return [is_flying(commitment, now) for commitment in plan.commitments if leaves_out(commitment)]


def values_of(table: Table, plan: Plan) -> dict[str, list[str]]:
    """By the name of each commitment with `each`, its values among these items, the commonest first."""
    values = {}
    for commitment in plan.families:
        labels = table.attributes.get(commitment.each or "", _NO_LABELS)
        is_counted = flags_of(
            matching_rows(commitment.where, table.attributes, table.items), table.items
        )
        is_counted &= flags_of(sessions_in(Scope.of(commitment), table, False), len(table))[
            owners(table.starts)
        ]
        codes, vocabulary = labels.typed()
        found = Counter[str]()
        for text, count in zip(vocabulary, np.bincount(codes[is_counted[labels.rows]]).tolist()):
            for value in values_for(commitment, text) if count else ():
                found[value] += count
        values[commitment.name] = [
            value
            for _, value in sorted((-times, found_value) for found_value, times in found.items())
        ]
    return values


def written_out_for(table: Table, plan: Plan) -> Plan:
    """The plan with a commitment for each value of `each` that occurs in the table."""
    return plan.written_out(values_of(table, plan))
