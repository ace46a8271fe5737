"""Read CSV, Parquet or flat JSON into a `Frame`: rows under a header, each with its place in a file."""

import csv
import io
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice, pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pacerank.arrays import Ints, offsets
from pacerank.errors import InputError, did_you_mean, quoted
from pacerank.files.json_lines import records
from pacerank.files.mind import as_behaviours, as_news
from pacerank.files.names import plain
from pacerank.files.nested import flat_rows, flat_table, is_nested
from pacerank.files.source import Reading, Source
from pacerank.sessions.request import decode

_DELIMITERS = ",;\t|"
_LINES_BEFORE_HEADER = 50
_ROWS_AT_A_TIME = 50_000
ANY_ID = "*id"  # a name that matches the first header that ends in "id"

# Each requirement is a column's name, followed by the other names that it goes by.
Required = Sequence[Sequence[str]]
# Given all the headers, it returns those of the columns to read.
Chooser = Callable[[list[str]], Collection[str]]


@dataclass(frozen=True)
class Frame:
    """An Arrow table that remembers where its rows came from, for messages.

    `places[r]` is the line of row r in its file. The rows of `files[f]` begin at `file_starts[f]`.
    With no `places`, a message counts the rows of the file.
    """

    table: Any
    files: list[str]
    file_starts: Ints
    places: Ints | None = None
    delimiter: str = ","
    by_row: bool = False  # whether `places` are numbers of rows and not of lines
    typed: bool = False  # whether its file's format tells text from numbers
    origins: Ints | None = None  # after `take`, each row's number in the frame as it was first read
    exported: bool = False  # whether it is a page log, which has outcomes only for shown items

    def __len__(self) -> int:
        return int(self.table.num_rows)

    def find(self, *names: str) -> str | None:
        """The header of the first of these columns that the frame has."""
        return find_header(self.table.column_names, names)

    def place(self, row: int) -> str:
        """Where a row came from, as a message writes it: the file, and the line or the row."""
        row = row if self.origins is None else int(self.origins[row])
        file = int(np.searchsorted(self.file_starts, row, side="right")) - 1
        if self.places is None:
            return f"{self.files[file]}: row {row - self.file_starts[file] + 1}"
        return f"{self.files[file]}:{' row ' * self.by_row}{self.places[row]}"

    def without(self, rows: Ints) -> "Frame":
        return self.take(np.delete(np.arange(len(self)), rows))

    def take(self, rows: Ints) -> "Frame":
        """These rows, which may be in any order and may repeat."""
        origins = rows if self.origins is None else self.origins[rows]
        return replace(self, table=self.table.take(rows), origins=origins)


class NoColumnError(InputError):
    """A table lacks a column that is required."""


def find_header(headers: Sequence[str], names: Sequence[str]) -> str | None:
    for name in names:
        if name == ANY_ID:
            return next((header for header in headers if plain(header).endswith("id")), None)
        if name in headers:
            return name
        alike = [header for header in headers if plain(header) == (plain(name) or name)]
        if len(alike) > 1:
            raise InputError(f"{' and '.join(map(quoted, alike))} both name the column {name}")
        if alike:
            return alike[0]
    return None


