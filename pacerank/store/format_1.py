"""Format 1 of the ledger, which filed delivery in a book for each period and one for all flights.

Its books are read where they lie, as stretches, so a worker of an earlier release may go on writing
to them. While one does, `Mirror` shows it what the workers of this release deliver and hold.
"""

import math
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import count
from typing import TypeAlias
from zoneinfo import ZoneInfo

from msgspec import Struct

from pacerank.delivery.stretches import SITE, Book, Stretch, add, merge, owner_of
from pacerank.plan.accounts import filing
from pacerank.plan.booking import Filing
from pacerank.plan.commitment import Commitment
from pacerank.plan.periods import Span, calendar_of
from pacerank.plan.plan import Plan
from pacerank.store.changes import Change
from pacerank.store.period_names import kept_until, period_name, span_of
from pacerank.store.records import pack, unpack
from pacerank.store.sheets import CLAIM_LASTS

Books: TypeAlias = Mapping[str, Mapping[str, bytes]]  # by key, each writer's entry

RUNNING = "ledger:running"
_FOLDED = "folded"
# A mirror's stamp is this much early, and so below 0. That marks it, and no job of format 1 folds it.
_MIRRORED = 1e10


class Entry(Struct, omit_defaults=True):
    """One writer's sums in one book, and the time of the first session in them.

    The entry named "folded" is the sum of `folds` ended ones, and `members` names the recent ones.
    """

    sums: Book = {}
    first: float | None = None
    stamp: float = 0.0
    folds: int = 0
    members: dict[str, float] = {}

    @property
    def order(self) -> tuple[float, ...]:
        """Greater for the later of two copies. A fold has no stamp, nor have the oldest entries."""
        return self.stamp, self.sums.get("sessions", 0.0), self.folds


def without_folded(book: Mapping[str, bytes]) -> dict[str, bytes]:
    """A book less any entry that a stale copy put back after it was folded."""
    members = unpack(book[_FOLDED], Entry).members if _FOLDED in book else {}
    return {name: data for name, data in book.items() if name not in members}


def entries_of(book: Mapping[str, bytes]) -> list[Entry]:
    """Those that are facts. A mirror only repeats what the stretches say."""
    entries = (unpack(data, Entry) for data in without_folded(book).values())
    return [entry for entry in entries if entry.stamp >= 0]


def running_sums(books: Books) -> Book:
    total: Book = {}
    for entry in entries_of(books.get(RUNNING, {})):
        merge(total, entry.sums)
    return total


def stretches_of(
    books: Books, plans: Iterable[Plan], for_periods: bool = False
) -> tuple[list[Stretch], list[Stretch]]:
    """What the books say was delivered, and what they say is held. The last of `plans` is in force.

    An edit in format 1 copied a commitment's sums to its new book, and an observed one was entered
    in two. So an account is read only from the books that it was last filed in. Rows `for_periods`
    need the periods that a flight had before such an edit, too.
    """
    if not books:
        return [], []
    filings: dict[str, tuple[Filing, ...]] = {}
    on_own_term: dict[str, bool] = {}
    refiled: dict[str, float] = {}
    for plan in plans:
        refiled |= {
            account: b.refiled_at for account, b in plan.lineage.bookings.items() if b.filed
        }
        filings |= {account: b.filed for account, b in plan.lineage.bookings.items() if b.filed}
        for commitment in plan.commitments:
            if not (for_periods and commitment.whole_flight and not commitment.booking.filed):
                filings[commitment.shared_account] = (
                    *commitment.booking.filed,
                    filing(plan, commitment),
                )
                on_own_term[commitment.shared_account] = bool(
                    commitment.calendar or commitment.flight
                )
    delivered, held = list[Stretch](), list[Stretch]()
    for name, book in books.items():
        for entry in entries_of(book):
            sums: dict[str, Book] = defaultdict(dict)
            for key, value in entry.sums.items():
                sums[owner_of(key)][key] = value
            dated: dict[tuple[bool, Span], Book] = defaultdict(dict)
            written = entry.stamp or max(entry.members.values(), default=math.inf)
            for account, own in sums.items():
                filed = filings.get(account, ())
                span = _flight_in(filed) if name == RUNNING else span_of(name)
                until = written if entry.stamp else min(written, refiled.get(account, math.inf))
                if span and (
                    when := _date(name, entry, span, until, filed, on_own_term.get(account))
                ):
                    spent = Span(span.start, _last_in(span, until + CLAIM_LASTS))
                    for key, value in own.items():
                        is_claim = key.endswith(":held")
                        if not key.endswith(":carried"):
                            dated[is_claim, spent if is_claim else when][key] = value
            for (is_claim, when), own in dated.items():
                (held if is_claim else delivered).append(Stretch(*when, own))
    return delivered, held


