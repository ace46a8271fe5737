"""Format 1 of the ledger, which filed delivery in a book for each period and one for all flights.

Its books are read where they lie, as stretches, so a worker of an earlier release may go on writing
to them. While one does, `Mirror` shows it what the workers of this release deliver and hold.
Nothing outside this package knows how a book is laid out, and these three names are its whole door.
"""

from pacerank.store.format_1.books import Books
from pacerank.store.format_1.mirror import Mirror
from pacerank.store.format_1.stored_books import StoredBooks

__all__ = ["Books", "Mirror", "StoredBooks"]
