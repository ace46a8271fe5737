"""The ledger in the store: what all workers together have delivered.

Each worker keeps its own running totals and overwrites its entry with them. So a retried write
cannot count twice, and a store that lost data is made whole by the next write.
"""

from collections.abc import Mapping, Sequence

from msgspec import Struct

from pacerank.delivery.progress import Book, Progress, merge
from pacerank.plan.periods import DAY, Span
from pacerank.store.connection import Connection
from pacerank.store.records import pack, unpack

RUNNING = "ledger:running"
_INDEXES = ("ledger:writers", "ledger:periods")
_MARK = "ledger:tended"  # gone if the store was wiped
_FOLDED = "folded"
_ALIVE = 5.0  # seconds
_RECEIPT_SECONDS = int(30 * DAY)

# KEYS: writers, periods, receipt, books. ARGV: writer, time, then an entry and an expiry for each.
_WRITE = """#!lua flags=allow-oom
local receipt = redis.call('GET', KEYS[3])
if receipt then return receipt end
local now = tonumber(ARGV[2])
if now > tonumber(redis.call('ZSCORE', KEYS[1], ARGV[1]) or 0) then
  redis.call('ZADD', KEYS[1], ARGV[2], ARGV[1])
  for n = 4, #KEYS do
    redis.call('HSET', KEYS[n], ARGV[1], ARGV[2 * n - 4])
    local keep = tonumber(ARGV[2 * n - 3])
    if keep > 0 then
      redis.call('EXPIRE', KEYS[n], keep)
      redis.call('ZADD', KEYS[2], now + keep, KEYS[n])
    end
  end
  redis.call('ZREMRANGEBYSCORE', KEYS[2], 0, now)
end
return redis.call('ZCOUNT', KEYS[1], now - ARGV[3], '+inf')
"""

_RANGE = """#!lua flags=no-writes
return redis.call('ZRANGEBYSCORE', KEYS[1], 0, ARGV[1])
"""

_READ = """#!lua flags=no-writes
local books = {}
for n = 1, #KEYS do books[n] = redis.call('HGETALL', KEYS[n]) end
return books
"""

# KEYS: writers, receipt, books. ARGV: writer, cutoff, receipt, its life, then old and new for each.
_FOLD = """#!lua flags=allow-oom
if tonumber(redis.call('ZSCORE', KEYS[1], ARGV[1]) or 1e99) > tonumber(ARGV[2]) then return 0 end
for n = 3, #KEYS do
  if (redis.call('HGET', KEYS[n], 'folded') or '') ~= ARGV[2 * n - 1] then return 0 end
end
for n = 3, #KEYS do
  if redis.call('HEXISTS', KEYS[n], ARGV[1]) == 1 then
    redis.call('HSET', KEYS[n], 'folded', ARGV[2 * n])
    redis.call('HDEL', KEYS[n], ARGV[1])
  end
end
redis.call('ZREM', KEYS[1], ARGV[1])
redis.call('SET', KEYS[2], ARGV[3], 'EX', ARGV[4])
return 1
"""

# KEYS: writers, periods, a mark, books. ARGV: time, seconds to keep, then book, writer and entry.
_TEND = """#!lua flags=allow-oom
if redis.call('SET', KEYS[3], 1, 'NX') then
  for n = 3, #ARGV, 3 do
    redis.call('HSETNX', KEYS[ARGV[n] + 4], ARGV[n + 1], ARGV[n + 2])
    if ARGV[n + 1] ~= 'folded' then redis.call('ZADD', KEYS[1], 'NX', ARGV[1] - 60, ARGV[n + 1]) end
  end
end
for n = 5, #KEYS do
  if redis.call('EXPIRE', KEYS[n], ARGV[2]) == 1 then
    redis.call('ZADD', KEYS[2], ARGV[1] + ARGV[2], KEYS[n])
  end
end
"""

_EXISTS = """#!lua flags=no-writes
return redis.call('EXISTS', KEYS[1])
"""

_CLAIM = """#!lua
local won = {}
for n = 1, #KEYS do
  local owner = redis.call('SET', KEYS[n], ARGV[n + 1], 'NX', 'GET', 'EX', ARGV[1])
  won[n] = (not owner or owner == ARGV[n + 1]) and 1 or 0
end
return won
"""


class Entry(Struct):
    """One writer's sums in one book, and the time of the first session in them."""

    sums: Book = {}
    first: float | None = None


def book_name(period: Span) -> str:
    return f"ledger:{period.start!r}:{period.end!r}"


