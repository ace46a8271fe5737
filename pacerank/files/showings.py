"""Two things that any log of items shown may have: an item twice on a page, and a click on no item
shown.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pacerank.arrays import Ints
from pacerank.errors import InputError, quoted
from pacerank.files.cells import Cells
from pacerank.files.frame import Frame
from pacerank.files.source import Reading


def paired(first: Ints, second: Ints) -> Ints:
    """One key for each pair of codes. Each code is at least -1 and below 2**31."""
    return (first.astype(np.int64) + 1) * (int(second.max(initial=0)) + 2) + second + 1


def without_decimal_zeros(ids: Any) -> Any:
    """The ids as text, with no `.0`. In a column with empty cells, pandas writes 13 as 13.0."""
    return pc.replace_substring_regex(ids.cast(pa.large_string()), r"^(-?\d+)\.0$", r"\1")


def once_each(frame: Frame, keys: Ints, outcomes: list[str], reading: Reading) -> Frame:
    """Keep only the first of the rows that share a key, where a key stands for a page and an item.

    That row gets the largest of their `outcomes`, since the reader may have clicked any of the
    copies.
    """
    # Codes are numbered in order of first appearance.
    codes = pc.dictionary_encode(pa.array(keys)).indices.to_numpy()
    firsts = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
    if len(firsts) == len(keys):
        return frame
    table = frame.table
    for header in outcomes:
        cells = Cells(frame)
        signal = cells.signal(header)
        if cells.faults or signal.lists:
            continue  # leave a bad column as it is, so that it is reported with its line
        largest = signal.numbers[firsts]
        np.maximum.at(largest, codes, signal.numbers)
        table = table.set_column(table.column_names.index(header), header, pa.array(largest[codes]))
    reading.notes.append(
        f"An item that is twice on a page counts once. Repeats left out: {len(keys) - len(firsts):,}."
    )
    return replace(frame, table=table).take(firsts)


def report_strays(strays: int, clicks: int, item: Any, place: str, reading: Reading) -> None:
    """Report clicks on items that were not shown.

    If most clicks are such, the log was misread or is damaged, and this raises.
    """
    text = (
        f"{strays:,} of {clicks:,} clicks are on an id that was not shown, "
        f"such as {quoted(item)} at {place}"
    )
    if 2 * strays > clicks:
        raise InputError(
            f"{text}. Are the ids written alike in both places? A spreadsheet may save 13 as 1.3E+01"
        )
    reading.notes.append(f"{text}. They were left out.")
