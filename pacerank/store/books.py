"""The ledger's books: one for each period and a running one, each with an entry for each writer."""

from collections.abc import Iterable, Iterator, Mapping

from msgspec import Struct

from pacerank.delivery.progress import Book, merge
from pacerank.plan.periods import DAY, Span
from pacerank.store.records import unpack

RUNNING = "ledger:running"
FOLDED = "folded"


class Entry(Struct, omit_defaults=True):
    """One writer's sums in one book, and the time of the first session in them.

    Only its writer changes it, and `stamp` rises each time, so of two copies the later is right.
    A `final` entry will not change again. The entry named "folded" is the sum of `folds` ended
    ones, and `members` names the recent ones, each with the time at which it was folded.
    """

    sums: Book = {}
    first: float | None = None
    stamp: float = 0.0
    final: bool = False
    folds: int = 0
    members: dict[str, float] = {}

    @property
    def order(self) -> tuple[float, ...]:
        """Greater for the later of two copies. A fold has no stamp, nor has an entry of 0.1.0."""
        return self.stamp, self.sums.get("sessions", 0.0), self.folds


def book_name(period: Span) -> str:
    return f"ledger:{period.start!r}:{period.end!r}"


def span_of(book: str) -> Span:
    return Span(*map(float, book.split(":")[1:]))


def is_period(key: str) -> bool:
    return key.startswith("ledger:") and key.count(":") == 2


def entries_of(book: Mapping[str, bytes]) -> dict[str, Entry]:
    """A stored book's entries, less any that a stale copy put back after it was folded."""
    entries = {name: unpack(data, Entry) for name, data in book.items()}
    members = entries[FOLDED].members if FOLDED in entries else {}
    return {name: entry for name, entry in entries.items() if name not in members}


def counted_in(period: Span, books: Mapping[str, Mapping[str, bytes]]) -> Iterator[Entry]:
    """The entries that count toward a period.

    After a change of `period` or `timezone`, an entry of an overlapping book counts if its first
    session is in this period.
    """
    for name, book in books.items():
        if name == book_name(period):
            yield from entries_of(book).values()
        elif name != RUNNING and span_of(name).overlap(period):
            yield from (e for e in entries_of(book).values() if period.holds(e.first or 0.0))


def total(entries: Iterable[Entry]) -> Entry:
    result = Entry({})
    for entry in entries:
        merge(result.sums, entry.sums)
        result.first = min(filter(None, (result.first, entry.first)), default=None)
    return result


def kept_until(period: Span) -> float:
    """When a period's book leaves the store. By then a job has closed it into the history."""
    return period.end + min(35 * DAY, 200 * period.seconds)
