"""Group into pages the rows of a log that has no usable page ids.

Such a log has a row for each event, or for each item shown.

An event's `Kind` is guessed from its name. Kinds are compared by their order, which is impression,
view, detail (a view of the item's own page), click, conversion, and other.
"""

from dataclasses import replace
from datetime import UTC
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from pacerank.arrays import Floats, Ints, offsets, owners
from pacerank.errors import InputError, quoted
from pacerank.files.cells import Cells, is_text, read_until_clean
from pacerank.files.event_columns import Columns, codes_of, read_events, with_whole_times
from pacerank.files.frame import Frame
from pacerank.files.lists import holds_lists, lists_of
from pacerank.files.names import NOT_SHOWN, Kind, kind_of, named, plain, words
from pacerank.files.pages import Events, pages_of, views_before
from pacerank.files.roles import ITEM, SESSION, TIME, roles_of
from pacerank.files.showings import once_each, paired, report_strays
from pacerank.files.source import Reading
from pacerank.plan.commitment import CLICK
from pacerank.plan.plan import Plan

# A doubtful column names the events only if more than this share of its rows are of a known kind.
_SHARE_OF_KNOWN = 0.9


class EventNames(NamedTuple):
    """The column that says what happened: each row's code, and each code's name and kind."""

    header: str
    codes: Ints
    names: list[str]
    kinds: Ints


def event_names(frame: Frame, columns: Columns, plan: Plan | None) -> EventNames | None:
    """Find the column that says what each event was, or return None.

    Its header is not proof enough: a column called `type` or `event` may well be an item's
    attribute.
    """
    cells = Cells(frame)
    has_sessions = bool(frame.find(*SESSION) and frame.find(*ITEM))
    planned = named(columns.events, [*plan.attributes, *plan.context_keys]) if plan else []
    found: dict[float, EventNames] = {}
    for header in columns.events:
        if not is_text(cells.column(header).type) or (has_sessions and header in planned):
            continue
        codes, values = cells.encoded(header)
        names = [*values.to_pylist(), ""]
        kinds = np.array([kind_of(name) for name in names])
        of_items = kinds[codes[codes_of(cells, columns.items[:1])[0] >= 0]]
        known_share = float((of_items != Kind.OTHER).mean()) if len(of_items) else 0.0
        if _are_events(of_items, header, has_sessions or bool(columns.clicks)):
            found.setdefault(known_share, EventNames(header, codes, names, kinds))
    return found[max(found)] if found else None


def _are_events(kinds: Ints, header: str, can_be_read_without: bool) -> bool:
    """Whether a column whose values are of these kinds is the one that names the events.

    More proof is needed if the log could be read without such a column.
    """
    known = kinds[kinds != Kind.OTHER]
    has_view = bool((known <= Kind.DETAIL).any())
    if not can_be_read_without or (has_view and Kind.CLICK in known):
        return len(known) > 0
    has_action = bool((known >= Kind.CLICK).any())
    is_evident = has_view or Kind.CLICK in known or "event" in plain(header)
    return has_action and is_evident and len(known) > _SHARE_OF_KNOWN * len(kinds)


