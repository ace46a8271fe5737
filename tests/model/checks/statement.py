"""Hold a statement to the reference. Money is in cents, and is reckoned in fractions."""

import math
from datetime import date, datetime, time, timedelta
from fractions import Fraction
from zoneinfo import ZoneInfo

from pacerank.parsing import parse_time
from tests.model.checks.history import expected_rows


def check_statement(reference, query, statement):
    """Returns how many lines with an amount it compared."""
    after = _edge(query.get("from"), reference.plan, -math.inf)
    until = _edge(query.get("to"), reference.plan, math.inf, days_later=1)
    rows = list(expected_rows(reference))
    # A deal that left a term twice has no sure rate there, so lines with that start are passed over.
    unsure = {row.start for row in rows if row.left_twice}
    expected = []
    for row in rows:
        customer = row.commitment.get("customer", "")
        is_wanted = after < row.end <= until and query.get("customer", customer) == customer
        if is_wanted and row.start not in unsure and _cents(row):
            expected.append((row.name, customer, row.start, _cents(row)))
    billed = []
    for line in statement["lines"]:
        start = parse_time(line["start"])
        cents = 100 * Fraction(line["amount"])
        if start not in unsure and cents:
            billed.append((line["name"], line["customer"] or "", start, cents))
    assert sorted(billed) == sorted(expected), (query, sorted(billed), sorted(expected))
    total = sum(Fraction(line["amount"]) for line in statement["lines"])
    assert Fraction(statement["total"]) == total, statement
    return len(billed)


def _edge(given, plan, default, days_later=0):
    """A time, or a bare date in the plan's time zone."""
    if given is None:
        return default
    if "T" in given:
        return datetime.fromisoformat(given).timestamp()
    day = date.fromisoformat(given) + timedelta(days=days_later)
    return datetime.combine(day, time(), ZoneInfo(plan["timezone"])).timestamp()


def _cents(row):
    c = row.commitment
    if "rate" not in c:
        return 0
    billable = min(row.delivered, c.get("at_most", row.at_least))
    fee = Fraction(f"{billable:.6f}") * Fraction(str(c["rate"])) / c.get("per", 1)
    return math.floor(100 * fee + Fraction(1, 2))
