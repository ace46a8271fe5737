"""Hold the history to the reference."""

import math
from collections import defaultdict
from typing import NamedTuple

from pacerank.parsing import parse_time
from tests.model.reference import delivered, sessions_in
from tests.model.rules import Term, is_flight, name_of, outcome, raised_floor, term_of


class ExpectedRow(NamedTuple):
    """Of a deal that `left_twice`, only the start, the delivery and the sessions are sure."""

    deal: int
    commitment: dict
    plan: dict
    name: str
    start: float
    end: float
    removed: bool
    left_twice: bool
    delivered: float
    sessions: int
    at_least: float | None
    outcome: str | None


def expected_rows(reference):
    for (deal, term), row in reference.rows.items():
        if not _is_running_again(reference, deal, term):
            yield from _rows_of(reference, deal, term, row)


def _is_running_again(reference, deal, term):
    if deal not in reference.deals or term.end <= reference.now:
        return False
    return term == term_of(reference.deals[deal], reference.plan, reference.now)


def _rows_of(reference, deal, term, row):
    """A promise is judged on its whole term, though a part of that may be billed in an earlier row."""
    c = row.commitment
    billed = reference.deliveries(deal, term, billed_to=term)
    end = term.end
    judged = term
    if row.removed_at:
        happenings = reference.pages + reference.events
        times = [each.time for each in happenings if each.billed.get(deal) == term]
        judged = Term(term.start, max(times, default=0) + 1e-3)
        if is_flight(c):
            end = min(end, row.removed_at)
    for value in reference.values(deal, c, term, billed_to=term):
        carried = reference.carried(deal, c, row.plan, term, value) if row.owed else 0
        floor = raised_floor(c, carried)
        whole = delivered(c, reference.deliveries(deal, judged), value)
        yield ExpectedRow(
            deal=deal,
            commitment=c,
            plan=row.plan,
            name=name_of(c, value),
            start=term.start,
            end=end,
            removed=bool(row.removed_at),
            left_twice=row.left_twice,
            delivered=delivered(c, billed, value) or 0,
            sessions=sessions_in(billed),
            at_least=floor,
            outcome=outcome(c, floor, whole) if row.owed else None,
        )


def check_history(reference, history):
    """A row with no sessions and no delivery may be left out, if it is not of a whole period."""
    by_start = defaultdict(list)
    for row in history["history"]:
        by_start[parse_time(row["start"])].append(row)
    last_edit = reference.edits[-1].time
    for expected in sorted(expected_rows(reference), key=lambda row: row.left_twice):
        rows = by_start[expected.start]
        found = next((row for row in rows if _agrees(row, expected)), None)
        if found:
            rows.remove(found)
            continue
        is_empty = not (expected.delivered or expected.sessions)
        assert is_empty and (expected.removed or expected.start < last_edit), (expected, rows)
    for rows in by_start.values():
        for row in rows:
            is_of_a_value = "[" in row["name"]
            assert not row["delivered"] and (is_of_a_value or not row["sessions"]), row


def _agrees(row, expected):
    has_the_counts = (
        bool(row["removed_at"]) == expected.removed
        and _is_close(row["delivered"], expected.delivered)
        and row["sessions"] == expected.sessions
    )
    if expected.left_twice or not has_the_counts:
        return has_the_counts
    return (
        row["name"] == expected.name
        and round(parse_time(row["end"]), 1) == expected.end
        and _is_close(row["at_least"], expected.at_least)
        and row["outcome"] == expected.outcome
    )


def _is_close(found, expected):
    if found is None or expected is None:
        return found is expected
    return math.isclose(found, expected, rel_tol=1e-6)