def read_frame(
    files: Sequence[Source], required: Required, reading: Reading, choose: Chooser = list
) -> Frame:
    """Read the columns that `choose` picks, given all the headers."""
    readers = {"parquet": _parquet, "delimited": _delimited, "json": _flat_json}
    given = [
        [*(theirs for ours, theirs in reading.columns if ours in names), *names]
        for names in required
    ]

    def renamed(headers: list[str]) -> dict[str, str]:
        """Map each of the file's headers to our name for it.

        If `--column` gives our name to one column, another that already has that name is dropped.
        """
        reading.headers.update(headers)
        found = {
            ours: header
            for ours, theirs in reading.columns[::-1]
            if (header := find_header(headers, [theirs]))
        }
        rest = {header: header for header in headers if plain(header) not in map(plain, found)}
        return rest | {header: ours for ours, header in found.items()}

    def chosen(headers: list[str]) -> list[str]:
        names = renamed(headers)
        wanted = {*choose(list(names.values()))}
        return [header for header, ours in names.items() if ours in wanted]

    frames = []
    for file in files:
        frame = readers[file.format](file, given, reading, chosen)
        names = [*map(renamed(frame.table.column_names).get, frame.table.column_names)]
        frames.append(frame := replace(frame, table=frame.table.rename_columns(names)))
        for accepted, sought in zip(required, given):
            if not frame.find(*accepted):
                hint = did_you_mean(sought[0], reading.headers)
                raise NoColumnError(f"{file.name}: no column {quoted(sought[0])}{hint}")
    if len(frames) == 1:
        return frames[0]
    spelling: dict[str, str] = {}
    tables = [
        frame.table.rename_columns(
            [spelling.setdefault(plain(name), name) for name in frame.table.column_names]
        )
        for frame in frames
    ]
    try:
        table = pa.concat_tables(tables, promote_options="permissive")
    except pa.ArrowException as error:
        raise InputError(f"{files[0].name}: the files' columns differ: {error}") from None
    lines = [frame.places for frame in frames if frame.places is not None]
    places = np.concatenate(lines) if len(lines) == len(frames) else None
    starts = offsets([len(frame) for frame in frames])
    typed = all(frame.typed for frame in frames)
    return Frame(
        table, [file.name for file in files], starts, places, frames[0].delimiter, typed=typed
    )


def _parquet(source: Source, required: Required, reading: Reading, choose: Chooser) -> Frame:
    with source.open() as stream:
        plain_file = source.data is None and isinstance(stream, io.BufferedReader)
        data = source.name if plain_file else pa.py_buffer(stream.read())
        try:
            schema = pq.read_schema(data)
            if is_nested(schema):
                table, rows = flat_table(pq.read_table(data, partitioning=None))
                table = table.select(
                    sorted(choose(table.column_names), key=table.column_names.index)
                )
                return Frame(
                    table, [source.name], offsets([len(rows)]), rows + 1, by_row=True, typed=True
                )
            headers = schema.names
            texts = [column.name for column in schema if pa.types.is_string(column.type)]
            wanted = sorted(choose(headers), key=headers.index)
            table = pq.read_table(data, columns=wanted, read_dictionary=texts, partitioning=None)
        except pa.ArrowException as error:
            raise InputError(f"{source.name}: not a whole Parquet file: {error}") from None
    return Frame(table, [source.name], offsets([table.num_rows]), typed=True)


def _flat_json(source: Source, required: Required, reading: Reading, choose: Chooser) -> Frame:
    rows = []
    places = []
    for place, text in records(source, reading):
        try:
            flat = flat_rows(decode(text, dict[str, Any]))
            rows += flat
            places += [int(place.rpartition(":")[2])] * len(flat)
        except InputError as error:
            reading.bad(place, error)
    headers = choose(list(dict.fromkeys(chain.from_iterable(rows))))
    columns = {
        header: ["" if row.get(header) is None else str(row[header]) for row in rows]
        for header in headers
    }
    return Frame(pa.table(columns), [source.name], offsets([len(rows)]), np.array(places))