def from_events(
    frame: Frame, columns: Columns, what: EventNames, plan: Plan | None, reading: Reading
) -> Frame:
    """A row for each item shown, with an outcome for clicks and for each kind of conversion.

    `what` says which event each row is. An *action* is an event that gives an outcome, and a
    *stray* is a click that no view led to.
    """
    frame = replace(frame, table=_with_column(frame.table, what.header, pa.array(what.codes)))
    frame = _one_item_a_row(frame, columns.items[0])
    has_item = codes_of(Cells(frame), columns.items[:1])[0] >= 0
    codes = frame.table[what.header].to_numpy()
    present = np.unique(codes[has_item])
    view_codes, outcome_codes = _uses(what, present, plan, frame.files[0])
    used = np.concatenate([view_codes, *outcome_codes.values()])
    is_used = has_item & np.isin(codes, used)
    frame, events = _read(frame.take(np.flatnonzero(is_used)), columns, plan, reading)
    left_out = codes[~is_used]

    codes = frame.table[what.header].to_numpy()
    is_view = np.isin(codes, view_codes)
    view_rows = np.flatnonzero(is_view)
    action_rows = np.flatnonzero(~is_view)
    views = events.take(view_rows)
    # For each action, the view that led to it, or -1 if none did.
    causes = views_before(events.take(action_rows), views)
    is_click = what.kinds[codes[action_rows]] == Kind.CLICK
    if len(strays := action_rows[is_click & (causes < 0)]):
        item = frame.table[columns.items[0]][int(strays[0])].as_py()
        report_strays(len(strays), int(is_click.sum()), item, frame.place(int(strays[0])), reading)
    if len(left_out):
        listed = _listed(what, np.unique(left_out))
        reading.notes.append(
            f"Events with no item, or of no use here, were left out: {len(left_out):,}, of {listed}."
        )

    frame = replace(frame, table=frame.table.drop_columns([what.header])).take(view_rows)
    table = frame.table
    for name, of_outcome in outcome_codes.items():
        outcome = np.zeros(len(view_rows))
        outcome[causes[np.isin(codes[action_rows], of_outcome) & (causes >= 0)]] = 1.0
        table = _with_column(table, f"outcomes.{name}", pa.array(outcome))
    return _as_pages(replace(frame, table=table), columns, views, pages_of(views), plan, reading)


def from_showings(frame: Frame, columns: Columns, plan: Plan | None, reading: Reading) -> Frame:
    """Group into pages a log in which each row is an item shown, and a column says if it was clicked."""
    frame, views = _read(frame, columns, plan, reading)
    header = columns.clicks[0]
    is_click = Cells(frame).signal(header).numbers >= 1
    if len(frame) and is_click.all():
        raise InputError(f"{frame.files[0]}: every row is a click, {NOT_SHOWN}")
    pages = pages_of(views)
    is_alone = np.bincount(pages)[pages] == 1
    if is_click.any() and is_alone[is_click].mean() > 0.5 > is_alone[~is_click].mean():
        # Most clicks are alone on their page, so they are rows of their own that follow their
        # views.
        kinds = np.array([Kind.VIEW, Kind.CLICK])
        what = EventNames(header, is_click.astype(np.int32), ["0", "1"], kinds)
        return from_events(frame, replace(columns, clicks=[]), what, plan, reading)
    return _as_pages(frame, columns, views, pages, plan, reading)


def _uses(
    what: EventNames, present: Ints, plan: Plan | None, file: str
) -> tuple[Ints, dict[str, Ints]]:
    """Split the event codes in `present` into those that show an item and those of each outcome."""
    kinds = what.kinds[present]
    # In a log with clicks, a view of an item's own page is where a click led, so it is not a
    # showing.
    showing = [Kind.IMPRESSION, Kind.VIEW] + [Kind.DETAIL] * (Kind.CLICK not in kinds)
    shown = next((kind for kind in showing if kind in kinds), None)
    if shown is None:
        raise InputError(
            f"{file}: the only events with an item are {_listed(what, present)}, {NOT_SHOWN}"
        )
    # With no clicks in the log, a deeper view than the showing stands for a click.
    is_opening = (kinds > shown) & (kinds <= Kind.DETAIL)
    clicks = present[kinds == Kind.CLICK] if Kind.CLICK in kinds else present[is_opening]
    outcomes = {CLICK: clicks} if len(clicks) else {}
    for code in np.setdiff1d(present[kinds >= Kind.CONVERSION], clicks):
        name = "_".join(words(what.names[code]))
        if what.kinds[code] == Kind.CONVERSION or (plan and named([name], plan.signals)):
            name = next(iter(named(outcomes, [name])), name)  # of several spellings, use the first
            outcomes[name] = np.append(outcomes.get(name, present[:0]), code)
    return present[kinds == shown], outcomes


