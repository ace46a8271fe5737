"""The ledger in the store: what all workers together have delivered.

Each writer keeps its own sums and overwrites its sheet with them. So a retried write cannot count
twice, and a store that lost data is made whole by the next write.
"""

import threading
import time
from collections.abc import Sequence
from typing import NamedTuple

from pacerank.delivery.progress import Progress
from pacerank.delivery.stretches import Book, Terms
from pacerank.plan.periods import DAY
from pacerank.plan.plan import Plan
from pacerank.store.changes import CHANGE_KEYS, PUT, Change, Hashes, keys_of
from pacerank.store.connection import Connection
from pacerank.store.format_1 import StoredBooks
from pacerank.store.sheets import LEDGER, PART, Records
from pacerank.store.tally import Facts, ProgressTally, Tally

WORKERS = "ledger:writers"
JOBS = "ledger:jobs"
SINCE = "ledger:since"  # the time of the first write
WRITER_PREFIX = "2-"  # a writer whose name lacks this prefix is too old to read this ledger
# A worker's name also says which later formats it reads. Each prefix starts with the one before it.
READS_IDS_2 = f"{WRITER_PREFIX}r"
READS_BELIEFS_2 = f"{READS_IDS_2}p"
READS_IDS_3 = f"{READS_BELIEFS_2}i"
WRITER_NAME = READS_IDS_3
SILENT_AFTER = 7 * DAY  # a writer that is silent for this long is taken to be dead
# Seconds of silence after which an earlier release's process is taken to be gone.
GONE_AFTER = 3600.0
_PLANS_IN_USE = "ledger:plans_in_use"
_ALIVE = 5.0  # a writer counts as running for this many seconds after a write

# KEYS 1 to 4 are CHANGE_KEYS: the number of the latest change, two logs of changes, and the hashes
# that expire. KEYS 5 to 9 are the writer's group, SINCE, the plans in use, WORKERS and JOBS.
# ARGV: the writer, its stamp, its last stamp, its plan's tag, and then six values for each change:
# the key, the field, the old value, the new value, whether it is settled, and the seconds to keep
# it. A change with no new value only checks that the field is still there.
# The reply has the fields of `Written`.
# A plan in use is dated by the store's clock, so that a worker whose clock is slow is not taken to
# be dead.
_WRITE = f"""#!lua flags=allow-oom
{PUT}
local now, last = tonumber(ARGV[2]), tonumber(redis.call('ZSCORE', KEYS[5], ARGV[1]) or 0)
local store_time = tonumber(redis.call('TIME')[1])
local whole = last == tonumber(ARGV[3]) and 1 or 0
if now > last then
  redis.call('ZADD', KEYS[5], ARGV[2], ARGV[1])
  redis.call('SET', KEYS[6], ARGV[2], 'NX')
  if ARGV[4] == '' then redis.call('HDEL', KEYS[7], ARGV[1])
  else redis.call('HSET', KEYS[7], ARGV[1], store_time .. ' ' .. ARGV[4]) end
  for n = 5, #ARGV, 6 do
    if ARGV[n + 3] ~= '' then
      put(ARGV[n], ARGV[n + 1], ARGV[n + 3], ARGV[n + 4], ARGV[n + 5], now)
    elseif redis.call('HEXISTS', ARGV[n], ARGV[n + 1]) == 0 then
      whole = 0
    end
  end
  redis.call('ZREMRANGEBYSCORE', KEYS[4], 0, now)
  redis.call('ZREMRANGEBYSCORE', KEYS[5], 0, now - {SILENT_AFTER})
end
local plans, apart, has_older = redis.call('HGETALL', KEYS[7]), 0, 0
for n = 1, #plans, 2 do
  local heard, plan = plans[n + 1]:match('(%d+) (.*)')
  if tonumber(heard or 0) < store_time - {_ALIVE} then
    redis.call('HDEL', KEYS[7], plans[n])
  elseif plan ~= ARGV[4] then apart = apart + 1 end
end
for n = 8, 9 do
  for _, name in ipairs(redis.call('ZRANGEBYSCORE', KEYS[n], now - {GONE_AFTER}, '+inf')) do
    if name:sub(1, {len(WRITER_PREFIX)}) ~= '{WRITER_PREFIX}' then has_older = 1 end
  end
end
local alive = redis.call('ZCOUNT', KEYS[5], now - {_ALIVE}, '+inf')
return {{whole, alive, tonumber(redis.call('GET', KEYS[1]) or 0), apart, has_older}}
"""

# ARGV: the fields that the caller already has and that never change. Their values come back empty.
_READ = """#!lua flags=no-writes
local known, fields = {}, {}
for _, name in ipairs(ARGV) do known[name] = true end
for n, name in ipairs(redis.call('HKEYS', KEYS[1])) do
  fields[n] = {name, known[name] and '' or redis.call('HGET', KEYS[1], name)}
end
return fields
"""

