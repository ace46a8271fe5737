"""Format 1 of the ledger, which kept a hash, or *book*, for each period and one for all flights.

The books are not migrated. They are read in place and turned into stretches, so a worker of an
earlier release may go on writing to them. While one does, `Mirror` shows it what the workers of
this release deliver and hold. Code outside this package uses only the three classes exported here.
"""

from pacerank.store.format_1.books import Books
from pacerank.store.format_1.mirror import Mirror
from pacerank.store.format_1.stored_books import StoredBooks

__all__ = ["Books", "Mirror", "StoredBooks"]