def _listed(what: EventNames, codes: Ints) -> str:
    return ", ".join(quoted(what.names[code]) for code in codes[:8])


def _one_item_a_row(frame: Frame, header: str) -> Frame:
    if not holds_lists(frame.table[header]):
        return frame
    sizes, _, ids = lists_of(Cells(frame).column(header))
    frame = frame.take(owners(offsets(sizes)))
    return replace(frame, table=_with_column(frame.table, header, ids))


def _read(
    frame: Frame, columns: Columns, plan: Plan | None, reading: Reading
) -> tuple[Frame, Events]:
    def read(cells: Cells) -> tuple[Frame, Events]:
        events = read_events(cells, columns, plan.calendar.zone if plan else UTC)
        cells.fault(events.items < 0, lambda row: f"{columns.items[0]} is empty")
        return cells.frame, events

    if not (
        columns.times or columns.readers or columns.visits or columns.pages or columns.positions
    ):
        raise InputError(
            f"{frame.files[0]}: no column says which rows are one page; name one with "
            "--column session_id=THEIRS, or give --column time=THEIRS --column reader=THEIRS"
        )
    return read_until_clean(with_whole_times(frame, columns), reading, read)


def _as_pages(
    frame: Frame, columns: Columns, views: Events, pages: Ints, plan: Plan | None, reading: Reading
) -> Frame:
    """The views in order of page and position, with our own names for the columns."""
    cells = Cells(frame)
    if not (columns.readers or columns.visits or columns.pages):
        reading.notes.append(
            "No column names the reader or the page, so the views of one moment are taken for a page. "
            "--column reader=THEIRS names one."
        )
    ours = {"session_id": pa.array(pages + 1), "id": _ids(cells, columns.items[:1])}
    if columns.times:
        ours["time"] = _timestamps(views.times)
    if (views.readers >= 0).any():
        ours["reader"] = _ids(cells, columns.readers)
    headers = frame.table.column_names
    replaced = {
        *named(headers, [*SESSION, *ITEM, *TIME, "reader"]),
        *columns.items[:1],
        *columns.times[:1],
        *columns.readers,
        *columns.visits,
        *columns.pages,
    }
    if plan:
        # A column that the plan reads stays, unless one of ours has its name.
        replaced -= {*named(headers, [*plan.attributes, *plan.context_keys])} - {
            *named(headers, list(ours))
        }
    rest = {header: frame.table[header] for header in headers if header not in replaced}
    order = np.lexsort((views.times, views.positions, pages))
    frame = replace(frame, table=pa.table(ours | rest)).take(order)
    frame = _with_one_context_a_page(frame, pages[order], plan)
    outcomes = [
        header for header in rest if header in columns.clicks or header.startswith("outcomes.")
    ]
    return once_each(frame, paired(pages, views.items)[order], outcomes, reading)


def _with_one_context_a_page(frame: Frame, pages: Ints, plan: Plan | None) -> Frame:
    """The frame with the first row's context on all rows of each page.

    The pages are only our guess, so a context that changes within one is not reported as a mistake.
    """
    headers = named(frame.table.column_names, ["surface"])
    if plan:
        context = roles_of(frame, plan).context
        headers += [header for key, header in context.items() if key in plan.context_keys]
    firsts = np.searchsorted(pages, pages)
    table = frame.table
    for header in headers:
        table = _with_column(table, header, table[header].take(firsts))
    return replace(frame, table=table)


def _ids(cells: Cells, headers: list[str]) -> pa.Array:
    codes, ids = codes_of(cells, headers)
    return ids.cast(pa.string()).take(pa.array(codes, mask=codes < 0))


def _timestamps(seconds: Floats) -> pa.Array:
    return pa.array(np.round(seconds * 1e6).astype(np.int64), pa.timestamp("us", "UTC"))


def _with_column(table: pa.Table, header: str, column: Any) -> pa.Table:
    if header in table.column_names:
        return table.set_column(table.column_names.index(header), header, column)
    return table.append_column(header, column)
