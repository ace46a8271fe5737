"""The history as CSV that a spreadsheet opens safely."""

import csv
import io
from collections.abc import Iterable

from msgspec.structs import astuple

from pacerank.delivery.history_rows import HistoryRow

_FORMULA_MARKS = ("=", "+", "-", "@")


def history_csv(rows: Iterable[HistoryRow], header: bool = True) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerows([HistoryRow.__struct_fields__] * header)
    writer.writerows(map(_cell, astuple(row)) for row in rows)
    return text.getvalue()


def _cell(value: object) -> object:
    """An apostrophe keeps a spreadsheet from running a user's text as a formula."""
    if isinstance(value, str) and (value.lstrip()[:1] in _FORMULA_MARKS or value[:1] in "\t\r"):
        return f"'{value}" if value else value
    return value
