"""What a customer owes: a line for each ended period or flight of a commitment with a rate."""

from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from functools import reduce

from msgspec import Struct

from pacerank.delivery.history import ClosedWindow, Result
from pacerank.delivery.history_rows import HistoryRow, row_of
from pacerank.errors import InputError, listed, quoted
from pacerank.parsing import composed
from pacerank.plan.money import ARITHMETIC, as_json, fee_for, money_text, units_of
from pacerank.plan.periods import Span
from pacerank.plan.plan import Plan


class Line(Struct):
    """`billable` is what was delivered, up to `at_most`, or with none up to `at_least`.

    `amount` is `billable` times `rate` over `per`, rounded half up. Money is exact decimal text.
    """

    id: str | None
    name: str
    customer: str | None
    start: str
    end: str
    signal: str
    delivered: float
    billable: float
    rate: str
    per: float | str
    amount: str
    currency: str | None
    note: str | None


class Statement(Struct):
    """Oldest first. `total` is the sum of the lines' rounded amounts."""

    customer: str | None
    currency: str | None
    total: str
    lines: list[Line]


def statement_of(
    plan: Plan, windows: Iterable[ClosedWindow], span: Span, customer: str | None
) -> Statement:
    """`windows` are newest first. One belongs to the span in which it ends, and so is billed only once."""
    ids = {commitment.account: commitment.id for commitment in plan.commitments if commitment.id}
    ended = (window for window in windows if span.start < window.shown_span.end <= span.end)
    by_window = [list(_lines(window, customer, ids)) for window in ended]
    lines = [line for own in reversed(by_window) for line in own]
    currencies = sorted({line.currency for line in lines if line.currency})
    if len(currencies) > 1:
        raise InputError.at(
            "currency",
            f"these lines are in {listed([*map(quoted, currencies)])}, which cannot be added "
            "up; give from and to for the time before the plan's currency changed, or the time after",
        )
    currency = currencies[0] if currencies else plan.currency
    for line in lines:
        line.currency = currency
    total = reduce(ARITHMETIC.add, (Decimal(line.amount) for line in lines), Decimal(0))
    return Statement(customer, currency, money_text(total), lines)


def is_same_customer(name: str | None, wanted: str) -> bool:
    return name is not None and composed(name).strip() == composed(wanted).strip()


def _lines(window: ClosedWindow, customer: str | None, ids: Mapping[str, str]) -> Iterator[Line]:
    for result in window.results:
        if result.rate is None or not (
            customer is None or is_same_customer(result.customer, customer)
        ):
            continue
        for promise in filter(Result.is_shown, window.promises(result)):
            yield _line(row_of(window, promise, result.id or ids.get(result.account)), result)


def _line(row: HistoryRow, result: Result) -> Line:
    bound = row.at_least if row.at_most is None else row.at_most
    delivered, rate, per = (
        units_of(row.delivered),
        Decimal(result.rate or 0),
        Decimal(result.per or 1),
    )
    billable = max(Decimal(0), min(delivered, units_of(bound or 0.0)))
    return Line(
        *(row.id, row.name, row.customer, row.start, row.end, row.signal),
        delivered=float(delivered),
        billable=float(billable),
        rate=money_text(rate),
        per=as_json(per),
        amount=money_text(fee_for(billable, rate, per)),
        currency=result.currency,
        note=row.note,
    )
