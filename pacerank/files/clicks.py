"""Read a click log, which has a row for each item shown, or for several showings with a count."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from pacerank.arrays import Flags, Floats, Ints
from pacerank.errors import InputError
from pacerank.files.cells import NOTHING, Cells, read_until_clean
from pacerank.files.frame import Frame, read_frame
from pacerank.files.names import ITEMS, PAGES, READERS, VISITS
from pacerank.files.source import Reading, sources
from pacerank.sessions.request import MOST_ITEMS

SLOT = ("slot", "position", "rank", "pos")
_LOGGED_CLICKS = "events.click"
_LOGGED_PREDICTION = "signals.click"
_OF_A_PAGE_LOG = ("page_id", "id", "slot", "propensity", _LOGGED_CLICKS)
CLICKED = ("clicked", "clicks", "is_click", "click", _LOGGED_CLICKS)
PREDICTION = ("prediction", "predicted", "predicted_click", "predicted_ctr", "pctr", "click")
IMPRESSIONS = ("impressions", "views")


class Clicks(NamedTuple):
    """A click log as arrays by row. `slots` count from 1, and `predictions` are each item's chance
    of a click in the first slot.

    Rows with the same code in `readers` are of one reader, or failing that of one visit or page.
    Rows with the same code in `items` are of one item. A page log also tells which rows were
    `shuffled`, that is, given their slot at random. `counted_from_zero` says that the file had a
    slot 0, so 1 was added to all its slots.
    """

    slots: Ints
    clicks: Floats
    impressions: Floats
    predictions: Floats | None
    counted_from_zero: bool
    readers: Ints | None = None
    items: Ints | None = None
    shuffled: Flags | None = None
    surfaces: Ints | None = None  # indices into `surface_names`
    surface_names: tuple[str, ...] = ()  # the plan's own page has an empty name

    def take(self, rows: Flags) -> "Clicks":
        columns = self._asdict().items()
        arrays: dict[str, Any] = {
            name: column[rows] for name, column in columns if isinstance(column, np.ndarray)
        }
        return self._replace(**arrays)


def read_clicks(path: str, reading: Reading) -> Clicks:
    frame = read_frame(sources(path), (SLOT, CLICKED), reading, _wanted)
    read = _logged_clicks if _is_page_log(frame.table.column_names) else _clicks
    log = read_until_clean(frame, reading, read)
    if not len(log.slots):
        raise InputError(f"{path}: no rows")
    return log


def _is_page_log(headers: list[str]) -> bool:
    return all(header in headers for header in _OF_A_PAGE_LOG)


def _wanted(headers: list[str]) -> list[str]:
    """The columns to read. A page log has many that are not needed."""
    if not _is_page_log(headers):
        return headers
    return [
        header for header in headers if header in (*_OF_A_PAGE_LOG, _LOGGED_PREDICTION, "surface")
    ]


def _logged_clicks(cells: Cells) -> Clicks:
    """Read the clicks of an exported page log. A row of a cached page may have several."""
    frame = cells.frame
    # The two numbers are the least value allowed, and what an empty cell gives.
    slots = cells.whole_numbers("slot", 1, 0)
    cells.fault(slots > MOST_ITEMS, lambda row: "slot is too large")
    is_shown = slots > 0
    clicks, has_clicks, _ = cells.signal(_LOGGED_CLICKS)
    # A propensity is the chance that the item had of getting this slot.
    chances, has_chance, _ = cells.signal("propensity")
    predictions = None
    if frame.find(_LOGGED_PREDICTION):
        numbers, present, lists = cells.signal(_LOGGED_PREDICTION)
        if lists is None and (present & (numbers >= 0))[is_shown].all():
            predictions = numbers
    surfaces = np.zeros(len(frame), int)
    names = [""]
    if frame.find("surface"):
        codes, found = cells.ids("surface")
        named = np.array([*found.fill_null("").to_pylist(), ""])  # the last is for the code -1
        distinct, places = np.unique(named, return_inverse=True)
        surfaces = places[codes]
        names = distinct.tolist()
    return Clicks(
        slots,
        np.where(has_clicks, np.maximum(0.0, clicks), 0.0),
        np.ones(len(frame)),
        predictions,
        counted_from_zero=False,
        readers=_groups(cells, [("page_id",)]),
        items=_groups(cells, [("id",)]),
        shuffled=has_chance & (chances < 1),
        surfaces=surfaces,
        surface_names=tuple(names),
    ).take(is_shown)


def _groups(cells: Cells, kinds: list[tuple[str, ...]]) -> Ints | None:
    """A group code for each row, from the first of these `kinds` of id that the row has.

    A row with no id is a group by itself.
    """
    headers = [header for names in kinds if (header := _id_column(cells.frame, names))]
    if not headers:
        return None
    groups = np.arange(len(cells.frame))
    for header in reversed(headers):
        codes, ids = cells.ids(header)
        is_an_id = np.array(
            [*((word or "").lower() not in NOTHING for word in ids.to_pylist()), False]
        )
        groups = np.where(is_an_id[codes], groups.max(initial=0) + 1 + codes, groups)
    return np.asarray(np.unique(groups, return_inverse=True)[1])


def _id_column(frame: Frame, names: tuple[str, ...]) -> str | None:
    header = frame.find(*names)
    return header if header and not pa.types.is_nested(frame.table[header].type) else None


def _clicks(cells: Cells) -> Clicks:
    frame = cells.frame
    slot = frame.find(*SLOT) or ""
    clicked = frame.find(*CLICKED) or ""
    slots = cells.whole_numbers(slot, 0, -1)
    cells.fault((slots < 0) | (slots > MOST_ITEMS), lambda row: f"{slot} is empty, or too large")
    shown = frame.find(*IMPRESSIONS)
    impressions = cells.whole_numbers(shown, 0, 0).astype(float) if shown else np.ones(len(frame))
    clicks = cells.whole_numbers(clicked, 0, 0).astype(float)
    cells.fault(clicks > impressions, lambda row: f"{clicked}: more clicks than impressions")
    predictions = None
    if (predicted := frame.find(*PREDICTION)) and predicted != clicked:
        predictions, present, _ = cells.signal(predicted)
        cells.fault(~present | (predictions < 0), lambda row: f"{predicted} is empty, or negative")
    from_zero = bool((slots == 0).any())
    readers = _groups(cells, [READERS, VISITS, PAGES])
    items = _groups(cells, [ITEMS])
    return Clicks(slots + from_zero, clicks, impressions, predictions, from_zero, readers, items)
