"""Find the columns of a log of events by their usual names, and read them as codes."""

import re
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pacerank.arrays import Floats, Ints
from pacerank.files import names
from pacerank.files.cells import NOTHING, Cells
from pacerank.files.frame import Frame
from pacerank.files.lists import head_of
from pacerank.files.names import named, plain
from pacerank.files.pages import Events, joined
from pacerank.files.roles import CLICKED
from pacerank.files.showings import without_decimal_zeros
from pacerank.files.source import Reading

_NO_ID = sorted({*NOTHING, "nan", "(not set)", "undefined"})
_TRAIT = re.compile(r"(user|reader|visitor)feat|context")


@dataclass(frozen=True)
class Columns:
    """For each role in a log of events, the headers that could have it, the likeliest first."""

    items: list[str]
    times: list[str]
    readers: list[str]
    visits: list[str]
    pages: list[str]
    positions: list[str]
    events: list[str]
    clicks: list[str]  # columns of 0 and 1 that say whether the item was clicked
    traits: list[str]  # columns that describe the reader or the context

    @staticmethod
    def among(headers: list[str], reading: Reading) -> "Columns":
        given = [ours for ours, _ in reading.columns if ours in names.ITEMS]
        outcomes = [header for header in headers if header.lower().startswith("outcomes.")]
        stamps = [header for header in headers if plain(header).endswith("stamp")]
        return Columns(
            items=named(headers, [*given, *names.ITEMS]),
            times=named(headers, names.TIMES) or stamps,
            readers=named(headers, names.READERS) or list(filter(names.is_readers_id, headers)),
            visits=named(headers, names.VISITS),
            pages=named(headers, names.PAGES),
            positions=named(headers, names.POSITIONS),
            events=named(headers, names.EVENTS),
            clicks=named(headers, [CLICKED, *names.CLICK_FLAGS]) + outcomes,
            traits=[header for header in headers if _TRAIT.match(plain(header))],
        )

    @property
    def headers(self) -> list[str]:
        return [header for headers in vars(self).values() for header in headers]


def codes_of(cells: Cells, headers: list[str]) -> tuple[Ints, Any]:
    """Each row's code, or -1 if it has no id, and the ids that the codes stand for.

    They come from the first of these columns that has any id.
    """
    for header in headers:
        codes, ids = cells.encoded(header)
        distinct = pc.dictionary_encode(without_decimal_zeros(ids))
        codes = np.append(distinct.indices.to_numpy(), -1)[codes]
        ids = distinct.dictionary
        is_none = pc.is_in(pc.utf8_lower(ids), pa.array(_NO_ID)).to_numpy(zero_copy_only=False)
        codes = np.where(np.append(is_none, True)[codes], -1, codes)
        if (codes >= 0).any():
            return codes, ids
    return np.full(len(cells.frame), -1), pa.array([], pa.string())


def read_events(cells: Cells, columns: Columns, zone: tzinfo) -> Events:
    """Each row's time and codes. All its traits together get one code."""
    traits = np.full(len(cells.frame), -1)
    for header in columns.traits:
        traits = joined(traits, cells.encoded(header)[0])
    positions = np.full(len(cells.frame), -1)
    if columns.positions:
        # A position only helps to order the views, so one that is not a number is ignored.
        numbers, present, _ = Cells(cells.frame).signal(columns.positions[0])
        positions = np.where(present, np.unique(numbers, return_inverse=True)[1], -1)
    return Events(
        times=_times(cells, columns, zone),
        items=codes_of(cells, columns.items[:1])[0],
        readers=codes_of(cells, columns.readers)[0],
        visits=codes_of(cells, columns.visits)[0],
        pages=codes_of(cells, columns.pages)[0],
        positions=positions,
        traits=traits,
    )


def with_whole_times(frame: Frame, columns: Columns) -> Frame:
    """The frame with the date put before each time, if the log has those in separate columns."""
    dates = named(columns.times, ["date"])
    if not dates:
        return frame
    header = columns.times[0]
    if not any(re.match(r"\d\d?:\d\d", cell) for cell in head_of(frame.table[header])):
        return frame
    date = frame.table[dates[0]].cast(pa.string())
    times = pc.binary_join_element_wise(date, frame.table[header].cast(pa.string()), " ")
    place = frame.table.column_names.index(header)
    return replace(frame, table=frame.table.set_column(place, header, times))


def _times(cells: Cells, columns: Columns, zone: tzinfo) -> Floats:
    if not columns.times:
        return np.zeros(len(cells.frame))
    times = cells.times(columns.times[0], zone)
    cells.fault(np.isnan(times), lambda row: f"{columns.times[0]} is empty")
    return times
