"""The rows of one window: each candidate, with its page and the sums of its events.

A column's *kind* is its Arrow type.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pacerank.arrays import Floats
from pacerank.files.exported import EVENTS
from pacerank.page_log.columns import CANDIDATES, OTHER, Columns
from pacerank.page_log.values import NUMBERS, widened

_EVENTS_AT_A_TIME = 200_000
_TIME = pa.timestamp("us", "UTC")
# The order of the export's columns, by the part of each header before its first dot.
_ORDER = (
    "page_id",
    "time",
    "surface",
    "experiment",
    "arm",
    "holdout",
    "prices_version",
    "slots",
    "first_slot",
    "max_views",
    "context",
    f"{OTHER}context",
    "id",
    "pin",
    "attributes",
    f"{OTHER}attributes",
    "signals",
    "lists",
    f"{OTHER}signals",
    "learned",
    "slot",
    "left_out",
    "propensity",
    "commitments",
    "events",
)


class Join:
    """Joins pages with their events.

    `strays` counts the events so far whose page, or whose item on it, is not in the log.
    """

    def __init__(self, columns: Columns, signals: list[str]) -> None:
        self._of_pages = _without_null_types(columns.of_pages)
        self._of_candidates = _without_null_types(columns.of_candidates)
        self._signals = pa.array(signals, pa.string())
        self.strays = 0
        kinds = self._of_pages | self._of_candidates | {"time": _TIME}
        kinds |= {EVENTS + signal: pa.float64() for signal in signals}
        # Each column's header in the export, by its name here. A signal's numbers are in the column
        # `signals.<name>`, and its lists by slot in `lists.<name>`. If it was always a list, those
        # take the first header.
        self._headers = {name: name for name in kinds}
        for name in (name for name in kinds if kinds[name] == NUMBERS):
            if (header := name.replace("lists.", "signals.", 1)) not in kinds:
                self._headers[name] = header
        fields = [(header, kinds[name]) for name, header in self._headers.items()]
        fields.sort(key=lambda field: (_ORDER.index(field[0].partition(".")[0]), field[0]))
        self.schema = pa.schema(fields)

    def rows(self, pages: Iterable[Any], events: Iterable[Any]) -> Any:
        """Join pages and events, both given as Arrow tables, into a row for each candidate.

        A page's text columns are dictionary-encoded, since each of its rows repeats them.
        """
        of_pages, candidates = self._in_order_of_time(pages)
        page = pc.list_parent_indices(candidates)
        columns = dict(zip(self._of_candidates, candidates.flatten().flatten()))
        keys = pa.table(
            {
                "page": page,
                "slot": columns["slot"],
                "id": columns["id"],
                "row": np.arange(len(page)),
            }
        )
        sums = self._sums(of_pages["page_id"], keys, events)
        for signal, by_row in zip(self._signals.to_pylist(), sums):
            columns[EVENTS + signal] = by_row
        microseconds = pc.round(pc.multiply(of_pages["time"], 1e6)).cast(pa.int64())
        for name, column in (of_pages | {"time": microseconds.cast(_TIME)}).items():
            is_text = pa.types.is_string(column.type)
            columns[name] = (pc.dictionary_encode(column) if is_text else column).take(page)
        table = pa.table({self._headers[name]: column for name, column in columns.items()})
        return table.select(self.schema.names)

    def _in_order_of_time(self, pages: Iterable[Any]) -> tuple[dict[str, Any], Any]:
        kinds = self._of_pages | {CANDIDATES: pa.list_(pa.struct(self._of_candidates))}
        tables = [pa.schema(kinds).empty_table(), *map(self._with_every_column, pages)]
        table = pa.concat_tables(tables).sort_by("time")
        columns = {name: table[name].combine_chunks() for name in self._of_pages}
        return columns, table[CANDIDATES].combine_chunks()

    def _with_every_column(self, pages: Any) -> Any:
        lists = pages[CANDIDATES].combine_chunks()
        candidates = _as_kinds(pa.Table.from_struct_array(lists.values), self._of_candidates)
        structs = pa.StructArray.from_arrays(list(candidates.values()), list(candidates))
        lists = pa.ListArray.from_arrays(lists.offsets, structs)
        return pa.table(_as_kinds(pages, self._of_pages) | {CANDIDATES: lists})

    def _sums(self, page_ids: Any, keys: Any, events: Iterable[Any]) -> Floats:
        """The sum of the events' values, indexed by signal and then by row."""
        sums = np.zeros((len(self._signals), len(keys)))
        for part in _gathered(events):
            part = part.append_column(
                "page", pc.index_in(part["page_id"], page_ids).cast(pa.int64())
            )
            part = part.append_column("column", pc.index_in(part["signal"], self._signals))
            part = part.filter(pc.is_valid(part["column"]))
            by_slot = pc.is_null(part["id"])
            for key, named in (
                ("slot", part.filter(by_slot)),
                ("id", part.filter(pc.invert(by_slot))),
            ):
                if len(named):
                    found = named.select(["page", key, "column", "value"]).join(
                        _rows_by(key, keys), ["page", key], join_type="inner", use_threads=False
                    )
                    cells = found["column"].to_numpy(), found["row"].to_numpy()
                    np.add.at(sums, cells, found["value"].to_numpy())
                    self.strays += len(named) - len(found)
        return sums


def _rows_by(key: str, keys: Any) -> Any:
    """The row for each page and slot, or for each page and id.

    The ids 7 and "7" are the same text here. If a page has both, the one shown first gets the
    events.
    """
    if key == "slot":
        return keys.select(["page", "slot", "row"]).drop_null()
    groups = keys.sort_by("slot").group_by(["page", "id"], use_threads=False)
    return groups.aggregate([("row", "first")]).rename_columns({"row_first": "row"})


def _gathered(tables: Iterable[Any]) -> Iterator[Any]:
    """Concatenate small tables into batches of bounded size.

    The bound is needed because a cached page may have any number of events.
    """
    waiting = []
    rows = 0
    for table in tables:
        waiting.append(table)
        rows += len(table)
        if rows >= _EVENTS_AT_A_TIME:
            yield pa.concat_tables(waiting)
            waiting = []
            rows = 0
    if waiting:
        yield pa.concat_tables(waiting)


def _as_kinds(table: Any, kinds: dict[str, Any]) -> dict[str, Any]:
    """A table's columns, widened to these types. A column that it lacks is all nulls."""
    present = set(table.column_names)
    return {
        name: widened(table[name].combine_chunks(), kind)
        if name in present
        else pa.nulls(len(table), kind)
        for name, kind in kinds.items()
    }


def _without_null_types(kinds: dict[str, Any]) -> dict[str, Any]:
    return {name: pa.string() if pa.types.is_null(kind) else kind for name, kind in kinds.items()}
