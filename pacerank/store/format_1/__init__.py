"""Format 1 of the ledger, which kept a hash, or *book*, for each period and one for all flights.

The books are not migrated. They are read in place and turned into stretches, so a worker of an
earlier release may go on writing to them. While one does, `Mirror` shows it what the workers of
this release deliver and hold. Code outside this package uses only the three classes exported here.

`pacerank.store` lists the words of the whole store. These are this package's own:

- `RUNNING` is the book of all flights. It also has sums that never start over: the sessions, and
  the delivery of the commitments that count observed events.
- An *entry* is one writer's sums in one book. Its `first` is the time of its first session, and its
  `stamp` is the time at which it was written.
- A *mirror* is an entry in which this release repeats sums for an earlier release to read.
- An account's *filing* says which books it goes in. It is a flight's span, or `period@zone`.
- An account's `booking` is what edits have done to it. Its `filed` has the filings that the account
  had before, and its `refiled_at` is when an edit first changed its filing.
- The type `Book` is only a mapping of sums, such as one entry has.
"""

from pacerank.store.format_1.books import Books
from pacerank.store.format_1.mirror import Mirror
from pacerank.store.format_1.stored_books import StoredBooks

__all__ = ["Books", "Mirror", "StoredBooks"]
