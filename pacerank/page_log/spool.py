"""Tables that wait on disk, and are then dealt into windows of page ids that each fit in memory.

A page and its events have one id, so they meet in one window, whichever files they came from. Ids sort
by time, so the windows are in order of time too.
"""

from bisect import bisect
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_OPTIONS = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
_READING = pa.ipc.IpcReadOptions(use_threads=False)


class Spool:
    """Tables on disk. Each table has a column `page_id`. Their other columns may differ."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir()
        self._folder = folder
        self._ranges: list[tuple[str, str]] = []  # each table's least and greatest page id
        # By window, the tables whose ids all fall in it, which need not be split.
        self._whole: dict[int, list[Path]] = defaultdict(list)

    def add(self, table: Any) -> None:
        _append(self._folder / f"table-{len(self._ranges)}", table)
        extremes = pc.min_max(table["page_id"]).as_py()
        self._ranges.append((extremes["min"], extremes["max"]))

    def deal(self, edges: list[str]) -> None:
        """Sort the rows into windows by page id.

        Window w gets the ids from `edges[w - 1]` up to `edges[w]`.
        """
        bounds = np.array(edges, dtype=object)
        for number, (least, greatest) in enumerate(self._ranges):
            path = self._folder / f"table-{number}"
            if (first := bisect(edges, least)) == bisect(edges, greatest):
                self._whole[first].append(path)
                continue
            for table in _taken_from(path):
                ids = pc.dictionary_encode(table["page_id"].combine_chunks())
                distinct = ids.dictionary.to_numpy(zero_copy_only=False)
                windows = np.searchsorted(bounds, distinct, "right")[ids.indices.to_numpy()]
                for window in np.unique(windows).tolist():
                    _append(self._folder / f"window-{window}", table.filter(windows == window))

    def window(self, number: int) -> Iterator[Any]:
        """The tables of one window. They can be read only once."""
        for path in (*self._whole.pop(number, ()), self._folder / f"window-{number}"):
            if path.exists():
                yield from _taken_from(path)


def _append(path: Path, table: Any) -> None:
    with (
        pa.OSFile(str(path), "ab") as file,
        pa.ipc.new_stream(file, table.schema, options=_OPTIONS) as stream,
    ):
        stream.write_table(table)


def _taken_from(path: Path) -> Iterator[Any]:
    with pa.OSFile(str(path)) as file:
        while file.tell() < file.size():
            yield pa.ipc.open_stream(file, options=_READING).read_all()
    path.unlink()