# An *epoch* is a time in which the store has had the ledger without a break. A new one begins when
# a restart or a failover changes Redis's run id, and when a wipe deletes the key. ARGV[1] is 1 to
# begin one in any case. The reply has its name, its age in ms, and 1 if INFO gave the run id.
_EPOCH = """#!lua flags=allow-oom
local info, clock = redis.pcall('INFO', 'server'), redis.call('TIME')
local run = type(info) == 'string' and info:match('run_id:(%x+)') or '0'
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local owner, since = (redis.call('GET', KEYS[1]) or ''):match('^(%x+) (%d+)$')
if owner ~= run or ARGV[1] == '1' or tonumber(since) > now then
  since = string.format('%d', now)
  redis.call('SET', KEYS[1], run .. ' ' .. since)
end
return {run .. since, now - tonumber(since), run == '0' and 0 or 1}
"""


class Write(NamedTuple):
    """One write of a writer's sheets. `group` is WORKERS or JOBS.

    `stamp` is its time, and `last` is the stamp of the last write that the store took. `plan` is
    the tag, a short checksum, of the plan that a worker ranks by.
    """

    group: str
    writer: str
    stamp: float
    last: float
    plan: str
    changes: Sequence[Change]


class Written(NamedTuple):
    """The store's reply to a write. `whole` is False if it has lost an earlier write.

    `writers` counts the running writers of this one's group. `serial` is the number of the ledger's
    latest change. `apart` counts the workers that rank by another plan, and `has_older` says
    whether a process that reads only the ledger's older format is running.
    """

    whole: bool
    writers: int
    serial: int
    apart: int
    has_older: bool


class Epoch(NamedTuple):
    """A time without a wipe, restart or failover of the store, and how many `seconds` it has lasted."""

    name: bytes
    seconds: float


class Ledger:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._hashes = Hashes(connection)
        self._books = StoredBooks(connection)
        self._parts: dict[str, bytes] = {}  # as last read; a part never changes, so it is read once
        self._tally = ProgressTally()
        self._tallying = threading.Lock()

    def write(self, write: Write) -> Written:
        """Overwrite a writer's sheets, unless a later write has landed."""
        keys = (
            *CHANGE_KEYS,
            write.group,
            SINCE,
            _PLANS_IN_USE,
            WORKERS,
            JOBS,
            *keys_of(write.changes),
        )
        arguments = (write.writer, repr(write.stamp), repr(write.last), write.plan)
        changes = self._hashes.arguments(write.changes)
        whole, writers, serial, apart, has_older = self._connection.run(
            _WRITE, keys, *arguments, *changes
        )
        return Written(bool(whole), writers, serial, apart, bool(has_older))

    def facts(self, plan: Plan, now: float, whole: bool = False) -> Facts:
        """Read the ledger: at least what the plan's terms need, or the `whole` for the history."""
        parts = self._parts
        reply = self._connection.run(_READ, [LEDGER], *parts)
        fields = {name.decode(): data or parts[name.decode()] for name, data in reply}
        self._parts = {name: data for name, data in fields.items() if name.startswith(PART)}
        return Facts(Records(fields), self._books.read(plan, now, whole))

    def progress(self, plan: Plan, now: float, running: bool = False) -> Progress:
        """The sums of all writers, in the terms that the plan has at `now`.

        With `running`, the sums over all time are given too.
        """
        facts = self.facts(plan, now)
        with self._tallying:
            return self._tally.progress(facts, plan, now, running)

    def epoch(self, restart: bool = False) -> Epoch:
        """The store's present epoch. With `restart`, the caller knows of a break, and a new one begins."""
        name, age, knows_the_server = self._connection.run(_EPOCH, ["ledger:epoch"], int(restart))
        if knows_the_server:
            return Epoch(name, age / 1000)
        # Without INFO, a restart or a failover shows only in that this process had to connect again.
        since = self._connection.connected_at
        return Epoch(name + repr(since).encode(), min(age / 1000, time.monotonic() - since))

    def keep_terms_of(self, plan: Plan, now: float) -> None:
        """Keep from expiring the hashes of format 1 that the plan's terms still count."""
        self._books.keep_for(plan, now)

    def prepare_for_edit(self, old: Plan, new: Plan, now: float) -> None:
        """Before a new plan is published, tell workers of format 1 how much of its caps is used."""
        facts = self.facts(new, now, whole=True)

        def total(terms: Terms) -> tuple[Book, Book]:
            found = Tally().total(facts, terms, new)
            return found.sums, found.held

        self._hashes.swap(facts.books.before_an_edit(old, new, total, now), now)
