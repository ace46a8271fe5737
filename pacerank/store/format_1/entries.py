"""How a book is laid out: a hash with an entry for each writer."""

from collections.abc import Mapping
from typing import TypeAlias

from msgspec import Struct

from pacerank.delivery.stretches import (
    Book,
)
from pacerank.plan.booking import Filing
from pacerank.plan.commitment import Commitment
from pacerank.plan.plan import Plan
from pacerank.store.records import unpack

Entries: TypeAlias = Mapping[str, Mapping[str, bytes]]  # by book, each writer's entry

RUNNING = "ledger:running"
_FOLDED = "folded"
# A mirror's stamp is the time less this, which makes it negative. By that sign `entries_of` knows
# to skip it. It also keeps a job of format 1 from folding it.
MIRRORED = 1e10


class Entry(Struct, omit_defaults=True):
    """One writer's sums in one book, and the time of the first session in them.

    The entry named "folded" is the sum of finished entries. `folds` counts those, and `members`
    names the recent ones.
    """

    sums: Book = {}
    first: float | None = None
    stamp: float = 0.0
    folds: int = 0
    members: dict[str, float] = {}

    @property
    def order(self) -> tuple[float, ...]:
        """A key that is greater for the later of two copies of an entry.

        The folded entry and those of the oldest releases have no stamp, so their counts decide.
        """
        return self.stamp, self.sums.get("sessions", 0.0), self.folds


def without_folded(book: Mapping[str, bytes]) -> dict[str, bytes]:
    """A book less any entry that a stale copy put back after it was folded."""
    members = unpack(book[_FOLDED], Entry).members if _FOLDED in book else {}
    return {name: data for name, data in book.items() if name not in members}


def entries_of(book: Mapping[str, bytes]) -> list[Entry]:
    """A book's entries, without the mirrors, which only repeat what the stretches say."""
    entries = (unpack(data, Entry) for data in without_folded(book).values())
    return [entry for entry in entries if entry.stamp >= 0]


def filing(plan: Plan, commitment: Commitment) -> Filing:
    """Which books a commitment's delivery goes in."""
    calendar = commitment.calendar or plan.calendar
    return commitment.whole_flight or f"{calendar.period}@{calendar.zone.key}"
