"""Buffers the page log's lines, and writes them on a thread. Lost lines are logged as a gap."""

import errno
import math
import threading
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field

from pacerank.page_log.folder import Folder, line_of
from pacerank.page_log.format import Gap

MOST_WAITING = 32 << 20  # bytes of lines; as many again may be on their way to the disk
_LAST_WAIT = 5.0  # seconds that a stopping worker waits for the disk
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@dataclass(slots=True)
class _Tally:
    """A count of pages and events, and the span of their times."""

    pages: int = 0
    events: int = 0
    start: float = math.inf
    end: float = -math.inf

    def add(self, other: "_Tally") -> None:
        self.pages += other.pages
        self.events += other.events
        self.start = min(self.start, other.start)
        self.end = max(self.end, other.end)

    @property
    def records(self) -> int:
        return self.pages + self.events


@dataclass(slots=True)
class _Batch(_Tally):
    """Lines that wait to be written.

    They are the first `size` bytes of `room`, which is reused, since fresh memory is slow.
    """

    room: bytearray = field(default_factory=bytearray)
    size: int = 0

    def put(self, line: bytes) -> None:
        start = self.size
        self.size += len(line)
        self.room[start : self.size] = line


class Writer:
    """Takes lines without waiting, and writes them on a thread at intervals of `every` seconds.

    The lock is never held while waiting for the disk.
    """

    def __init__(self, folder: Folder, every: float) -> None:
        self._folder = folder
        self._every = every
        self._lock = threading.Lock()
        self._batch = _Batch()
        self._spare = bytearray()  # the last batch's `room`, for the next batch to use
        self._gaps: dict[str, _Tally] = {}  # by cause, until they are written
        self._outcomes: Counter[str] = Counter()
        self._error: str | None = None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="page log", daemon=True)

    def start(self) -> None:
        self._thread.start()

    @property
    def trouble(self) -> str | None:
        """Why records are being lost, if they are."""
        if self._error is None and "slow" in self._gaps:
            return f"the disk of {self._folder.path} is too slow"
        return self._error

    def add(self, lines: list[bytes], times: list[float], pages: int = 0, events: int = 0) -> None:
        """Queue the lines of this many `pages` and `events`. `times` has the time of each."""
        if not lines:
            return
        records = _Tally(pages, events, min(times), max(times))
        with self._lock:
            if self._batch.size >= MOST_WAITING:
                self._lose(records, "slow")
            else:
                self._batch.put(b"".join(lines))
                self._batch.add(records)

    def miss(self, time: float, pages: int = 0, events: int = 0) -> None:
        """Note a gap for a record that could not be made."""
        with self._lock:
            self._lose(_Tally(pages, events, time, time), "broken")

    def take_outcomes(self) -> Counter[str]:
        """Since the last call, how many records were `written`, and how many dropped for each cause."""
        with self._lock:
            outcomes = self._outcomes
            self._outcomes = Counter()
        return outcomes

    def write(self) -> None:
        """Write the lines and the gaps that have gathered. The thread calls this in each round."""
        with self._lock:
            batch = self._batch
            gaps = self._gaps
            self._batch = _Batch(room=self._spare)
            self._gaps = {}
        self._spare = batch.room
        for cause, gap in gaps.items():
            batch.put(line_of(Gap(gap.start, gap.end, gap.pages, gap.events, cause)))
        try:
            with memoryview(batch.room)[: batch.size] as lines:
                self._folder.append(lines)
        except Exception as error:  # no error may end the thread
            self._failed(error, batch, gaps)
            return
        self._error = None
        with self._lock:
            self._outcomes["written"] += batch.records

    def close(self) -> None:
        self._stopping.set()
        self._thread.join(_LAST_WAIT)

    def _run(self) -> None:
        self.write()
        while not self._stopping.wait(self._every):
            self.write()
        self.write()
        # After a failure the file gets no end record. It must look cut, since it lacks its last gap.
        if self._error is None:
            with suppress(OSError):
                self._folder.close()

    def _failed(self, error: Exception, batch: _Batch, gaps: dict[str, _Tally]) -> None:
        is_full = getattr(error, "errno", None) in _FULL
        why = getattr(error, "strerror", None) or repr(error)
        self._error = f"cannot write to {self._folder.path}: {why}"
        with self._lock:
            for cause, gap in gaps.items():
                self._gaps.setdefault(cause, _Tally()).add(gap)
            if batch.records:
                self._lose(batch, "full" if is_full else "unwritable")

    def _lose(self, lost: _Tally, cause: str) -> None:
        self._gaps.setdefault(cause, _Tally()).add(lost)
        self._outcomes[cause] += lost.records
