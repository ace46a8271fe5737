"""One process's own entries in the ledger, and which of them the store has yet to take."""

import uuid
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

from pacerank.delivery.progress import Book, merge
from pacerank.plan.periods import Span
from pacerank.store.books import RUNNING, Entry, book_name, kept_until, span_of
from pacerank.store.changes import Change
from pacerank.store.ledger import FOLD_SILENT_AFTER, Ledger, Written
from pacerank.store.records import pack, unpack

_MOST_BOOKS = 2_000  # periods held through an outage


@dataclass
class _Own:
    name: str
    entry: Entry = field(default_factory=lambda: Entry({}))
    changed: bool = False
    stored: bytes = b""  # as the store last acknowledged it
    stored_at: float = 0.0


class Write(NamedTuple):
    """The arguments of `Ledger.write`."""

    group: str
    writer: str
    stamp: float
    last: float
    changes: list[Change]


class LedgerWriter:
    """`prepare`, then `Ledger.write`, then `acknowledge` or `fail`. Only the write blocks."""

    def __init__(self, group: str) -> None:
        self._group, self._name = group, uuid.uuid4().hex[:16]
        self._stamp = self._acknowledged = 0.0
        self._serial = count(1)
        self._own = {RUNNING: _Own(self._name)}
        self._forgotten_before = 0.0

    @property
    def changed(self) -> bool:
        return any(own.changed for own in self._own.values())

    def entry(self, period: Span | None) -> Entry:
        """The entry for a period, or the running one, to be added to."""
        book = RUNNING if period is None else book_name(period)
        if period and book not in self._own:
            if len(self._own) > _MOST_BOOKS:
                del self._own[next(name for name in self._own if name != RUNNING)]
            # A late event must not overwrite an entry that was finished and forgotten.
            again = period.end <= self._forgotten_before
            self._own[book] = _Own(self._new_name() if again else self._name)
        self._own[book].changed = True
        return self._own[book].entry

    def book(self, period: Span | None) -> Book:
        return self.entry(period).sums

    def prepare(self, now: float, final: bool = False) -> Write:
        """With `final`, nothing may be added afterwards."""
        # The store ignores a write that is not later than the last, so this must always rise.
        self._stamp = stamp = max(now, self._stamp + 1e-3)
        changes = []
        for book, own in list(self._own.items()):
            if own.stored and now - own.stored_at > FOLD_SILENT_AFTER / 2:  # it may get folded
                own = self._start_over(book, unpack(own.stored, Entry))
            if not own.entry.sums:
                own.changed = False
                continue
            data = b""
            if own.changed or final != own.entry.final:
                own.entry.stamp, own.entry.final, own.changed = stamp, final, False
                data = pack(own.entry)
            keep = 0 if book == RUNNING else max(1, int(kept_until(span_of(book)) - now))
            changes.append(Change(book, own.name, b"", data, final, keep))
        return Write(self._group, self._name, stamp, self._acknowledged, changes)

    def acknowledge(self, write: Write, reply: Written | dict[str, Entry]) -> list[Change]:
        """Returns the entries that it is done with, for a `LedgerCopy` to keep."""
        if not isinstance(reply, Written):
            self._name, self._acknowledged = uuid.uuid4().hex[:16], 0.0
            for book in reply.keys() & self._own.keys():
                self._start_over(book, reply[book])
            self.fail()
            return []
        self._acknowledged, done = write.stamp, []
        for change in write.changes:
            if (own := self._own.get(change.key)) is None:
                continue
            if change.new:
                own.stored, own.stored_at = change.new, write.stamp
            elif not reply.whole:
                own.changed = True
        for book, own in list(self._own.items()):
            if book != RUNNING and not own.changed:
                span = span_of(book)
                if write.stamp > span.end + min(span.seconds, 60.0):
                    done += [Change(book, own.name, b"", own.stored)] if own.stored else []
                    self._forgotten_before = max(self._forgotten_before, span.end)
                    del self._own[book]
        return done

    def fail(self) -> None:
        for own in self._own.values():
            own.changed = bool(own.entry.sums)

    def write(self, ledger: Ledger, now: float, final: bool = False) -> list[Change]:
        """All three steps, for a process with one thread."""
        write = self.prepare(now, final)
        try:
            return self.acknowledge(write, ledger.write(*write))
        except Exception:
            self.fail()
            raise

    def _start_over(self, book: str, stored: Entry) -> _Own:
        """Leave what the store has under the old name, and go on with the rest under a new one."""
        old = self._own[book].entry
        rest = {k: v for k, v in merge(dict(old.sums), stored.sums, times=-1.0).items() if v}
        own = self._own[book] = _Own(self._new_name(), Entry(rest, old.first), changed=True)
        return own

    def _new_name(self) -> str:
        return f"{self._name}.{next(self._serial)}"
