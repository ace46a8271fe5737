"""Read the files of many hosts, each record once, and keep account of what they lack."""

import gzip
import re
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import msgspec
from msgspec import Struct

from pacerank.errors import InputError
from pacerank.page_log.format import (
    PATTERN,
    VERSION,
    Gap,
    LoggedEvent,
    LoggedPage,
    Record,
    Start,
    is_being_written,
)

_BLOCK = 1 << 18  # bytes
# In a file's name: the end of its writer's name, and its serial number.
_NUMBER = re.compile(r"-[0-9a-f]{8}-(\d{6,})")
# What gzip raises where a file ends abruptly, because its writer died or is still at work.
_CUT = (EOFError, zlib.error, gzip.BadGzipFile)
_RECORDS = msgspec.json.Decoder(Record)
_KNOWN_TYPES = ("start", "page", "event", "gap", "end")


class Losses(Struct):
    """Why an export may lack something. `least_share` is the lowest `--page-log-share` of any worker."""

    gaps: list[Gap] = []
    cut_files: list[str] = []
    open_files: list[str] = []
    unreadable_records: int = 0
    least_share: float = 1.0

    def add_those_of_records(self, other: "Losses") -> None:
        self.gaps += other.gaps
        self.unreadable_records += other.unreadable_records
        self.least_share = min(self.least_share, other.least_share)


class _Envelope(Struct):
    """The fields that a line has in every version of the format."""

    type: str
    version: int = 0


def log_files(folders: Sequence[str]) -> list[Path]:
    """The log's files in or under these folders. Of a file and its copies, the longest is taken."""
    by_start = defaultdict(list)
    for folder in map(Path, folders):
        if not folder.exists():
            raise InputError(f"{folder}: no such folder")
        paths = sorted(folder.rglob(PATTERN)) if folder.is_dir() else [folder]
        if not paths:
            raise InputError(f"{folder}: no page log here; its files are named {PATTERN}")
        for path in paths:
            by_start[_first_line(path)].append(path)
    files = [path for paths in by_start.values() for path in _without_copies(paths)]
    return sorted(files, key=lambda path: path.name)


def blocks(path: Path, losses: Losses) -> Iterator[bytes]:
    """A file's text, in blocks of whole lines. A file with no end record is noted in `losses`."""
    last = b""
    try:
        # This is checked first, or a file that is closed while it is read would seem to be cut.
        is_open = is_being_written(path)
        for block in filter(None, _up_to_the_cut(path)):
            last = block
            yield block
    except FileNotFoundError:  # its writer has just deleted it, for its age or the folder's size
        is_open = False
    if _envelope(last[last.rfind(b"\n", 0, -1) + 1 :]).type != "end":
        (losses.open_files if is_open else losses.cut_files).append(str(path))


def records(text: bytes, losses: Losses) -> tuple[list[LoggedPage], list[LoggedEvent]]:
    pages = []
    events = []
    for record in _decoded(text, losses):
        if type(record) is LoggedEvent:
            events.append(record)
        elif type(record) is LoggedPage:
            pages.append(record)
        elif isinstance(record, Gap):
            losses.gaps.append(record)
        elif isinstance(record, Start):
            losses.least_share = min(losses.least_share, record.share)
    return pages, events


def _envelope(line: bytes) -> _Envelope:
    try:
        return msgspec.json.decode(line, type=_Envelope)
    except (ValueError, RecursionError):
        return _Envelope("")


def _up_to_the_cut(path: Path) -> Iterator[bytes]:
    with gzip.open(path) as file:
        pending = bytearray()
        while True:
            try:
                data = file.read1(_BLOCK)  # `read` would lose what it had when it met a cut
            except _CUT:
                data = b""
            pending += data
            if not data or (len(pending) >= _BLOCK and b"\n" in data):
                end = pending.rfind(b"\n") + 1
                yield bytes(pending[:end])
                del pending[:end]
            if not data:
                return


def _decoded(block: bytes, losses: Losses) -> list[Record]:
    """A block's records. Unknown types are skipped, and damaged lines are counted in `losses`."""
    try:
        return _RECORDS.decode_lines(block)
    except (ValueError, RecursionError):
        found = []
    for line in block.splitlines():
        try:
            if msgspec.json.decode(line, type=_Envelope).type in _KNOWN_TYPES:
                found.append(_RECORDS.decode(line))
        except (ValueError, RecursionError):
            losses.unreadable_records += 1
    return found


def _first_line(path: Path) -> bytes:
    """A file's first line. It is empty if the file is gone, or was cut within that line."""
    try:
        with gzip.open(path) as file:
            line = file.readline(_BLOCK)
    except (EOFError, zlib.error, FileNotFoundError):
        return b""
    except gzip.BadGzipFile:
        # A cut may leave half of gzip's mark, and a power failure may leave zeros.
        with path.open("rb") as raw:
            if raw.read(2) in (b"\x1f", b"\0\0"):
                return b""
        raise InputError(f"{path}: not a page log, since it is not gzip") from None
    if not line:
        return b""
    start = _envelope(line)
    if start.type != "start":
        raise InputError(f"{path}: not a page log, since its first line is no start record")
    if start.version > VERSION:
        raise InputError(
            f"{path}: is in format {start.version} of the page log, and this release reads "
            f"up to format {VERSION}; upgrade pacerank"
        )
    return line


def _without_copies(paths: list[Path]) -> list[Path]:
    """Drop the copies among files that have the same first line.

    A file only grows, so an earlier copy is the start of a later one.
    """
    distinct = {path.resolve(): path for path in reversed(paths)}
    if len(distinct) == 1:
        return paths[:1]
    kept: list[Path] = []
    for path in sorted(filter(Path.exists, distinct.values()), key=_length, reverse=True):
        if not any(_is_copy(path, longer) for longer in kept):
            kept.append(path)
    return kept


def _length(path: Path) -> int:
    return sum(map(len, _up_to_the_cut(path)))


def _is_copy(path: Path, longer: Path) -> bool:
    """Whether a file's text is the start of the `longer` file's.

    Text is compared, and not bytes, since a log shipper may compress a file again.
    """
    numbers = {found[1] for file in (path, longer) if (found := _NUMBER.search(file.name))}
    if len(numbers) > 1:
        return False
    with gzip.open(longer) as other:
        try:
            return all(block == other.read(len(block)) for block in _up_to_the_cut(path))
        except _CUT:
            return False