def _delimited(source: Source, required: Required, reading: Reading, choose: Chooser) -> Frame:
    lines = source.lines(reading)
    known, lines = as_news(lines) if ANY_ID in required[0] else as_behaviours(lines, reading)
    header, delimiter, above = (known, "\t", 0) if known else _header(source.name, lines, required)
    if delimiter == "\t":
        lines = _with_stray_quotes_escaped(lines, len(header))
    named = [name for name in header if name]
    if len(set(named)) < len(named):
        twice = max(named, key=named.count)
        raise InputError(f"{source.name}:{above}: the column {quoted(twice)} is there twice")
    wanted = {name: header.index(name) for name in sorted(choose(named), key=named.index)}
    rows = _rows(source.name, lines, header, delimiter, above, reading)
    chunks: dict[str, list[Any]] = {name: [] for name in wanted}
    places: list[int] = []
    while batch := list(islice(rows, _ROWS_AT_A_TIME)):
        places += [line for line, _ in batch]
        for name, index in wanted.items():
            chunks[name].append(pa.array([cells[index].strip() for _, cells in batch], pa.string()))
    table = pa.table({name: pa.chunked_array(parts, pa.string()) for name, parts in chunks.items()})
    return Frame(table, [source.name], offsets([len(places)]), np.array(places), delimiter)


def _header(name: str, lines: Iterator[str], required: Required) -> tuple[list[str], str, int]:
    """The first line that has the required columns, its delimiter, and its number."""
    # For the error, the line that came nearest: how many of the columns it has, its number negated,
    # and the first column that it lacks.
    nearest = (0, 0, required[0][0])
    for number, line in enumerate(islice(lines, _LINES_BEFORE_HEADER), 1):
        for delimiter in _DELIMITERS:
            text = line[:100_000].replace("\0", "")
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
            found = {plain(cell) for cell in cells}
            found |= {"id" for name in found if name.endswith("id") and ANY_ID in required[0]}
            missing = [names[0] for names in required if found.isdisjoint(map(plain, names))]
            if not missing:
                return [cell.strip().lstrip("# ") for cell in cells], delimiter, number
            nearest = max(nearest, (len(required) - len(missing), -number, missing[0]))
    needs = " and ".join(names[0] for names in required)
    place = f"{name}:{-nearest[1] or 1}"
    raise NoColumnError(
        f"{place}: no column {quoted(nearest[2])}; a table needs a header with {needs}"
    )


def _with_stray_quotes_escaped(lines: Iterator[str], width: int) -> Iterator[str]:
    """Escape the quotation marks that are only text in tab-separated lines.

    Most programs write such cells with no quoting. So on a line with the right number of tabs, a
    mark is taken as text, unless reading it as quoting gives exactly the right cells, or it opens a
    cell that goes on in the next line.
    """
    for line, following in pairwise(chain(lines, ["\t" * (width - 1)])):
        if '"' in line and line.count("\t") == width - 1:
            try:
                is_text = len(next(csv.reader([line], delimiter="\t", strict=True))) != width
            except csv.Error as error:
                goes_on = "end of data" in str(error) and following.count("\t") != width - 1
                is_text = not goes_on
            if is_text:
                cells = (cell.replace('"', '""') for cell in line.rstrip("\n").split("\t"))
                line = "\t".join(f'"{cell}"' for cell in cells) + "\n"
        yield line


def _rows(
    name: str, lines: Iterator[str], header: list[str], delimiter: str, above: int, reading: Reading
) -> Iterator[tuple[int, list[str]]]:
    """The line number and the cells of each row. Blank lines and repeats of the header are skipped.

    `above` is how many lines of the file came before `lines`.
    """
    width = max(index for index, cell in enumerate(header) if cell) + 1
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    while True:
        line = above + reader.line_num + 1
        try:
            cells = next(reader)
        except StopIteration:
            return
        except csv.Error as error:
            reading.bad(f"{name}:{line}", f"a quote is never closed, or {error}")
            continue
        if not "".join(cells).strip() or cells[:width] == header[:width]:
            continue
        if above + reader.line_num > line and any(
            text.count(delimiter) >= width - 1 for text in cells if "\n" in text
        ):
            lost = above + reader.line_num - line + 1
            reading.bad(f"{name}:{line}", "a quote is not closed on its line", lost)
        elif len(cells) >= width and not "".join(cells[len(header) :]).strip():
            yield line, cells
        elif not cells[0].startswith("#"):
            reading.bad(f"{name}:{line}", f"{len(cells)} cells under a header of {width}")
