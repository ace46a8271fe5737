"""One writer's files in the page log's folder: appending, rotating, and deleting old ones."""

import fcntl
import os
import re
import socket
import time
import uuid
from contextlib import suppress
from io import FileIO
from pathlib import Path
from typing import NamedTuple

import msgspec
from isal import isal_zlib

from pacerank.page_log.format import (
    PATTERN,
    VERSION,
    End,
    Record,
    Start,
    file_name,
    is_being_written,
)
from pacerank.runtime.process import Clock

_LONGEST_FILE = 3600.0  # seconds
_LARGEST_FILE = 64 << 20  # bytes
# A full folder has at least this many files, so the open ones add little beyond its bound.
_FEWEST_FILES = 32
_PRUNE_EVERY = 60.0  # seconds
_GZIP = 31  # the `wbits` that make zlib write gzip


class Retention(NamedTuple):
    """How old and how large the whole folder's files may get, counting those of all writers."""

    seconds: float
    size: int


def line_of(record: Record) -> bytes:
    return msgspec.json.encode(record) + b"\n"


class Folder:
    """One writer's view of the folder.

    Each method may wait on the disk, and may raise `OSError`.
    """

    def __init__(self, path: Path, retention: Retention, share: float, clock: Clock) -> None:
        self.path = path
        self._retention = retention
        # The share of pages that are logged, which each file's first line states.
        self._share = share
        self._clock = clock
        host = re.sub(r"[^A-Za-z0-9.-]", "_", socket.gethostname())[:63]
        self._writer = f"{host}-{uuid.uuid4().hex[:8]}"
        self._file: FileIO | None = None
        self._files = 0
        self._started = 0.0
        self._pruned: float | None = None

    def append(self, lines: bytes | memoryview) -> None:
        """Write all of the lines, or none. With no lines, it only rotates and prunes the files."""
        now = self._clock()
        if self._file and self._is_due(self._file, now):
            with suppress(OSError):  # a full disk must not keep old files from being deleted
                self.close()
        if self._file is None or self._pruned is None or now - self._pruned >= _PRUNE_EVERY:
            self._pruned = now
            prune(self.path, self._retention)
        file = self._file or self._start(now)
        if lines:
            self._write(file, lines)

    def close(self) -> None:
        if file := self._file:
            self._file = None
            with file:
                self._write(file, line_of(End(self._clock())))

    def _is_due(self, file: FileIO, now: float) -> bool:
        """Whether it is time for a new file. Someone may also have deleted this one."""
        try:
            status = os.fstat(file.fileno())
        except OSError:
            return True
        is_large = status.st_size >= min(_LARGEST_FILE, self._retention.size // _FEWEST_FILES)
        is_old = now - self._started >= min(_LONGEST_FILE, self._retention.seconds)
        return is_large or is_old or not status.st_nlink

    def _start(self, now: float) -> FileIO:
        self.path.mkdir(parents=True, exist_ok=True)
        path = self.path / file_name(now, self._writer, self._files + 1)
        file = FileIO(path, "x")
        try:
            # The lock tells other writers that the file is in use, so that they do not prune it.
            fcntl.flock(file, fcntl.LOCK_EX)
            self._write(file, line_of(Start(VERSION, now, self._writer, self._share)))
        except OSError:
            file.close()
            path.unlink()
            raise
        self._file = file
        self._files += 1
        self._started = now
        return file

    def _write(self, file: FileIO, lines: bytes | memoryview) -> None:
        member = memoryview(isal_zlib.compress(lines, 1, _GZIP))
        size = file.tell()
        try:
            while member:
                member = member[os.write(file.fileno(), member) :]
        except OSError:
            self._cut_back(file, size)
            raise

    def _cut_back(self, file: FileIO, size: int) -> None:
        """Truncate a file after a failed write. Nothing after half a gzip member could be read."""
        try:
            file.truncate(size)
            file.seek(size)
        except OSError:
            self._file = None
            file.close()


def prune(folder: Path, retention: Retention) -> None:
    """Delete the oldest files until the rest are within the bounds. Other writers do the same."""
    files = []
    for path in folder.glob(PATTERN):
        with suppress(FileNotFoundError):
            status = path.stat()
            files.append((status.st_mtime, path, status.st_size))
    total = sum(size for _, _, size in files)
    oldest_kept = time.time() - retention.seconds  # by the clock that stamps files
    for changed, path, size in sorted(files):
        if changed >= oldest_kept and total <= retention.size:
            return
        with suppress(FileNotFoundError, PermissionError):
            if is_being_written(path):
                continue
            path.unlink()
        total -= size
