"""When a column is missing, guess what kind of log the file is and which flags would read it."""

import re
import shlex
from dataclasses import replace

import pyarrow as pa
import pyarrow.parquet as pq

from pacerank.errors import InputError
from pacerank.files.frame import ANY_ID, read_frame
from pacerank.files.lists import holds_lists, mark_of_ids, split
from pacerank.files.names import EVENTS, Kind, kind_of, named, plain
from pacerank.files.roles import CLICKED, ITEM, SESSION, TIME
from pacerank.files.source import Reading, Source

_ROWS = 200  # how many of the file's first rows are looked at
# Words that suggest the column of a page view's id, the likeliest first.
_PAGE_WORDS = ("impression", "view", "request", "page", "session", "event")


def flags_for(source: Source, reading: Reading) -> str:
    """Advice to append to the message about a missing column. It may be empty."""
    try:
        head = _head(source, reading)
    except (InputError, pa.ArrowException, StopIteration):
        return ""
    lists = {
        name: _values(head[name])
        for name in head.column_names
        if holds_lists(head[name]) or mark_of_ids(head[name])
    }
    # The columns that hold lists of ids. A list with a decimal fraction holds predictions.
    ids = [
        name
        for name, values in lists.items()
        if values and not any(re.fullmatch(r"-?\d*[.,]\d+.*", value) for value in values)
    ]
    events = named(head.column_names, EVENTS)
    if not ids and any(
        kind_of(str(event)) != Kind.OTHER for header in events for event in head[header].to_pylist()
    ):
        return (
            ". This looks like a log with a row for each event: name its column of items with "
            "--column id=THEIRS"
        )
    if not ids:
        return "; --column OURS=THEIRS gives the file's own name for one"
    rest = [name for name in head.column_names if name not in lists]
    pages = (
        name
        for word in _PAGE_WORDS
        for name in rest
        if word in plain(name) and plain(name).endswith("id")
    )
    # The ids that were shown are probably the longest list that is not the reader's history.
    shown = max(
        ids, key=lambda name: ("hist" not in plain(name), len(lists[name]), "id" in plain(name))
    )
    clicks = (
        name
        for name in head.column_names
        if name != shown
        and len(ids) == len(lists)  # with lists of predictions, a log needs no clicks
        and "click" in plain(name)
        and not set(lists[shown]).isdisjoint(_values(head[name]))
    )
    guesses = (
        (SESSION, next(pages, "ITS_ID_COLUMN")),
        (ITEM, shown),
        ((CLICKED,), next(clicks, CLICKED)),
        (
            TIME,
            next((name for name in rest if _is_time(name, head[name])), "time"),
        ),
    )
    flags = [
        f"--column {shlex.quote(f'{ours[0]}={name}')}"
        for ours, name in guesses
        if plain(name) not in map(plain, ours)
    ]
    return (
        f". This looks like a log with a row for each page view: give {' '.join(flags)}, "
        "and --items FILE if a separate table describes the items"
    )


def _head(source: Source, reading: Reading) -> pa.Table:
    if source.format == "parquet":
        with source.open() as stream:
            return pa.Table.from_batches([next(pq.ParquetFile(stream).iter_batches(_ROWS))])
    lenient = replace(reading.afresh(), skip_bad_lines=True, columns=())
    text = "".join(line for line, _ in zip(source.lines(lenient), range(_ROWS)))
    return read_frame(
        [Source(source.name, text.encode())],
        [[*EVENTS, ANY_ID, "id"]],
        replace(lenient, encoding=None),
    ).table


def _values(column: pa.ChunkedArray) -> list[str]:
    cells = (cell for cell in column.to_pylist() if cell is not None)
    mark = mark_of_ids(column)
    lists = (cell if isinstance(cell, list) else split(str(cell), mark) for cell in cells)
    return [str(value) for cell in lists for value in cell]


def _is_time(name: str, column: pa.ChunkedArray) -> bool:
    """Whether a column holds dates or seconds since the epoch, and not durations or ids."""
    first = str(column[0].as_py())
    return bool(
        re.match(r"\d+[-/.]\d+[-/.]\d+", first)
        or (re.match(r"\d{9}", first) and "time" in plain(name))
    )
