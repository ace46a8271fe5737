"""Keep logged sessions as partitioned Parquet."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pacerank.arrays import Ints
from pacerank.errors import InputError
from pacerank.plan.learn import EXPLORATION
from pacerank.plan.plan import Plan
from pacerank.sessions.columns_kept import Used
from pacerank.sessions.table import Table
from pacerank.store.sample import Batch, time_of
from pricing_job.settings import JobSettings

_ITEMS_IN_A_FILE = 2_000_000
_FILES_IN_A_PERIOD = 24
_MOST_UNUSED = 200  # the most columns in a file that the plan does not read
_UNUSED_CELLS_IN_A_FILE = 20_000_000


class Archive:
    """Writes sessions to `date=YYYY-MM-DD/<id>.parquet`, where the id is that of the file's last session.

    So the folder itself says how far the archive has got, and a restarted job writes no session
    twice.
    """

    def __init__(self, folder: str, settings: JobSettings) -> None:
        self._folder = Path(folder).resolve()
        self._settings = settings
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"--archive: {folder}: {error.strerror}") from None
        self._waiting: list[Any] = []
        # The kind and name of each column in `_waiting` that the plan does not read.
        self._unused: set[tuple[str, str]] = set()
        self._since = 0.0  # when the first session in `_waiting` was queued
        self._last = 0  # the id of the last session that was queued or written

    @staticmethod
    def of(settings: JobSettings) -> "Archive | None":
        if settings.from_archive and not settings.archive:
            raise InputError("--from-archive needs --archive FOLDER")
        if settings.scheduler and not settings.from_archive:
            raise InputError("--scheduler needs --from-archive")
        return Archive(settings.archive, settings) if settings.archive else None

    def resume(self) -> None:
        """Go on from what the folder holds. Another job may have written to it."""
        self._waiting.clear()
        self._unused.clear()
        self._last = max((int(path.stem) for path in self._files()), default=0)

    def add(self, batch: Batch, absurd: Ints, now: float, plan: Plan) -> None:
        """Queue the sessions that are not yet archived, and write a file if one is due.

        `absurd` are the ids of sessions to leave out.
        """
        from pacerank.files.parquet_writer import arrow_table

        ids = np.array(batch.ids, dtype=np.int64)
        new = np.flatnonzero((ids > self._last) & ~np.isin(ids, absurd))
        if len(new):
            self._since = self._since if self._waiting else now
            table = self._narrowed(batch.table, Used.by(plan)).take(new)
            self._waiting.append(arrow_table(table, ids[new]))
            self._last = int(ids[new[-1]])
        items = sum(part.num_rows for part in self._waiting)
        is_full = items >= _ITEMS_IN_A_FILE or items * len(self._unused) >= _UNUSED_CELLS_IN_A_FILE
        if is_full or now - self._since >= plan.calendar.seconds / _FILES_IN_A_PERIOD:
            self.flush()

    def _narrowed(self, table: Table, used: Used) -> Table:
        """The table without the rare columns that the plan does not use.

        A file has a cell for each item in each column, so rare columns would waste room.
        """
        shares: dict[tuple[str, str], Any] = {
            ("numbers", name): np.count_nonzero(column) / max(1, table.items)
            for name, column in table.numbers.items()
        }
        for name, lists in table.lists.items():
            shares["lists", name] = np.count_nonzero(lists.lengths) / max(1, table.items)
        for name, labels in table.attributes.items():
            shares["attributes", name] = len(labels.rows) / max(1, table.items)
        for name, labels in table.context.items():
            shares["context", name] = len(labels.rows) / len(table)
        needed = {
            "numbers": used.signals | {EXPLORATION},
            "lists": used.signals,
            "attributes": used.attributes,
            "context": used.context,
        }
        for kind, name in sorted(shares, key=shares.__getitem__, reverse=True):
            if name not in needed[kind] and len(self._unused) < _MOST_UNUSED:
                self._unused.add((kind, name))
        columns: dict[str, Any] = {kind: {} for kind in needed}
        for kind, name in shares:
            if name in needed[kind] or (kind, name) in self._unused:
                columns[kind][name] = getattr(table, kind)[name]
        return replace(table, **columns)

    def flush(self) -> None:
        from pacerank.files.parquet_writer import write_parquet

        if self._waiting:
            day = time.strftime("%Y-%m-%d", time.gmtime(time_of(self._last)))
            write_parquet(self._folder / f"date={day}" / f"{self._last}.parquet", self._waiting)
            self._waiting.clear()
            self._unused.clear()

    def recent_files(self, now: float) -> list[Path]:
        oldest = now - self._settings.archive_window
        return [path for path in self._files() if time_of(int(path.stem)) > oldest]

    def _files(self) -> list[Path]:
        found = (path for path in self._folder.glob("date=*/*.parquet") if path.stem.isdecimal())
        return sorted(found, key=lambda path: int(path.stem))
