"""Print the lines of a statement or an invoice, so that they can be read in 80 columns."""

from collections.abc import Mapping, Sequence
from datetime import datetime, time, timedelta
from decimal import Decimal
from typing import Any, TypeAlias

from pacerank_cli.output import print_wrapped

Fields: TypeAlias = Mapping[str, Any]  # as the service sent them
_HEADERS = ("ordered", "delivered", "billable", "price", "amount")
_NARROWEST = 12  # characters of a column


def print_bill(bill: Fields) -> None:
    """Print a bill's lines and its total.

    Names and notes can be long, so each has rows of its own, around the row of figures.
    """
    lines = bill["lines"]
    figures = [_figures_of(line) for line in lines]
    widths = [max(_NARROWEST, *map(len, column)) for column in zip(_HEADERS, *figures)]
    header = _row(_HEADERS, widths)
    print(header)
    print("-" * len(header))
    for line, cells in zip(lines, figures):
        print_wrapped(_title_of(line, with_customer=not bill["customer"]))
        print(_row(cells, widths))
        if line.get("note"):
            print_wrapped(line["note"], indent=2)
    print("-" * len(header))
    print_wrapped(f"Total: {bill['total']} {bill['currency'] or ''}")


def start_text(start: str) -> str:
    """An ISO time as a date, with its time unless that is midnight, in the zone that it has."""
    moment = datetime.fromisoformat(start)
    return f"{moment:%Y-%m-%d}" if moment.time() == time.min else f"{moment:%Y-%m-%d %H:%M}"


def end_text(end: str) -> str:
    """The end as a date or a time.

    An end is not included, so one at midnight is written as the day before.
    """
    moment = datetime.fromisoformat(end)
    if moment.time() == time.min:
        return f"{moment - timedelta(days=1):%Y-%m-%d}"
    return f"{moment:%Y-%m-%d %H:%M}"


def _title_of(line: Fields, with_customer: bool) -> str:
    deal = f"{line['name']} ({line['id']})" if line["id"] else line["name"]
    if with_customer and line["customer"]:
        deal += f" for {line['customer']}"
    start = start_text(line["start"])
    end = end_text(line["end"])
    dates = start if start == end else f"{start} to {end}"
    return f"{deal}, {line['signal']}, {dates}"


def _figures_of(line: Fields) -> list[str]:
    units = [_exactly(line.get(key)) for key in ("ordered", "delivered", "billable")]
    return [*units, _price_of(line), line["amount"]]


def _price_of(line: Fields) -> str:
    price = f"fee {line['fee']}" if line.get("fee") else line["rate"]
    return price if line["per"] == 1 else f"{price} per {_exactly(line['per'])}"


def _exactly(units: float | str | None) -> str:
    return "" if units is None else f"{Decimal(str(units)).normalize():,f}"


def _row(cells: Sequence[str], widths: Sequence[int]) -> str:
    return "  ".join(cell.rjust(width) for cell, width in zip(cells, widths))
