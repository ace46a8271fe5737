"""Join the pages and events of a log into a table with a row for each candidate, in bounded memory.

The log is read once, into two spools: one of pages and one of events. Those are then split into
windows, and each window is joined and written by itself.
"""

import math
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pyarrow.compute as pc
from msgspec import Struct

from pacerank.page_log.batches import batches
from pacerank.page_log.columns import CANDIDATES, MOST_NAMES, OTHER, Columns
from pacerank.page_log.join import Join
from pacerank.page_log.outputs import writer_for
from pacerank.page_log.reader import Losses, log_files
from pacerank.page_log.selection import Selection
from pacerank.page_log.spool import Spool

# Bytes of Arrow's columns in a window; joining it makes a few copies of them.
WINDOW_BYTES = 16 << 20
_SAMPLES = 8  # page ids that are taken from each batch, to choose the edges of windows
# The size that is assumed for one cell of the joined table.
_CELL_BYTES = 8
_USUAL_WIDTH = 40  # columns; an export with more of them gets larger windows


class Exported(Struct):
    """What an export wrote, and what it had to leave out.

    `stray_events` are events whose page or item is not in the log. `surplus_events` are events of
    signals that got no column. `overflows` are the columns that hold, as JSON, the names that got
    no column of their own.
    """

    files: int
    losses: Losses
    pages: int = 0
    rows: int = 0
    stray_events: int = 0
    surplus_events: int = 0
    overflows: list[str] = []


def export(folders: Sequence[str], out: Path, selection: Selection) -> Exported:
    """Export the logs in `folders` to the file `out`, which appears whole or not at all."""
    write = writer_for(out)
    files = log_files(folders)
    result = Exported(len(files), Losses())
    # The temporary folder is beside the output, since the system's own may be in memory.
    with TemporaryDirectory(prefix=f".{out.name}.", dir=out.parent) as folder:
        staging = _Staging(Path(folder))
        for batch in batches(files, selection, result.losses):
            result.losses.add_those_of_records(batch.losses)
            staging.add(batch.pages, batch.events)
        signals = dict(staging.signals.most_common(MOST_NAMES))
        join = Join(staging.columns, list(signals))

        def tables() -> Iterator[Any]:
            for pages, events in staging.windows(len(join.schema)):
                table = selection.rows_of(join.rows(pages, events))
                result.rows += len(table)
                result.pages += len(table["page_id"].unique())
                yield table

        write(Path(folder, "out"), join.schema, _one_ahead(tables()))
        os.replace(Path(folder, "out"), out)
    result.stray_events = join.strays
    result.surplus_events = staging.signals.total() - sum(signals.values())
    result.overflows = [name for name in join.schema.names if name.startswith(OTHER)]
    # Only gaps from before the selection are dropped. A gap after its end may have held events of
    # the selected pages.
    gaps = (gap for gap in result.losses.gaps if gap.end >= selection.start)
    result.losses.gaps = sorted(gaps, key=lambda gap: gap.start)
    return result


def _one_ahead(tables: Iterator[Any]) -> Iterator[Any]:
    """Yield the tables, computing the next on a thread while the caller writes this one.

    The two overlap, since Arrow does both without the GIL.
    """
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next, tables, None)
        while (table := coming.result()) is not None:
            coming = thread.submit(next, tables, None)
            yield table


class _Staging:
    """The whole log on disk, waiting to be joined. `signals` counts the events of each signal."""

    def __init__(self, folder: Path) -> None:
        self.columns = Columns()
        self.signals = Counter[str]()
        self._pages = Spool(folder / "pages")
        self._events = Spool(folder / "events")
        # Sampled ids, with the rows and bytes that each stands for.
        self._samples: list[tuple[str, float, float]] = []

    def add(self, pages: Any, events: Any) -> None:
        if len(events):
            counts = pc.value_counts(events["signal"]).to_pylist()
            self.signals.update({count["values"]: count["counts"] for count in counts})
            self._events.add(events)
        if len(pages):
            self.columns.add(pages.schema)
            self._pages.add(pages)
            self._sample(pages)

    def windows(self, width: int) -> Iterator[tuple[Iterator[Any], Iterator[Any]]]:
        """The pages and the events of each window, for an export that has `width` columns."""
        # A Parquet writer keeps a note on each column of each window, so wide rows get larger windows.
        most_bytes = WINDOW_BYTES * max(1.0, math.sqrt(width / _USUAL_WIDTH))
        edges = []
        size = 0.0
        for page_id, rows, table_bytes in sorted(self._samples):
            if size >= most_bytes:
                edges.append(page_id)
                size = 0.0
            size += max(table_bytes, rows * width * _CELL_BYTES)
        self._pages.deal(edges)
        self._events.deal(edges)
        for number in range(len(edges) + 1):
            yield self._pages.window(number), self._events.window(number)

    def _sample(self, table: Any) -> None:
        ids = sorted(table["page_id"].to_pylist())
        sample = ids[:: math.ceil(len(ids) / _SAMPLES)]
        rows = len(table[CANDIDATES].combine_chunks().values)
        self._samples += [
            (page_id, rows / len(sample), table.nbytes / len(sample)) for page_id in sample
        ]
