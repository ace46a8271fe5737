"""`--items`: a table of items that supplies attributes and signals, joined on the id as text."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pacerank.errors import InputError, quoted
from pacerank.files.cells import Cells, read_until_clean
from pacerank.files.frame import ANY_ID, Frame, find_header, read_frame
from pacerank.files.parquet_writer import label_lists, value_lists
from pacerank.files.roles import ITEM, chooser, roles_of
from pacerank.files.source import Reading, sources
from pacerank.plan.numerals import as_numeral, as_sent
from pacerank.plan.plan import Plan
from pacerank.sessions.request import Session

_ID = (*ITEM, ANY_ID)
_NOTHING: tuple[dict[str, Any], dict[str, Any]] = ({}, {})  # no signals and no attributes


class ItemTable:
    """The table that `--items` names. Where a session gives a value too, the session's wins."""

    def __init__(self, path: str, plan: Plan | None, reading: Reading) -> None:
        def choose(headers: list[str]) -> list[str]:
            return [*chooser(plan)(headers), *filter(None, [find_header(headers, _ID)])]

        self._path = path
        self._plan = plan
        self._keeps_unknown_items = reading.keep_unknown_items
        frame = read_frame(sources(path), [_ID], reading, choose)
        self._ids, self._columns = read_until_clean(frame, reading, self._read)

    def joined(self, frame: Frame, reading: Reading) -> Frame:
        """A frame of item rows, with this table's columns."""

        def join(cells: Cells) -> Frame:
            codes, ids = cells.ids(cells.frame.find(*ITEM) or "")
            rows = np.append(pc.index_in(ids, self._ids).fill_null(-1).to_numpy(), -1)[codes]
            cells.fault(
                (rows < 0) & (codes >= 0) & (not self._keeps_unknown_items),
                lambda row: self._missing(ids[codes[row]].as_py()),
            )
            table = cells.frame.table
            places = pa.array(rows, mask=rows < 0)
            for (role, name), column in self._columns.items():
                if not cells.frame.find(f"{role}.{name}", name):
                    table = table.append_column(f"{role}.{name}", column.take(places))
            return replace(cells.frame, table=table)

        return read_until_clean(frame, reading, join)

    def fill(self, session: Session) -> None:
        """Give a session's items the signals and attributes that they lack and this table has."""
        for index, item in enumerate(session.items):
            if (
                known := self._by_id.get(
                    str(item.id), _NOTHING if self._keeps_unknown_items else None
                )
            ) is None:
                raise InputError(f"items[{index}].id: {self._missing(item.id)}")
            signals, attributes = known
            item.signals = signals | item.signals
            item.attributes = attributes | (item.attributes or {})

    def _missing(self, name: object) -> str:
        return (
            f"the id {quoted(name)} is not in {self._path}; --keep-unknown-items keeps such items"
        )

    @cached_property
    def _by_id(self) -> dict[str, tuple[dict[str, Any], dict[str, Any]]]:
        known: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
            item_id: ({}, {}) for item_id in self._ids.to_pylist()
        }
        for (role, name), column in self._columns.items():
            for (signals, attributes), value in zip(known.values(), column.to_pylist()):
                if value and role == "attributes":
                    attributes[name] = [as_sent(as_numeral(text)) for text in value]
                elif value not in (None, []):
                    signals[name] = value
        return known

    def _read(self, cells: Cells) -> tuple[Any, dict[tuple[str, str], Any]]:
        """The table's ids, and its columns by role ("signals", "lists" or "attributes") and name."""
        frame = cells.frame
        header = frame.find(*_ID) or ""
        codes, ids = cells.ids(header)
        empty = (codes < 0) | (codes == pc.index(ids, "").as_py())
        cells.fault(empty, lambda row: f"{header} is empty")
        _, firsts, which = np.unique(codes, return_index=True, return_inverse=True)

        def twice(row: int) -> str:
            first = frame.place(int(firsts[which[row]]))
            return (
                f"the id {quoted(ids[codes[row]].as_py())} is there twice; the first is at {first}"
            )

        cells.fault((firsts[which] != np.arange(len(codes))) & ~empty, twice)
        roles = roles_of(replace(frame, table=frame.table.drop_columns([header])), self._plan)
        columns = {}
        for name, column_header in roles.signals.items():
            if self._plan is None or name in self._plan.signals:
                signal = cells.signal(column_header)
                columns["signals", name] = pa.array(signal.numbers, mask=~signal.present)
                if signal.lists:
                    columns["lists", name] = value_lists(signal.lists)
        for name, column_header in roles.attributes.items():
            columns["attributes", name] = label_lists(cells.labels(column_header), len(frame))
        return ids.take(pa.array(codes, mask=codes < 0)), columns
