"""A table with a row for each page view, and lists in its cells, spread out to a row for each item."""

import json
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pacerank.arrays import Flags, Ints, offsets, owners
from pacerank.files.cells import Cells, is_list, is_text, read_until_clean
from pacerank.files.frame import Frame, plain
from pacerank.files.roles import ITEM, OWN, SESSION, roles_of
from pacerank.files.source import Reading
from pacerank.plan.plan import Plan

_ROWS_LOOKED_AT = 1_000
_QUOTED = re.compile(r"""'([^']*)'|"([^"]*)"|([^\s,;]+)""")


def as_item_rows(frame: Frame, plan: Plan | None, reading: Reading) -> Frame:
    """A frame that has a row for each item already comes back as it is."""
    if not _has_page_views(frame):
        return frame
    reading.page_views = True
    return read_until_clean(frame, reading, lambda cells: _spread(cells, plan))


def holds_lists(column: Any) -> bool:
    """Whether it is a column of lists, or of text in brackets or with bars."""
    if is_list(column.type):
        return True
    return any(each.startswith("[") or "|" in each for each in _head(column))


def split(text: str) -> list[str]:
    """A cell's list.

    >>> split("[11, 12]"), split("[11 12]"), split("11|12"), split("['a b' 'c']"), split("[0,5; 1,5]")
    (['11', '12'], ['11', '12'], ['11', '12'], ['a b', 'c'], ['0,5', '1,5'])
    """
    if not (text.startswith("[") and text.endswith("]")):
        return [part.strip() for part in text.split("|")] if text else []
    inner = text[1:-1].strip()
    if "[" in inner or "\\" in inner:
        try:
            return [
                each if isinstance(each, str) else json.dumps(each) for each in json.loads(text)
            ]
        except (ValueError, RecursionError):
            pass
    if "'" in inner or '"' in inner:
        parts = _QUOTED.findall(inner)
        return [
            one or other or ("" if bare in ("None", "null") else bare) for one, other, bare in parts
        ]
    mark = next((each for each in ";|," if each in inner), None)
    return [part.strip() for part in inner.split(mark)]


def _head(column: Any) -> list[str]:
    head = column[:_ROWS_LOOKED_AT]
    head = head.cast(head.type.value_type) if pa.types.is_dictionary(head.type) else head
    return [each or "" for each in head.to_pylist()] if is_text(head.type) else []


def _has_page_views(frame: Frame) -> bool:
    header = frame.find(*ITEM)
    ids = _head(frame.table[header])
    if is_list(frame.table[header].type) or 2 * sum(e[:1] + e[-1:] == "[]" for e in ids) > sum(
        map(bool, ids)
    ):
        return True
    # An item's own id may have a bar, but then its session has other rows, and its signals no bars.
    bars = [each.count("|") for each in ids]
    others = (_head(frame.table[name]) for name in frame.table.column_names if name != header)
    sessions = frame.table[frame.find(*SESSION)][:_ROWS_LOOKED_AT].to_pylist()
    return any(bars) and (
        len(set(sessions)) == len(sessions)
        or any([each.count("|") for each in own] == bars for own in others)
    )


def _lists(cells: Cells, header: str) -> tuple[Ints, Flags, Any]:
    """The length of each row's list, whether its cell is empty, and all the values."""
    column = cells.column(header)
    if is_list(column.type):
        lengths = pc.list_value_length(column).fill_null(0).to_numpy()
        return lengths, column.is_null().to_numpy(), pc.list_flatten(column).combine_chunks()
    words = [(each or "").strip() for each in column.cast(pa.string()).to_pylist()]
    parts = list(map(split, words))
    values = pa.array([value for each in parts for value in each], pa.large_string())
    return (
        np.array(list(map(len, parts)), int),
        np.array([not each for each in words], bool),
        values,
    )


def _spread(cells: Cells, plan: Plan | None) -> Frame:
    frame = cells.frame
    id_header, session = frame.find(*ITEM) or "", frame.find(*SESSION)
    sizes, _, ids = _lists(cells, id_header)
    rows = owners(offsets(sizes))
    cut = (
        pc.equal(ids, "...").to_numpy(zero_copy_only=False)
        if is_text(ids.type)
        else np.zeros(len(ids))
    )
    cells.fault(
        np.bincount(rows, cut, len(frame)) > 0,
        lambda row: f"{id_header}: the list is cut short by ...",
    )
    own = {frame.find(*names) for names in OWN if names != ("pin",)}
    signals, attributes = _wanted(frame, plan)
    by_item, by_row = {id_header: ids}, {}
    for header in (each for each in frame.table.column_names if each != id_header):
        listed = holds_lists(frame.table[header]) and header not in own
        if not (
            header in signals
            or (listed and (plan is None or header in attributes or plain(header) == "pin"))
        ):
            page_wide = plan is None and header not in own and "." not in header
            by_row[f"context.{header}" if page_wide else header] = frame.table[header]
            continue
        lengths, empty, values = _lists(cells, header)
        unequal = (lengths != sizes) & ~empty
        if plan is None and unequal.mean() > 0.2:  # another list, such as of the items clicked
            continue

        def cause(row: int, header: str = header, lengths: Ints = lengths) -> str:
            return f"{header} has {lengths[row]} values, and {id_header} has {sizes[row]}"

        cells.fault(unequal, cause)
        places = (offsets(lengths)[:-1] - offsets(sizes)[:-1])[rows] + np.arange(len(rows))
        by_item[header] = values.take(pa.array(places, mask=(empty | unequal)[rows]))
    if pc.count_distinct(cells.column(session or "")).as_py() < len(frame):  # it names a visit
        by_row[session or ""] = pa.array(np.arange(1, len(frame) + 1))
    spread = replace(frame, table=pa.table(by_row)).take(rows)
    columns = dict(zip(spread.table.column_names, spread.table.columns)) | by_item
    return replace(spread, table=pa.table(columns))


def _wanted(frame: Frame, plan: Plan | None) -> tuple[set[str], set[str]]:
    """The headers of the plan's signals and the outcomes, and those of the plan's attributes."""
    if plan is None:
        return set(), set()
    roles = roles_of(frame, plan)
    signals = {
        header
        for name, header in (*roles.signals.items(), *roles.lists.items())
        if name in plan.signals
    }
    signals.update(roles.outcomes.values())
    return signals, {header for name, header in roles.attributes.items() if name in plan.attributes}
