"""Hold the status's table of slots to the reference."""

from collections import Counter, defaultdict

from pytest import approx

from tests.model.rules import counts_slots, period_of

_COLUMNS = ("ranked", "views", "seen", "clicks")


def check_slots(reference, status):
    expected = _table(reference) if reference.plan["receipts"] else {}
    found = {row["slot"]: row for row in status["slots"]}
    assert found.keys() == expected.keys(), (found, expected)
    for slot, sums in expected.items():
        row = found[slot]
        assert all(row[column] == sums[column] for column in _COLUMNS), (row, sums)
        share = sums["seen"] / sums["views"] if sums["views"] else 0
        assert row["seen_share"] == approx(share), (row, sums)


def _table(reference):
    """By slot, the sums of this period."""
    period = period_of(None, reference.plan, reference.now)
    table = defaultdict(Counter)
    for page in reference.pages:
        if period.holds(page.time) and counts_slots(page.plan):
            for slot in range(1, len(page.items) + 1):
                table[slot].update(ranked=1, views=page.sessions)
    for event in reference.events:
        if period.holds(event.time) and event.slot:
            yields = event.items[0].yields
            table[event.slot].update(
                seen=yields.get("impression", 0), clicks=yields.get("click", 0)
            )
    return table
