"""Tell what the rows of a table stand for, and turn them into a row for each item of each session."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pacerank.errors import InputError
from pacerank.files import names
from pacerank.files.cells import Cells
from pacerank.files.column_advice import flags_for
from pacerank.files.event_columns import Columns
from pacerank.files.event_rows import event_names, from_events, from_showings
from pacerank.files.exported import exported_columns, from_exported, is_exported
from pacerank.files.flags import flag_headers, holds_flags, with_flags_as_outcomes
from pacerank.files.frame import Frame, NoColumnError, read_frame
from pacerank.files.lists import holds_lists, mark_of_ids
from pacerank.files.names import NOT_SHOWN, named
from pacerank.files.page_views import as_item_rows
from pacerank.files.roles import ITEM, SESSION, chooser
from pacerank.files.showings import paired
from pacerank.files.source import Reading, Source
from pacerank.plan.plan import Plan

# A table's header must have one name from `_ANY_PAGE` and one from `_ANY_ITEM`.
_ANY_PAGE = (
    *SESSION,
    *names.PAGES,
    *names.VISITS,
    *names.READERS,
    *names.TIMES,
    *names.POSITIONS,
    *names.EVENTS,
)
_MIND_SHOWN = "impressions"  # the column of the MIND news dataset that lists the items shown
_ANY_ITEM = (*ITEM, *names.ITEMS, _MIND_SHOWN)


def read_layout(files: Sequence[Source], plan: Plan | None, reading: Reading) -> Frame:
    """Read a table of any known layout, as a row for each item of each session."""
    try:
        frame = _read_any(files, plan, reading)
    except NoColumnError:
        return _of_sessions(_read_sessions(files, plan, reading), plan, reading)
    if is_exported(frame.table.column_names):
        return from_exported(frame)
    frame = _with_minds_names(frame)
    columns = Columns.among(frame.table.column_names, reading)
    if columns.items and (what := event_names(frame, columns, plan)):
        return with_flags_as_outcomes(from_events(frame, columns, what, plan, reading), plan)
    if _has_sessions(frame.table.column_names):
        columns = replace(columns, items=named(frame.table.column_names, ITEM))
        if not _shows_items_again(frame, columns):
            return _of_sessions(frame, plan, reading)
    if not len(frame):
        raise InputError(f"{files[0].name}: no rows")
    if not columns.items or _lists_items(frame, columns):
        return _of_sessions(_read_sessions(files, plan, reading), plan, reading)
    if columns.clicks:
        return with_flags_as_outcomes(from_showings(frame, columns, plan, reading), plan)
    if columns.pages or not (columns.readers or columns.times):
        return _of_sessions(_read_sessions(files, plan, reading), plan, reading)
    raise InputError(
        f'{files[0].name}: no column "session_id", and none that tells views from clicks, {NOT_SHOWN}. '
        "--column session_id=THEIRS, event=THEIRS or clicked=THEIRS names such a column"
    )


def _of_sessions(frame: Frame, plan: Plan | None, reading: Reading) -> Frame:
    """Turn a table whose rows name their sessions into a row for each item, with its outcomes."""
    return with_flags_as_outcomes(as_item_rows(frame, plan, reading), plan)


def _has_sessions(headers: list[str]) -> bool:
    return bool(named(headers, SESSION) and named(headers, ITEM))


def _lists_items(frame: Frame, columns: Columns) -> bool:
    """Whether a cell of the items' column holds a list of ids, and not just one."""
    ids = frame.table[columns.items[0]]
    return bool(holds_lists(ids) or mark_of_ids(ids))


def _shows_items_again(frame: Frame, columns: Columns) -> bool:
    """Whether a log with a column of clicks has an item twice in one session.

    Its "session" is then probably a visit of many pages.
    """
    if (
        not columns.clicks
        or _lists_items(frame, columns)
        or not holds_flags(frame, columns.clicks[0])
    ):
        return False
    cells = Cells(frame)
    sessions, items = (cells.encoded(frame.find(*names) or "")[0] for names in (SESSION, ITEM))
    keys = np.sort(paired(sessions, items))
    return bool((keys[1:] == keys[:-1]).any())


def _read_any(files: Sequence[Source], plan: Plan | None, reading: Reading) -> Frame:
    """Read the columns that any layout may need, before it is known which layout the table has."""

    def choose(headers: list[str]) -> list[str]:
        if is_exported(headers):
            return exported_columns(headers, plan)
        columns = Columns.among(headers, reading)
        chosen = [*chooser(plan)(headers), *flag_headers(headers, plan).values()]
        learns = plan is not None and plan.learn and columns.clicks
        if columns.events or learns or not _has_sessions(headers):
            chosen += columns.headers + named(headers, [_MIND_SHOWN])
        return chosen

    return read_frame(files, (_ANY_PAGE, _ANY_ITEM), reading, choose)


def _read_sessions(files: Sequence[Source], plan: Plan | None, reading: Reading) -> Frame:
    """Read a table that fits no other layout. An error says which of our columns it lacks."""
    try:
        return read_frame(files, (SESSION, ITEM), reading, chooser(plan))
    except NoColumnError as error:
        raise InputError(f"{error}{flags_for(files[0], reading)}") from None


def _with_minds_names(frame: Frame) -> Frame:
    """Give our names to the columns of MIND's behaviours, if they were saved with a header."""
    headers = frame.table.column_names
    ours = {"impression_id": "session_id", "user_id": "reader", _MIND_SHOWN: "id"}
    theirs = named(headers, list(ours))
    if len(theirs) != len(ours) or named(headers, [*ours.values(), *names.ITEMS]):
        return frame
    # MIND puts spaces between the ids in a cell.
    if mark_of_ids(frame.table[theirs[-1]]) != " ":
        return frame
    renamed = dict(zip(theirs, ours.values()))
    return replace(
        frame, table=frame.table.rename_columns([renamed.get(header, header) for header in headers])
    )
