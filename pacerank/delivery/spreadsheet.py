"""Rows as CSV that a spreadsheet opens safely."""

import csv
import io
from codecs import BOM_UTF8
from collections.abc import Iterable, Sequence

from msgspec import Struct
from msgspec.structs import astuple

_FORMULA_MARKS = ("=", "+", "-", "@")
_MONEY = ("amount", "total")  # the columns whose text is a number that may be negative


def as_csv(rows: Iterable[Struct], header: type[Struct] | None = None) -> str:
    return table_csv(header.__struct_fields__ if header else (), map(astuple, rows))


def table_csv(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """The rows as CSV, under a header if there are any `columns`."""
    text = io.StringIO()
    writer = csv.writer(text)
    if columns:
        writer.writerow(columns)
    money = [place for place, column in enumerate(columns) if column in _MONEY]
    for row in rows:
        cells = [_cell(value) for value in row]
        for place in money:
            cells[place] = row[place]
        writer.writerow(cells)
    return text.getvalue()


def for_excel(text: bytes) -> bytes:
    """Add a byte order mark, without which Excel reads UTF-8 in the computer's own code page."""
    return BOM_UTF8 + text


def _cell(value: object) -> object:
    """An apostrophe keeps a spreadsheet from running a user's text as a formula."""
    if isinstance(value, str) and (value.lstrip()[:1] in _FORMULA_MARKS or value[:1] in "\t\r"):
        return f"'{value}" if value else value
    return value
