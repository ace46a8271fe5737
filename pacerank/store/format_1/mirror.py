"""Show the workers of an earlier release what they cannot read in today's ledger.

The entries that are written here repeat sums that the sheets already have. Each gets a negative
stamp, the time less `MIRRORED`. This release skips any entry with a negative stamp, and so counts
nothing twice. An earlier release adds them up with all the others.
"""

import math
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import count

from pacerank.delivery.stretches import (
    SITE,
    Book,
    Stretch,
    add,
    owner_of,
)
from pacerank.plan.commitment import Commitment
from pacerank.plan.periods import Span
from pacerank.plan.plan import Plan
from pacerank.store.changes import Change
from pacerank.store.format_1.entries import (
    MIRRORED,
    RUNNING,
    Entries,
    Entry,
    without_folded,
)
from pacerank.store.period_names import kept_until, period_name, span_of
from pacerank.store.records import pack, unpack


class Mirror:
    """Repeats one worker's delivery and allowances as entries of format 1, which this release ignores."""

    def __init__(self, writer: str) -> None:
        self._names = (f"mirror-{writer}-{number}" for number in count())
        self._entries: dict[str, tuple[str, Entry]] = {}  # by book, each with its field's name

    def add(self, plan: Plan, time: float, sums: Book) -> None:
        period = plan.calendar.period_at(time)
        books = {SITE: [period_name(period)]}
        for commitment in plan.commitments:
            term_book = (
                RUNNING
                if commitment.whole_flight
                else period_name(commitment.period_at(time, period))
            )
            books[commitment.account] = (
                list({term_book, RUNNING}) if commitment.count == "observed" else [term_book]
            )
        for key, value in sums.items():
            for book in books.get(owner_of(key), ()):
                add(self._entry(book).sums, key, value)
        if sessions := sums.get("sessions"):
            add(self._entry(RUNNING).sums, "sessions", sessions)
            entry = self._entry(period_name(period))
            entry.first = entry.first or time

    def changes(
        self, plan: Plan, claims: list[Stretch], now: float, final: bool
    ) -> Iterator[Change]:
        """The writes that bring the entries up to date, with the allowances held in `claims`.

        `final` says that this is the worker's last write. A minute after a period's end, its entry
        is written for the last time too, and is forgotten here. An entry's last write is marked as
        settled, so that every holder copies it.
        """
        flights = {commitment.account for commitment in plan.commitments if commitment.whole_flight}
        held: dict[str, Book] = defaultdict(dict)
        for claim in claims:
            period = period_name(Span(claim.first, math.nextafter(claim.last, math.inf)))
            for key, amount in claim.sums.items():
                book = RUNNING if owner_of(key) in flights else period
                self._entry(book)  # so that the loop below writes to this book
                held[book][key] = amount
        for book, (name, entry) in list(self._entries.items()):
            data = pack(Entry(entry.sums | held[book], entry.first, now - MIRRORED))
            ended = book != RUNNING and now > span_of(book).end + 60
            yield Change(book, name, b"", data, final or ended, _keep(book, now))
            if ended:
                del self._entries[book]

    def _entry(self, book: str) -> Entry:
        if book not in self._entries:
            self._entries[book] = next(self._names), Entry({})
        return self._entries[book][1]


def made_up(
    books: Entries, plan: Plan, caps: Iterable[Commitment], used: Book, now: float
) -> list[Change]:
    """The entries that make up what the books lack of the amounts `used` of some hard caps.

    An edit is moving those caps to other books, where an earlier release's workers would find them
    unused. So each of those books gets an entry with the difference.
    """
    targets = {
        cap.account: RUNNING if cap.whole_flight else period_name(plan.term_of(cap, now))
        for cap in caps
    }
    lacking: dict[str, Book] = defaultdict(dict)
    for key, amount in used.items():
        add(lacking[targets[owner_of(key)]], _as_held(key), amount)
    for book, sums in lacking.items():
        for data in without_folded(books.get(book, {})).values():
            for key, amount in unpack(data, Entry).sums.items():
                if (key := _as_held(key)) in sums:
                    sums[key] -= amount
    changes = []
    for book, sums in lacking.items():
        positive = {key: amount for key, amount in sums.items() if amount > 0}
        if positive:
            name = f"mirror-edit-{uuid.uuid4().hex[:16]}"
            entry = Entry(positive, None, now - MIRRORED)
            changes.append(Change(book, name, b"", pack(entry), True, _keep(book, now)))
    return changes


def _as_held(key: str) -> str:
    """The key under which an amount is written as an allowance held, and not as a delivery."""
    return key.removesuffix(":amount") + ":held" if key.endswith(":amount") else key


def _keep(book: str, now: float) -> int:
    """The seconds until a book expires, or 0 if it never does."""
    return 0 if book == RUNNING else max(1, int(kept_until(span_of(book)) - now))
