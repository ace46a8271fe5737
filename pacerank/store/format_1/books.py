"""The books of format 1, as the rest of the store sees them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from msgspec import structs

from pacerank.delivery.stretches import (
    Book,
    Stretch,
    Term,
    Terms,
    merge,
)
from pacerank.plan.accounts import with_accounts
from pacerank.plan.booking import Booking
from pacerank.plan.periods import Span
from pacerank.plan.plan import Plan
from pacerank.store.changes import Change
from pacerank.store.format_1.dating import stretches_of
from pacerank.store.format_1.entries import (
    RUNNING,
    Entries,
    entries_of,
    filing,
)
from pacerank.store.format_1.mirror import made_up
from pacerank.store.period_names import is_period, span_of


class Touched(NamedTuple):
    """The periods whose books have gained something, and whether that of the flights has."""

    periods: list[Span]
    flights: bool


@dataclass(frozen=True)
class Books:
    """The books at one moment. In a store that never had format 1, the object is empty and falsy."""

    _entries: Entries

    @staticmethod
    def among(hashes: Entries) -> "Books":
        """A copy of those of the ledger's hashes that are books."""
        books = (key for key in hashes if key == RUNNING or is_period(key))
        return Books({key: dict(hashes[key]) for key in books if hashes[key]})

    def __bool__(self) -> bool:
        return bool(self._entries)

    @property
    def periods(self) -> list[Span]:
        return _touched(list(self._entries)).periods

    def stretches(
        self, plans: Iterable[Plan], for_periods: bool = False
    ) -> tuple[list[Stretch], list[Stretch]]:
        """The stretches that were delivered, and those that are held as allowances of hard caps.

        The last of `plans` is the one in force. `for_periods` says that they are wanted for a
        period's rows of the history, and not for a flight's.
        """
        return stretches_of(self._entries, plans, for_periods)

    def running_sums(self) -> Book:
        """The sessions, and what observed commitments have got, since the site began."""
        total: Book = {}
        for entry in entries_of(self._entries.get(RUNNING, {})):
            merge(total, entry.sums)
        return total

    def changed_from(self, seen: "Books") -> Touched:
        books = self._entries.items()
        return _touched([name for name, book in books if seen._entries.get(name) != book])

    def written_after(self, time: float) -> Touched:
        def is_recent(name: str) -> bool:
            return any(entry.stamp > time for entry in entries_of(self._entries[name]))

        return _touched([name for name in self._entries if is_recent(name)])

    def noting_moves(self, old: Plan, new: Plan, time: float) -> Plan:
        """The new plan, with a note of the old books of each account that this edit moves or removes."""
        if not self:
            return new
        after = {commitment.account: filing(new, commitment) for commitment in new.commitments}
        bookings = dict(new.lineage.bookings)
        for commitment in old.commitments:
            account = commitment.account
            before = filing(old, commitment)
            is_forgotten = account not in after and account not in bookings
            if before != after.get(account) and not is_forgotten:
                booking = bookings.get(account, Booking())
                filed = tuple(dict.fromkeys([*booking.filed, before]))
                refiled_at = booking.refiled_at or time
                bookings[account] = structs.replace(booking, filed=filed, refiled_at=refiled_at)
        return with_accounts(new, {}, structs.replace(new.lineage, bookings=bookings))

    def before_an_edit(
        self, old: Plan, new: Plan, total: Callable[[Terms], tuple[Book, Book]], now: float
    ) -> list[Change]:
        """What to write so that a worker of an earlier release keeps its hard caps through an edit.

        `total` gives what the whole ledger has in some terms: what was delivered, and what is held.
        The changes add mirrors, so that a cap that moves to another book does not look unused.
        """
        if not self:
            return []
        before = {commitment.account: filing(old, commitment) for commitment in old.commitments}
        caps = [
            cap
            for cap in new.commitments
            if cap.hard and cap.account in before and before[cap.account] != filing(new, cap)
        ]
        if not caps:
            return []
        sums, held = total({cap.account: Term.of(cap, new.term_of(cap, now)) for cap in caps})
        used = {key: value for key, value in sums.items() if key.endswith((":amount", ":observed"))}
        return made_up(self._entries, new, caps, used | held, now)


def _touched(names: list[str]) -> Touched:
    return Touched([span_of(name) for name in names if is_period(name)], RUNNING in names)
