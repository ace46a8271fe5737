"""Read lists that are written in the cells of a table. A *bare* list has no brackets."""

import json
import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pacerank.arrays import Flags, Ints
from pacerank.files.cells import is_list, is_text

ROWS_LOOKED_AT = 1_000
BARE_MARKS = " ,;"  # The separators that a list with no brackets may have in place of "|".
_QUOTED = re.compile(r"""'([^']*)'|"([^"]*)"|([^\s,;]+)""")


def holds_lists(column: Any) -> bool:
    """Whether it is a column of lists, or of text in brackets or with bars."""
    if is_list(column.type):
        return True
    return any(cell.startswith("[") or "|" in cell for cell in head_of(column))


def mark_of_ids(column: Any) -> str | None:
    """The separator in a column of bare lists of ids, or None if it is no such column.

    It is one if most cells have several values, and every value has a digit.
    """
    cells = [cell.strip() for cell in head_of(column) if cell.strip()]
    for mark in BARE_MARKS[::-1]:
        lists = [split(cell, mark) for cell in cells]
        if 2 * sum(len(parts) > 1 for parts in lists) > len(cells) and not holds_lists(column):
            values = (value for parts in lists for value in parts)
            if all(re.fullmatch(r"[^\s:]*\d[^\s:]*", value) for value in values):
                return mark
    return None


def mark_for(column: Any, sizes: list[int]) -> str | None:
    """The separator that splits nearly all of a column's first cells into lists of these sizes, if any."""
    cells = [
        (cell.strip(), size)
        for cell, size in zip(head_of(column), sizes)
        if cell.strip() and size > 1
    ]
    for mark in BARE_MARKS[::-1] if cells and not holds_lists(column) else ():
        if sum(len(split(cell, mark)) == size for cell, size in cells) >= 0.8 * len(cells):
            return mark
    return None


def split(text: str, mark: str | None = None) -> list[str]:
    """A cell's list. With no brackets, its values are separated by `mark`, or else by bars.

    >>> split("[11, 12]"), split("[11 12]"), split("11|12"), split("['a b' 'c']"), split("[0,5; 1,5]")
    (['11', '12'], ['11', '12'], ['11', '12'], ['a b', 'c'], ['0,5', '1,5'])
    """
    if not (text.startswith("[") and text.endswith("]")):
        return [part.strip() for part in text.split((mark or "|").strip() or None)] if text else []
    inner = text[1:-1].strip()
    if "[" in inner or "\\" in inner:
        try:
            return [
                value if isinstance(value, str) else json.dumps(value) for value in json.loads(text)
            ]
        except (ValueError, RecursionError):
            pass
    if "'" in inner or '"' in inner:
        parts = _QUOTED.findall(inner)
        return [
            one or other or ("" if bare in ("None", "null") else bare) for one, other, bare in parts
        ]
    mark = next((mark for mark in ";|," if mark in inner), None)
    return [part.strip() for part in inner.split(mark)]


def head_of(column: Any) -> list[str]:
    """The first cells of a column of text. A column of any other type gives none."""
    head = column[:ROWS_LOOKED_AT]
    head = head.cast(head.type.value_type) if pa.types.is_dictionary(head.type) else head
    return [cell or "" for cell in head.to_pylist()] if is_text(head.type) else []


def lists_of(column: Any, mark: str | None = None) -> tuple[Ints, Flags, Any]:
    """The length of each row's list, whether its cell is empty, and all the values."""
    if is_list(column.type):
        lengths = pc.list_value_length(column).fill_null(0).to_numpy()
        return lengths, column.is_null().to_numpy(), pc.list_flatten(column).combine_chunks()
    words = [(cell or "").strip() for cell in column.cast(pa.string()).to_pylist()]
    parts = [split(word, mark) for word in words]
    values = pa.array([value for part in parts for value in part], pa.large_string())
    return (
        np.array(list(map(len, parts)), int),
        np.array([not word for word in words], bool),
        values,
    )
