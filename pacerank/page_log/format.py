"""The page log's files and records. `docs/page_log.md` describes them for other programs.

A file is a series of whole gzip members, each of whole lines of JSON. Times are seconds since 1970.
Within a version, records only gain fields, and a reader passes over a `type` that it does not know.
"""

import fcntl
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeAlias

from msgspec import Raw, Struct

from pacerank.sessions.request import Id

VERSION = 1
SUFFIX = ".jsonl.gz"
PATTERN = f"pages-*{SUFFIX}"
ABSENT = Raw()


class _Record(Struct, tag_field="type", omit_defaults=True, gc=False):
    pass


class Start(_Record, tag="start"):
    """A file's first line. `writer` is one worker, and `share` is the share of its pages that it logs."""

    version: int
    time: float
    writer: str
    share: float


class LoggedPage(_Record, tag="page"):
    """One served page.

    It has either `items` or `columns`, in JSON as /rank takes them, less any item that was skipped.

    `order` has the index, from 0, of the item in each slot from `first_slot` on. `commitments`,
    `left_out`, `propensity` and each list in `learned` have a value for each item. Each of the four
    is absent if it has nothing to say: if no item counts toward anything, none was left out,
    nothing was random, or nothing was learned.
    """

    page_id: str
    time: float
    prices_version: int
    first_slot: int
    order: list[int]
    surface: str | None = None
    context: Raw = ABSENT
    items: Raw = ABSENT
    columns: Raw = ABSENT
    commitments: list[tuple[str, ...]] | None = None
    arm: str | None = None
    experiment: str | None = None
    holdout: bool = False
    max_views: int | None = None
    learned: dict[str, list[float | None]] | None = None
    left_out: list[str | None] | None = None
    propensity: list[float | None] | None = None


class LoggedEvent(_Record, tag="event"):
    """One counted event. It is about the `item` with that id, or else about the item in its `slot`.

    Repeats are not logged. `time` is the time at which the ledger counts it, which for an event
    with a receipt is its page's. An `implied` event is the exposure that follows from an
    impression.
    """

    page_id: str
    time: float
    signal: str
    value: float
    slot: int | None = None
    item: Id | None = None
    implied: bool = False


class Gap(_Record, tag="gap"):
    """Says that this many `pages` and `events`, with times from `start` to `end`, were dropped."""

    start: float
    end: float
    pages: int
    events: int
    cause: str


class End(_Record, tag="end"):
    """A file's last line. A file that lacks it is being written, or was cut."""

    time: float


Record: TypeAlias = Start | LoggedPage | LoggedEvent | Gap | End


def file_name(time: float, writer: str, number: int) -> str:
    """The name of a writer's file, given when the writer starts it and its serial number."""
    stamp = datetime.fromtimestamp(time, UTC).strftime("%Y%m%dT%H%M%SZ")
    return f"pages-{stamp}-{writer}-{number:06d}{SUFFIX}"


def new_page_id(time: float, random_bits: int) -> bytes:
    """The page's second in 4 bytes, so that ids sort by time, and then 64 random bits."""
    return (int(time) << 64 | random_bits).to_bytes(12, "big")


def is_being_written(path: Path) -> bool:
    """Whether a writer still has the file.

    A writer locks its file, and the lock ends with its process.
    """
    with path.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False