def span_of(book: str) -> Span:
    return Span(*map(float, book.split(":")[1:]))


class Ledger:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._last_read: dict[str, dict[str, bytes]] = {}

    def write(self, writer: str, time: float, books: Mapping[str, bytes]) -> int | dict[str, Entry]:
        """Overwrite a writer's packed entries, unless a later write has landed.

        Returns the number of live writers. If this one was given up for dead, nothing is written
        and it gets back what was folded: it must subtract that, and go on under a new name.
        """
        arguments: list[bytes | int] = []
        for name, entry in books.items():
            arguments += [entry, 0 if name == RUNNING else _seconds_kept(span_of(name), time)]
        keys = (*_INDEXES, f"ledger:receipt:{writer}", *books)
        reply = self._connection.run(_WRITE, keys, writer, repr(time), _ALIVE, *arguments)
        return reply if isinstance(reply, int) else unpack(reply, dict[str, Entry])

    def progress(self, period: Span) -> Progress:
        """The sums of all writers.

        After a change of `period` or `timezone`, an entry of an overlapping book counts if its first
        session is in this period.
        """
        own = book_name(period)
        others = [name for name in self._periods() if name != own and span_of(name).overlap(period)]
        progress, firsts = Progress(period), []
        self._last_read = books = self._read([RUNNING, own, *others])
        for name, entries in books.items():
            for entry in (unpack(each, Entry) for each in entries.values()):
                if name == RUNNING:
                    merge(progress.running, entry.sums)
                elif name == own or period.holds(entry.first or 0.0):
                    merge(progress.period, entry.sums)
                    firsts += [entry.first] if entry.first else []
        progress.first_session = min(firsts, default=None)
        return progress

    def tend(self, period: Span, now: float) -> None:
        """Keep the books that this period counts, and put back what a wiped store has lost.

        Live workers rewrite their own entries. Those of workers that have ended come from what
        `progress` last read.
        """
        names = [
            RUNNING,
            *(n for n in self._last_read if n != RUNNING and span_of(n).overlap(period)),
        ]
        lost: list[int | str | bytes] = []
        if not self._connection.run(_EXISTS, [_MARK]):
            for number, name in enumerate(names):
                for writer, entry in self._last_read.get(name, {}).items():
                    lost += [number, writer, entry]
        self._connection.run(
            _TEND, (*_INDEXES, _MARK, *names), now, _seconds_kept(period, now), *lost
        )

    def fold(self, silent_since: float) -> int:
        """Merge the entries of writers that are gone, so that books do not grow with restarts."""
        gone = self._connection.run(_RANGE, _INDEXES[:1], silent_since)
        return sum(self._fold(writer.decode(), silent_since) for writer in gone[:10])

    def claim(self, claims: Sequence[tuple[str, str]], seconds: float) -> list[bool]:
        """For each event id and token, whether that token was the first. A retry gets the same."""
        keys = [f"event:{event}" for event, _ in claims]
        tokens = (token for _, token in claims)
        return [bool(won) for won in self._connection.run(_CLAIM, keys, int(seconds) + 1, *tokens)]

    def _fold(self, writer: str, silent_since: float) -> int:
        books = {n: e for n, e in self._read([RUNNING, *self._periods()]).items() if writer in e}
        receipt = {name: unpack(entries[writer], Entry) for name, entries in books.items()}
        pairs: list[bytes] = []
        for name, entry in receipt.items():
            old = books[name].get(_FOLDED, b"")
            folded = unpack(old, Entry) if old else Entry()
            first = min(filter(None, (folded.first, entry.first)), default=None)
            pairs += [old, pack(Entry(merge(folded.sums, entry.sums), first))]
        keys = (_INDEXES[0], f"ledger:receipt:{writer}", *books)
        head = (writer, silent_since, pack(receipt), _RECEIPT_SECONDS)
        return int(self._connection.run(_FOLD, keys, *head, *pairs))

    def _periods(self) -> list[str]:
        keys = self._connection.run(_RANGE, _INDEXES[1:], "+inf")
        return [key.decode().removeprefix(self._connection.key("")) for key in keys]

    def _read(self, names: list[str]) -> dict[str, dict[str, bytes]]:
        replies = self._connection.run(_READ, names)
        return {
            name: {writer.decode(): entry for writer, entry in zip(flat[::2], flat[1::2])}
            for name, flat in zip(names, replies)
        }


def _seconds_kept(period: Span, now: float) -> int:
    return int(max(0.0, period.end - now) + min(35 * DAY, 200 * period.seconds))
