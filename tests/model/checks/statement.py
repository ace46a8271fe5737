"""Hold a statement to the reference, for the deals that no edit has touched.

Each of those is billed by the rows of its history. What an edit does to a bill is not reckoned here.
"""

import math
from datetime import date, datetime, time, timedelta
from fractions import Fraction
from zoneinfo import ZoneInfo

from pacerank.parsing import parse_time
from tests.model.checks.history import expected_rows
from tests.model.rules import is_observed

_CENT = Fraction(1, 100)  # lines are rounded up or down, so that they add up to the total


def check_statement(reference, query, statements):
    """`statements` are one for each currency. Returns how many lines it compared."""
    lines = []
    for statement in statements:
        total = sum(Fraction(line["amount"]) for line in statement["lines"])
        assert Fraction(statement["total"]) == total, statement
        lines += statement["lines"]
    after = _edge(query.get("from"), reference.plan, -math.inf)
    until = _edge(query.get("to"), reference.plan, math.inf, days_later=1)
    compared = 0
    for row in expected_rows(reference):
        if not (_billable(row) and _is_untouched(reference, row)):
            continue
        customer = row.commitment.get("customer")
        is_wanted = after < row.end <= until and query.get("customer", customer) == customer
        is_listed = any(_is_the_line_of(row, line) for line in lines)
        assert is_listed == is_wanted, (query, row, lines)
        compared += is_wanted
    return compared


def _is_untouched(reference, row):
    """Whether its deal and its calendar have been the same in every plan since it was booked."""
    first = min(number for number, edit in enumerate(reference.edits) if row.deal in edit.deals)
    if is_observed(row.commitment) and reference.edits[first].time > row.start:
        return False  # its row may have late events of pages from before it was booked
    return all(
        edit.deals.get(row.deal) == row.commitment
        and edit.plan["period"] == row.plan["period"]
        and edit.plan["timezone"] == row.plan["timezone"]
        for edit in reference.edits[first:]
    )


def _billable(row):
    c = row.commitment
    if "rate" not in c or c.get("paused"):
        return 0
    return min(row.delivered, c.get("at_most", row.at_least))


def _is_the_line_of(row, line):
    c = row.commitment
    amount = Fraction(_billable(row)) * Fraction(str(c["rate"])) / c.get("per", 1)
    return (
        line["name"] == row.name
        and line["customer"] == c.get("customer")
        and row.start <= parse_time(line["start"]) < row.end
        and math.isclose(line["billable"], _billable(row), abs_tol=1e-5)
        and abs(Fraction(line["amount"]) - amount) <= _CENT
    )


def _edge(given, plan, default, days_later=0):
    """A time, or a bare date in the plan's time zone."""
    if given is None:
        return default
    if "T" in given:
        return datetime.fromisoformat(given).timestamp()
    day = date.fromisoformat(given) + timedelta(days=days_later)
    return datetime.combine(day, time(), ZoneInfo(plan["timezone"])).timestamp()
