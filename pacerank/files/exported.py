"""Read what `pacerank export` wrote, as a row for each item of each session."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from pacerank.files.cells import Cells, is_text
from pacerank.files.frame import Frame
from pacerank.files.roles import chooser
from pacerank.plan.commitment import BUILT_IN_SIGNALS, IMPRESSION
from pacerank.plan.plan import Plan
from pacerank.sessions.request import texts

# Text that a spreadsheet would run as a formula. An exported CSV puts an apostrophe before it. Such
# text that already begins with apostrophes gets one more, so that a reader can always take the
# first off.
FORMULA = r"'*([\s\p{Z}]*[=+\-@]|[\t\r])"
EVENTS = "events."
SLOT = "slot"
IMPRESSIONS = f"{EVENTS}{IMPRESSION}"
_ALWAYS_EXPORTED = ("page_id", "id", SLOT, "left_out", "propensity", "prices_version")
_OF_THE_REQUEST = ("time", "surface", "slots", "first_slot", "max_views", "pin")
LABELS = ("attributes.", "context.")  # the prefixes of the columns that hold labels
_SIGNALS = ("signals.", "lists.")


def is_exported(headers: Sequence[str]) -> bool:
    return all(mark in headers for mark in _ALWAYS_EXPORTED)


def exported_columns(headers: list[str], plan: Plan | None) -> list[str]:
    """The columns of an export to read. Learned values are left out: a replay learns for itself."""
    sent = [
        header
        for header in headers
        if header in _OF_THE_REQUEST or header.startswith(LABELS + _SIGNALS)
    ]
    events = [header for header in headers if header.startswith(EVENTS)]
    return [*_ALWAYS_EXPORTED, *chooser(plan)(sent), *events]


def from_exported(frame: Frame) -> Frame:
    """Turn an export into a row for each item.

    The outcomes are still raw counts of events. `with_logged_outcomes` later divides them by the
    weight of the slot and the views of the page.
    """
    columns = {"session_id": frame.table["page_id"]}
    for header in frame.table.column_names:
        column = frame.table[header]
        if header in (SLOT, IMPRESSIONS):
            columns[header] = column
        elif header.startswith(EVENTS):
            signal = header.removeprefix(EVENTS)
            # Impression and exposure depend on the slot and not the item, so they are no outcomes.
            if signal not in BUILT_IN_SIGNALS:
                columns[f"outcomes.{signal}"] = column
        elif header.startswith(LABELS) and is_text(Cells(frame).column(header).type):
            columns[header] = _as_lists(frame, header)
        elif header in ("id", "surface"):
            # A typed file, such as Parquet, has no apostrophes added.
            columns[header] = column if frame.typed else _unescaped(column)
        elif header not in _ALWAYS_EXPORTED:
            columns[header] = column
    return replace(frame, table=pa.table(columns), exported=True)


def _as_lists(frame: Frame, header: str) -> Any:
    """A column with each cell as a list, so that a bar or a bracket in a text does not split it."""
    codes, words = Cells(frame).encoded(header)
    if frame.typed:
        lists = [[word] for word in words.to_pylist()]
    else:
        lists = [_values(word) for word in _unescaped(words).to_pylist()]
    return pa.array(lists, pa.list_(pa.string())).take(pa.array(codes, mask=codes < 0))


def _values(cell: str) -> list[str]:
    if cell.startswith("[") and cell.endswith("]"):
        with suppress(ValueError, RecursionError):
            return texts(json.loads(cell))
    return [cell] if cell else []


def _unescaped(column: Any) -> Any:
    return pc.replace_substring_regex(column, f"^'({FORMULA})", r"\1")
