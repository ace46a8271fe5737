"""Join the pages and events of a log into a table with a row for each candidate, in bounded memory.

The log is read once, into two spools on disk. These are dealt into windows of page ids, and then each
window is joined and written by itself.
"""

import math
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from msgspec import Struct

from pacerank.page_log.columns import CANDIDATES, MOST_NAMES, OTHER, Columns
from pacerank.page_log.format import LoggedEvent, LoggedPage
from pacerank.page_log.join import Join, event_table
from pacerank.page_log.outputs import writer_for
from pacerank.page_log.reader import Losses, log_files, records
from pacerank.page_log.spool import Spool

BATCH_BYTES = 2 << 20  # of the log's JSON, which are held as Python objects
WINDOW_BYTES = 24 << 20  # of Arrow's columns, of which a window makes a few copies
_SAMPLES = 8  # of a batch's page ids, from which the edges of windows are chosen
_CELL_BYTES = 8


@dataclass(frozen=True)
class Selection:
    """The pages from `start` up to `end`. A row must match one value of each sequence that has any."""

    start: float = -math.inf
    end: float = math.inf
    pages: Sequence[str] = ()
    items: Sequence[str] = ()
    commitments: Sequence[str] = ()

    def may_hold(self, page_id: str) -> bool:
        """By the id alone, which is all that an event knows of its page. It starts with the page's second."""
        if self.pages and page_id not in self.pages:
            return False
        try:
            second = int(page_id[:8], 16)
        except ValueError:
            return True
        return self.start - 1 < second < self.end

    @property
    def has_every_page(self) -> bool:
        return not self.pages and self.start == -math.inf and self.end == math.inf

    def rows_of(self, table: Any) -> Any:
        times = table["time"].cast(pa.int64()).to_numpy() / 1e6
        is_kept = (times >= self.start) & (times < self.end)
        if self.items:
            is_kept &= pc.is_in(table["id"], pa.array(self.items)).to_numpy()
        if self.commitments:
            lists = table["commitments"].combine_chunks()
            is_named = pc.is_in(lists.flatten(), pa.array(self.commitments))
            rows = pc.list_parent_indices(lists).filter(is_named).to_numpy()
            is_kept &= np.bincount(rows, minlength=len(table)) > 0
        return table if is_kept.all() else table.filter(is_kept)


class Exported(Struct):
    """`stray_events` had no row to go to. `surplus_events` are of signals that got no column.

    `overflows` are the columns of JSON that hold the names which got none.
    """

    files: int
    losses: Losses
    pages: int = 0
    rows: int = 0
    stray_events: int = 0
    surplus_events: int = 0
    overflows: list[str] = []


def export(folders: Sequence[str], out: Path, selection: Selection) -> Exported:
    """The file appears whole or not at all."""
    write = writer_for(out)
    files = log_files(folders)
    result = Exported(len(files), Losses())
    # Beside the output, since the system's own temporary folder may be in memory.
    with TemporaryDirectory(prefix=f".{out.name}.", dir=out.parent) as folder:
        staging = _Staging(Path(folder), result.losses)
        for pages, events in _batches(files, selection, result.losses):
            staging.add(pages, events)
        signals = dict(staging.signals.most_common(MOST_NAMES))
        join = Join(staging.columns, list(signals))

        def tables() -> Iterator[Any]:
            for pages, events in staging.windows(len(join.schema)):
                table = selection.rows_of(join.rows(pages, events))
                result.rows += len(table)
                result.pages += len(table["page_id"].unique())
                yield table

        write(Path(folder, "out"), join.schema, tables())
        os.replace(Path(folder, "out"), out)
    result.stray_events = join.strays
    result.surplus_events = staging.signals.total() - sum(signals.values())
    result.overflows = [name for name in join.schema.names if name.startswith(OTHER)]
    # A gap after the end may have held events of these pages, so only earlier ones are of no concern.
    gaps = (gap for gap in result.losses.gaps if gap.end >= selection.start)
    result.losses.gaps = sorted(gaps, key=lambda gap: gap.start)
    return result


def _batches(
    files: list[Path], selection: Selection, losses: Losses
) -> Iterator[tuple[list[LoggedPage], list[LoggedEvent]]]:
    pages: list[LoggedPage] = []
    events: list[LoggedEvent] = []
    size = 0
    for path in files:
        for more_pages, more_events, more_size in records(path, losses):
            if not selection.has_every_page:
                more_pages = [page for page in more_pages if selection.may_hold(page.page_id)]
                more_events = [event for event in more_events if selection.may_hold(event.page_id)]
            pages += more_pages
            events += more_events
            size += more_size if more_pages or more_events else 0
            if size >= BATCH_BYTES:
                yield pages, events
                pages = []
                events = []
                size = 0
    yield pages, events


class _Staging:
    """`signals` counts the events of each."""

    def __init__(self, folder: Path, losses: Losses) -> None:
        self.columns = Columns(losses)
        self.signals = Counter[str]()
        self._pages = Spool(folder / "pages")
        self._events = Spool(folder / "events")
        self._samples: list[tuple[str, float, float]] = []  # an id, for so many rows and bytes

    def add(self, pages: list[LoggedPage], events: list[LoggedEvent]) -> None:
        if events:
            table = event_table(events)
            counts = pc.value_counts(table["signal"]).to_pylist()
            self.signals.update({count["values"]: count["counts"] for count in counts})
            self._events.add(table)
        if pages and len(table := self.columns.table(pages)):
            self._pages.add(table)
            self._sample(table)

    def windows(self, width: int) -> Iterator[tuple[Iterator[Any], Iterator[Any]]]:
        """The pages and the events of each, for an export of so many columns."""
        edges = []
        size = 0.0
        for page_id, rows, table_bytes in sorted(self._samples):
            if size >= WINDOW_BYTES:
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
