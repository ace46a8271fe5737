"""The books in the store: read them, keep them from expiring, and put them back after a wipe.

`EXPIRING` is a sorted set of the periods' books, by when each expires.
"""

from collections.abc import Iterable

from pacerank.delivery.stretches import (
    terms_at,
)
from pacerank.plan.periods import DAY, HOUR
from pacerank.plan.plan import Plan
from pacerank.store.changes import EXPIRING, Hashes, later_of
from pacerank.store.connection import Connection
from pacerank.store.format_1.books import Books
from pacerank.store.format_1.entries import (
    RUNNING,
    Entry,
    without_folded,
)
from pacerank.store.period_names import is_period, kept_until, period_name, span_of
from pacerank.store.records import unpack

_COPIED_FOR = 400 * DAY  # after a period's end, since a long term may need its book

_PERIODS = """#!lua flags=no-writes
return redis.call('ZRANGE', KEYS[1], 0, -1)
"""

# KEYS: `EXPIRING`, and then the books. ARGV: the time now, and the least seconds to keep them for.
_EXTEND = """#!lua flags=allow-oom
for n = 2, #KEYS do
  redis.call('EXPIRE', KEYS[n], ARGV[2], 'GT')
  redis.call('ZADD', KEYS[1], 'GT', ARGV[1] + ARGV[2], KEYS[n])
end
"""


class StoredBooks:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def keys(self) -> list[str]:
        return [RUNNING, *self._of_periods()]

    def read(self, plan: Plan, now: float, whole: bool) -> Books:
        """The books that the plan's terms need, or with `whole`, all of them."""
        keys = self._of_periods() if whole else self._in_terms(plan, now)
        present = period_name(plan.calendar.period_at(now))
        return Books.among(Hashes(self._connection).read(list({RUNNING, present, *keys})))

    def keep_for(self, plan: Plan, now: float) -> None:
        """A period's book expires. Keep it for as long as a term of the plan needs it."""
        if books := self._in_terms(plan, now):
            ends = (kept_until(term.span) for term in set(terms_at(plan, now).values()))
            self._connection.run(_EXTEND, [EXPIRING, *books], now, int(max(ends) - now))

    @staticmethod
    def outdated(keys: Iterable[str], now: float) -> list[str]:
        """The keys of the books that are so old that no process need keep a copy."""
        return [key for key in keys if is_period(key) and span_of(key).end < now - _COPIED_FOR]

    @staticmethod
    def lifetime(key: str, now: float) -> int:
        """The seconds for which a hash of the ledger is to live once it is put back, or 0 for ever."""
        return int(max(HOUR, kept_until(span_of(key)) - now)) if is_period(key) else 0

    @staticmethod
    def merged(stored: dict[str, bytes], held: dict[str, bytes]) -> dict[str, bytes]:
        """Merge two copies of one book."""
        return without_folded(later_of(stored, held, lambda data: unpack(data, Entry).order))

    def _of_periods(self) -> list[str]:
        return self._connection.names(self._connection.run(_PERIODS, [EXPIRING]))

    def _in_terms(self, plan: Plan, now: float) -> list[str]:
        """The keys of the periods' books that may hold some of a commitment's present term."""
        if not (books := self._of_periods()):
            return []
        period = plan.calendar.period_at(now)
        filed = (deal for deal in plan.commitments if deal.booking.filed or not deal.whole_flight)
        terms = {period, *(commitment.term_at(now, period) for commitment in filed)}
        return [name for name in books if any(map(span_of(name).overlap, terms))]
