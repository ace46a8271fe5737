"""The ledger in the store: what all workers together have delivered.

Each writer keeps its own running totals and overwrites its entry with them. So a retried write
cannot count twice, and a store that lost data is made whole by the next write.
"""

from collections.abc import Sequence
from typing import NamedTuple

from msgspec import structs

from pacerank.delivery.progress import Progress
from pacerank.plan.periods import DAY, Span
from pacerank.plan.plan import Plan
from pacerank.store.books import (
    FOLDED,
    RUNNING,
    Entry,
    book_name,
    counted_in,
    entries_of,
    kept_until,
    span_of,
    total,
)
from pacerank.store.changes import CHANGE_KEYS, PERIODS, PUT, Change, Hashes
from pacerank.store.connection import Connection
from pacerank.store.records import pack, unpack

WORKERS, JOBS = "ledger:writers", "ledger:jobs"
SINCE = "ledger:since"
FOLD_ENDED_AFTER = 600.0  # seconds; by then every holder of a copy has seen the entry
FOLD_SILENT_AFTER = 7 * DAY
_MEMBERS_KEPT = 30 * DAY
_ALIVE = 5.0  # seconds

# Further KEYS: writers, receipt, since. ARGV: writer, stamp, the last stamp, then changes. A change
# with no new value asks whether the field is still there.
_WRITE = f"""#!lua flags=allow-oom
{PUT}
local receipt = redis.call('GET', KEYS[6])
if receipt then return receipt end
local now, last = tonumber(ARGV[2]), tonumber(redis.call('ZSCORE', KEYS[5], ARGV[1]) or 0)
local whole = last == tonumber(ARGV[3]) and 1 or 0
if now > last then
  redis.call('ZADD', KEYS[5], ARGV[2], ARGV[1])
  redis.call('SET', KEYS[7], ARGV[2], 'NX')
  for n = 4, #ARGV, 6 do
    if ARGV[n + 3] ~= '' then
      put(ARGV[n], ARGV[n + 1], ARGV[n + 3], ARGV[n + 4], ARGV[n + 5], now)
    elseif redis.call('HEXISTS', ARGV[n], ARGV[n + 1]) == 0 then
      whole = 0
    end
  end
  redis.call('ZREMRANGEBYSCORE', KEYS[4], 0, now)
  redis.call('ZREMRANGEBYSCORE', KEYS[5], 0, now - {FOLD_SILENT_AFTER})
end
local alive = redis.call('ZCOUNT', KEYS[5], now - {_ALIVE}, '+inf')
return {{whole, alive, tonumber(redis.call('GET', KEYS[1]) or 0)}}
"""

# A restart or a failover gives another run id, and a wipe takes the key.
_EPOCH = """#!lua flags=allow-oom
local info, clock = redis.pcall('INFO', 'server'), redis.call('TIME')
local run = type(info) == 'string' and info:match('run_id:(%x+)') or '0'
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local owner, since = (redis.call('GET', KEYS[1]) or ''):match('^(%x+) (%d+)$')
if owner ~= run or ARGV[1] == '1' or tonumber(since) > now then
  since = string.format('%d', now)
  redis.call('SET', KEYS[1], run .. ' ' .. since)
end
return {run .. since, now - tonumber(since)}
"""
_PERIODS = """#!lua flags=no-writes
return redis.call('ZRANGE', KEYS[1], 0, -1)
"""

_EXTEND = """#!lua flags=allow-oom
for n = 2, #KEYS do
  redis.call('EXPIRE', KEYS[n], ARGV[2], 'GT')
  redis.call('ZADD', KEYS[1], 'GT', ARGV[1] + ARGV[2], KEYS[n])
end
"""


class Written(NamedTuple):
    """`whole` is False if the store has lost an earlier write. `serial` numbers this one."""

    whole: bool
    writers: int
    serial: int


class Epoch(NamedTuple):
    name: bytes
    seconds: float


class Ledger:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._hashes = Hashes(connection)

    def write(
        self, group: str, writer: str, stamp: float, last: float, changes: Sequence[Change]
    ) -> Written | dict[str, Entry]:
        """Overwrite a writer's entries, unless a later write has landed.

        If a job of release 0.1.0 gave the writer up for dead, nothing is written. It gets back
        what was folded, which it must subtract before it goes on under a new name.
        """
        keys = (*CHANGE_KEYS, group, f"ledger:receipt:{writer}", SINCE)
        arguments = (writer, repr(stamp), repr(last), *self._hashes.arguments(changes))
        reply = self._connection.run(_WRITE, keys, *arguments)
        if isinstance(reply, bytes):
            return unpack(reply, dict[str, Entry])
        return Written(bool(reply[0]), reply[1], reply[2])

    def progress(self, plan: Plan, now: float) -> Progress:
        """The sums of all writers, in the periods that hold `now`."""
        period = plan.calendar.period_at(now)
        spans = {each.period_at(now, period) for each in plan.commitments if each.calendar}
        names = [RUNNING, *map(book_name, {period, *spans}), *self._overlapping(plan, period)]
        books = self._hashes.read(list(dict.fromkeys(names)))
        own = total(counted_in(period, books))
        running = total(entries_of(books[RUNNING]).values())
        others = {span: total(entries_of(books[book_name(span)]).values()).sums for span in spans}
        return Progress(period, own.sums, running.sums, own.first, now, others)

    def epoch(self, restart: bool = False) -> Epoch:
        """Since when this server has had the ledger without a break. `restart` says there was one."""
        name, age = self._connection.run(_EPOCH, ["ledger:epoch"], int(restart))
        return Epoch(name, age / 1000)

    def periods(self) -> list[str]:
        """The names of the periods' books."""
        keys = self._connection.run(_PERIODS, [PERIODS])
        return [key.decode().removeprefix(self._connection.key("")) for key in keys]

    def keep_books_of(self, plan: Plan, period: Span, now: float) -> None:
        """Keep the books of an earlier, shorter period for as long as this one counts them."""
        if others := self._overlapping(plan, period):
            self._connection.run(_EXTEND, [PERIODS, *others], now, int(kept_until(period) - now))

    def fold(self, period: Span, now: float) -> int:
        """Add up the entries that will not change again, so that books do not grow with restarts."""
        folded = 0
        for name, book in self._hashes.read([RUNNING, book_name(period)]).items():
            entries = entries_of(book)
            ended = {
                field: entry
                for field, entry in entries.items()
                if 0 < entry.stamp < now - (FOLD_ENDED_AFTER if entry.final else FOLD_SILENT_AFTER)
            }
            gone = [field for field in book if field in ended or field not in entries]
            if gone:
                old = entries.get(FOLDED, Entry())
                recent = {
                    field: at for field, at in old.members.items() if at > now - _MEMBERS_KEPT
                }
                new = structs.replace(
                    total([old, *ended.values()]),
                    folds=old.folds + len(ended),
                    members=recent | dict.fromkeys(gone, now),
                )
                changes = [Change(name, FOLDED, book.get(FOLDED, b""), pack(new), settled=True)]
                changes += [Change(name, field, book[field], b"", settled=True) for field in gone]
                folded += len(ended) * self._hashes.swap(changes, now)
        return folded

    def _overlapping(self, plan: Plan, period: Span) -> list[str]:
        """The books that an earlier calendar of the plan left in this period."""
        spans = (span for span in map(span_of, self.periods()) if span.overlap(period))
        return [
            book_name(span)
            for span in spans
            if span != period
            and not any(c.period_at(span.start) == span for c in plan.own_calendars)
        ]
