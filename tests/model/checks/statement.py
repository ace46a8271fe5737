"""Hold a statement to the naive reckoning, line by line."""

import math
from collections import Counter, defaultdict
from datetime import date, datetime, time, timedelta
from fractions import Fraction
from typing import NamedTuple
from zoneinfo import ZoneInfo

from tests.model.money import COINS, exact, to_the_coin
from tests.model.rules import name_of


class _Line(NamedTuple):
    name: str
    customer: str | None
    signal: str
    price: Fraction
    ordered: Fraction
    delivered: Fraction
    billable: Fraction


def check_statement(debits, now, query, statement):
    """`query` has its currency. Lines with no delivery are not compared. Returns how many were."""
    currency = query["currency"] or None
    wanted = [d for d in debits if d.currency == currency and _is_asked_for(d, now, query)]
    expected = Counter(line for line in _lines_of(wanted) if line.delivered)
    lines = [line for line in statement["lines"] if line["delivered"] or line["billable"]]
    found = Counter(map(_read, lines))
    assert found == expected, f"{query}\nextra: {found - expected}\nmissing: {expected - found}"
    owed = sum(debit.amount for debit in wanted)
    assert Fraction(statement["total"]) == to_the_coin(owed, currency), (owed, statement)
    check_amounts(statement, coins_off=1)
    return len(lines)


def check_amounts(bill, coins_off):
    """Those of a statement or an invoice. Lines are rounded up or down, so that they add up to the total."""
    assert Fraction(bill["total"]) == sum(Fraction(line["amount"]) for line in bill["lines"]), bill
    coin = COINS[bill["currency"]]
    for line in bill["lines"]:
        amount = Fraction(line["amount"])
        assert line["currency"] == bill["currency"], bill
        assert amount % coin == 0, line
        assert abs(amount - exact(line["billable"]) * _price_of(line)) <= coins_off * coin, line


def time_of(given, plan, days_later=0):
    """A time, or a bare date in the plan's time zone."""
    if "T" in given:
        return datetime.fromisoformat(given).timestamp()
    day = date.fromisoformat(given) + timedelta(days=days_later)
    return datetime.combine(day, time(), ZoneInfo(plan["timezone"])).timestamp()


def _is_asked_for(debit, now, query):
    after = time_of(query["from"], debit.plan) if "from" in query else -math.inf
    until = time_of(query["to"], debit.plan, days_later=1) if "to" in query else math.inf
    is_theirs = query.get("customer", debit.customer) == debit.customer
    return is_theirs and after < debit.sale.closed_at <= min(until, now)


def _lines_of(debits):
    by_line = defaultdict(list)
    for debit in debits:
        by_line[debit.sale, debit.value, len(debit.later_rates)].append(debit)
    for some in by_line.values():
        first = some[0]
        yield _Line(
            name=name_of(first.commitment, first.value),
            customer=first.customer,
            signal=first.commitment["signal"],
            price=first.price,
            ordered=first.ordered,
            delivered=sum(debit.delivered for debit in some),
            billable=sum(debit.billable for debit in some),
        )


def _read(line):
    return _Line(
        name=line["name"],
        customer=line["customer"],
        signal=line["signal"],
        price=_price_of(line),
        ordered=exact(line["ordered"]),
        delivered=exact(line["delivered"]),
        billable=exact(line["billable"]),
    )


def _price_of(line):
    return exact(line["rate"]) / exact(line["per"])