class Mirror:
    """One worker's delivery and allowances as entries of format 1, which this release passes over."""

    def __init__(self, writer: str) -> None:
        self._names = (f"mirror-{writer}-{number}" for number in count())
        self._entries: dict[str, tuple[str, Entry]] = {}

    def add(self, plan: Plan, time: float, sums: Book) -> None:
        period = plan.calendar.period_at(time)
        books = {SITE: [period_name(period)]}
        for commitment in plan.commitments:
            own = (
                RUNNING
                if commitment.whole_flight
                else period_name(commitment.period_at(time, period))
            )
            books[commitment.account] = (
                list({own, RUNNING}) if commitment.count == "observed" else [own]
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
        flights = {commitment.account for commitment in plan.commitments if commitment.whole_flight}
        held: dict[str, Book] = defaultdict(dict)
        for claim in claims:
            period = period_name(Span(claim.first, math.nextafter(claim.last, math.inf)))
            for key, amount in claim.sums.items():
                self._entry(book := RUNNING if owner_of(key) in flights else period)
                held[book][key] = amount
        for book, (name, entry) in list(self._entries.items()):
            data = pack(Entry(entry.sums | held[book], entry.first, now - _MIRRORED))
            ended = book != RUNNING and now > span_of(book).end + 60
            yield Change(book, name, b"", data, final or ended, _keep(book, now))
            if ended:
                del self._entries[book]

    def _entry(self, book: str) -> Entry:
        if book not in self._entries:
            self._entries[book] = next(self._names), Entry({})
        return self._entries[book][1]


def made_up(
    books: Books, plan: Plan, caps: Iterable[Commitment], used: Book, now: float
) -> list[Change]:
    """Entries that show an earlier release's workers what is `used` of caps that move to other books."""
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
    return [
        Change(
            book, f"mirror-edit-{uuid.uuid4().hex[:16]}", b"", pack(entry), True, _keep(book, now)
        )
        for book, sums in lacking.items()
        if (entry := Entry({k: v for k, v in sums.items() if v > 0}, None, now - _MIRRORED)).sums
    ]


def _as_held(key: str) -> str:
    return key.removesuffix(":amount") + ":held" if key.endswith(":amount") else key


def _keep(book: str, now: float) -> int:
    return 0 if book == RUNNING else max(1, int(kept_until(span_of(book)) - now))


def _flight_in(filed: Iterable[Filing]) -> Span | None:
    return next((span for span in filed if isinstance(span, Span)), None)


def _date(
    book: str,
    entry: Entry,
    span: Span,
    until: float,
    filed: tuple[Filing, ...],
    on_own_term: bool | None,
) -> Span | None:
    """The first and last time of an account's sums in an entry, or None if they do not count there."""
    if book == RUNNING or not filed or any(_is_period_of(filing, span) for filing in filed):
        first = entry.first or span.start
        return Span(first, max(first, _last_in(span, until)))
    # The plan's period was changed. An entry then counted in the period of its first session.
    return Span(entry.first, entry.first) if entry.first and not on_own_term else None


def _last_in(span: Span, until: float) -> float:
    return max(span.start, min(until, math.nextafter(span.end, -math.inf)))


@lru_cache(maxsize=4096)
def _is_period_of(filed: Filing, span: Span) -> bool:
    if isinstance(filed, Span):
        return False
    period, _, zone = filed.partition("@")
    return calendar_of(period, ZoneInfo(zone)).period_at((span.start + span.end) / 2) == span
