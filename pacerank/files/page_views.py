"""A table with a row for each page view, and lists in its cells, spread out to a row for each item."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pacerank.arrays import Ints, offsets, owners
from pacerank.files.cells import NOTHING, Cells, is_list, is_text, read_until_clean
from pacerank.files.flags import flag_headers, with_flags_as_outcomes
from pacerank.files.frame import Frame
from pacerank.files.lists import (
    BARE_MARKS,
    ROWS_LOOKED_AT,
    head_of,
    holds_lists,
    lists_of,
    mark_for,
    mark_of_ids,
    split,
)
from pacerank.files.names import plain
from pacerank.files.roles import CLICKED, ITEM, RESERVED, SESSION, roles_of
from pacerank.files.showings import once_each, paired, report_strays, without_decimal_zeros
from pacerank.files.source import Reading
from pacerank.plan.commitment import CLICK
from pacerank.plan.plan import Plan

# Values that mean "no click", unless an item that was shown has that id.
_NO_CLICK = sorted({*NOTHING, "nan", "false", "0", "-1", "-"})


def as_item_rows(frame: Frame, plan: Plan | None, reading: Reading) -> Frame:
    """Spread page views out to a row for each item. Any other frame comes back as it is."""
    if not _has_page_views(frame):
        return frame
    reading.page_views = True
    notes_before = len(reading.notes)

    def spread(cells: Cells) -> Frame:
        del reading.notes[notes_before:]  # drop the notes of an earlier try that met bad rows
        return _spread(cells, plan, reading)

    return read_until_clean(frame, reading, spread)


def _has_page_views(frame: Frame) -> bool:
    """Whether the column of items holds a list of ids in each row, and not a single id."""
    header = frame.find(*ITEM)
    ids = head_of(frame.table[header])
    in_brackets = sum(cell[:1] + cell[-1:] == "[]" for cell in ids)
    if is_list(frame.table[header].type) or 2 * in_brackets > sum(map(bool, ids)):
        return True
    # A `|` may be part of a single item's id. The cells are taken for lists only if each session
    # has one row, or another column has lists of the same lengths, or their lengths vary much.
    mark = _mark_of(frame)
    sizes = [len(split(cell, mark)) for cell in ids]
    others = (head_of(frame.table[name]) for name in frame.table.column_names if name != header)
    sessions = frame.table[frame.find(*SESSION)][:ROWS_LOOKED_AT].to_pylist()
    return max(sizes, default=0) > 1 and (
        len(set(sessions)) == len(sessions)
        or any([len(split(cell, mark)) for cell in cells] == sizes for cells in others)
        or (mark is not None and len(set(sizes)) > 3)
    )


def _mark_of(frame: Frame) -> str | None:
    """The separator between the ids in a list with no brackets, or None.

    Words with no digits are taken for ids if another column has just as many numbers in each row.
    """
    ids = frame.table[frame.find(*ITEM)]
    if (mark := mark_of_ids(ids)) or holds_lists(ids):
        return mark
    sizes = [len(cell.split()) for cell in head_of(ids)]
    others = (column for column in frame.table.columns if mark_of_ids(column) == " ")
    return (
        " "
        if any([len(cell.split()) for cell in head_of(other)] == sizes for other in others)
        else None
    )


def _labelled(ids: Any) -> tuple[Any, Any]:
    """Split MIND's ids into ids and clicks: `N7-1` was clicked, and `N7-0` was not.

    For ids with no such endings, the clicks are None.
    """
    marks = pc.utf8_slice_codeunits(ids, -2)
    if not (
        pc.all(pc.is_in(marks, pa.array(["-0", "-1"]))).as_py()
        and pc.any(pc.equal(marks, "-0")).as_py()
    ):
        return ids, None
    return pc.utf8_slice_codeunits(ids, 0, -2), pc.equal(marks, "-1").cast(pa.float64())


def _clicked(all_cells: Cells, header: str, ids: Any, sizes: Ints, reading: Reading) -> Any:
    """For each item, 1 if it was clicked and else 0.

    A row's cell in this column lists either the clicked ids, or a 0 or 1 for each of the row's
    items.
    """
    column = all_cells.column(header)
    cells = head_of(column)
    mark = next(
        (
            separator
            for separator in BARE_MARKS[::-1]
            if any(separator in cell.strip() for cell in cells)
        ),
        None,
    )
    lengths, empty, values = lists_of(column, None if holds_lists(column) else mark)
    shown = without_decimal_zeros(ids)
    listed = without_decimal_zeros(values)
    # The two words for a click have the odd indexes.
    flags = pc.index_in(pc.utf8_lower(listed), pa.array(["0", "1", "false", "true"]))
    if (
        len(listed)
        and not flags.null_count
        and (lengths == sizes)[~empty].all()
        and sizes[~empty].max() > 1
    ):
        outcomes = np.zeros(len(ids))
        outcomes[np.repeat(~empty, sizes)] = flags.to_numpy() % 2
        return pa.array(outcomes)
    known = pc.unique(shown)
    # Each pair of a row and an id becomes one integer, so that pairs can be looked up at once.
    items, clicks = (
        owners(offsets(counts)).astype(np.int64) * (len(known) + 1)
        + pc.index_in(item_ids, known).fill_null(len(known)).to_numpy()
        for item_ids, counts in ((shown, sizes), (listed, lengths))
    )
    is_found = np.isin(clicks, items)
    is_nothing = pc.is_in(pc.utf8_lower(listed.fill_null("")), pa.array(_NO_CLICK))
    # A stray is a clicked id that is not among its row's items.
    strays = np.flatnonzero(~is_found & ~is_nothing.to_numpy(zero_copy_only=False))
    if len(strays):
        place = all_cells.frame.place(int(owners(offsets(lengths))[strays[0]]))
        count = len(strays) + int(is_found.sum())
        report_strays(len(strays), count, listed[strays[0]].as_py(), place, reading)
    return pa.array(np.isin(items, clicks).astype(float))


def _spread(cells: Cells, plan: Plan | None, reading: Reading) -> Frame:
    """Make a row for each id in each page's list. Other lists are split alike, and the rest repeated."""
    frame = cells.frame
    id_header = frame.find(*ITEM) or ""
    session = frame.find(*SESSION)
    mark = _mark_of(frame)
    sizes, _, ids = lists_of(cells.column(id_header), mark)
    ids, labels = _labelled(ids) if mark == " " else (ids, None)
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
    reserved = {frame.find(*names) for names in RESERVED if names != ("pin",)}
    signals, attributes = _wanted(frame, plan)
    by_item = {id_header: ids}
    by_row = {}
    clicked = frame.find(CLICKED)
    if clicked and (plan is None or clicked in roles_of(frame, plan).outcomes.values()):
        by_item[clicked] = _clicked(cells, clicked, ids, sizes, reading)
    elif labels is not None:
        by_item[f"outcomes.{CLICK}"] = labels
    for header in frame.table.column_names:
        if header in by_item:
            continue
        # `bare` is the separator if the column holds lists without brackets.
        bare = mark_for(frame.table[header], sizes[:ROWS_LOOKED_AT].tolist())
        listed = (bare or holds_lists(frame.table[header])) and header not in reserved
        if not (
            header in signals
            or (listed and (plan is None or header in attributes or plain(header) == "pin"))
        ):
            page_wide = plan is None and header not in reserved and "." not in header
            by_row[f"context.{header}" if page_wide else header] = frame.table[header]
            continue
        lengths, empty, values = lists_of(
            cells.column(header), bare or (mark if header in signals and not listed else None)
        )
        unequal = (lengths != sizes) & ~empty
        # If its length often differs from the ids', it lists something else, such as the clicks.
        if plan is None and unequal.mean() > 0.2:
            continue

        def cause(row: int, header: str = header, lengths: Ints = lengths) -> str:
            return f"{header} has {lengths[row]} values, and {id_header} has {sizes[row]}"

        cells.fault(unequal, cause)
        places = (offsets(lengths)[:-1] - offsets(sizes)[:-1])[rows] + np.arange(len(rows))
        by_item[header] = values.take(pa.array(places, mask=(empty | unequal)[rows]))
    # If a session's id repeats, it names a visit and not a page, so the rows are numbered instead.
    if pc.count_distinct(cells.column(session or "")).as_py() < len(frame):
        by_row[session or ""] = pa.array(np.arange(1, len(frame) + 1))
    spread = replace(frame, table=pa.table(by_row)).take(rows)
    columns = dict(zip(spread.table.column_names, spread.table.columns)) | by_item
    items = pc.dictionary_encode(ids).indices.fill_null(-1).to_numpy()
    spread = with_flags_as_outcomes(replace(spread, table=pa.table(columns)), plan)
    outcomes = [
        header for header in spread.table.column_names if header.lower().startswith("outcomes.")
    ]
    outcomes += [clicked] if clicked in by_item else []
    return once_each(spread, paired(rows, items), outcomes, reading)


def _wanted(frame: Frame, plan: Plan | None) -> tuple[set[str], set[str]]:
    """Two sets of headers: those of the plan's signals and outcomes, and those that may describe an
    item.
    """
    if plan is None:
        return set(), set()
    roles = roles_of(frame, plan)
    signals = {
        header
        for name, header in (*roles.signals.items(), *roles.lists.items())
        if name in plan.signals
    }
    signals.update(roles.outcomes.values())
    attributes = {header for name, header in roles.attributes.items() if name in plan.attributes}
    return signals, attributes | {*flag_headers(frame.table.column_names, plan).values()}
