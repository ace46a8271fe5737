"""A copy of the ledger in a process's memory, which restores a store that was wiped or is behind.

Of two copies of a record, the later always wins. So any holder of a copy may offer it to the
store at any time, and offering it twice is harmless. Each call leaves a new random *mark* in the
store. Replicas keep the order of writes, so if a holder's last mark is still there, so is
everything that it has read.

Changes to the ledger are numbered, and a change's number is its *serial*.
"""

import math
import uuid
from collections.abc import Iterable, Sequence
from typing import Any, Literal, TypeAlias

from pacerank.delivery.history import ClosedWindow
from pacerank.store.changes import (
    CHANGE_KEYS,
    DELIVERIES,
    INVOICES,
    MOST_CHANGES,
    PUT,
    TERMS,
    Change,
    Hashes,
    as_hashes,
    keys_of,
    later_of,
)
from pacerank.store.connection import Connection
from pacerank.store.format_1 import Books, StoredBooks
from pacerank.store.history_update import CLOSED
from pacerank.store.plans import PLANS
from pacerank.store.records import unpack
from pacerank.store.sheets import INDEX, LEDGER, Records, order_of
from pacerank.store.tally import Facts

_HOLDERS = "ledger:holders"
_CHANGES_AT_A_TIME = 200
# The hashes whose records stay as they were written.
_NEVER_CHANGED = (PLANS, TERMS, DELIVERIES, INVOICES)

# KEYS 1 to 4 are CHANGE_KEYS: the latest serial, the log of all changes, the log of settled ones,
# and the hashes that expire. KEYS 5 and 6 are the holders, and this holder's mark, which is stored
# with the serial that it has copied up to. ARGV: its last mark, and the new one.
# It returns false if the last mark is gone. A holder is dropped after 60 seconds of silence.
# The next three scripts begin with this one, and have further KEYS and ARGV after these.
_MARK = """#!lua flags=allow-oom
local last = redis.call('GET', KEYS[6]) or ''
local serial, clock = tonumber(redis.call('GET', KEYS[1]) or 0), redis.call('TIME')[1]
if ARGV[1] ~= '' and last:match('^[^ ]*') ~= ARGV[1] then return false end
redis.call('SET', KEYS[6], ARGV[2] .. ' ' .. (last:match(' (.*)') or 0), 'EX', 86400)
redis.call('ZADD', KEYS[5], clock, KEYS[6])
redis.call('ZREMRANGEBYSCORE', KEYS[5], 0, clock - 60)
"""

# Further KEYS: the hashes that may have changed. Further ARGV: the last serial that the holder saw,
# and which log of changes to read. If any other hash has changed, the reply has no serial and lists
# those hashes, so that the caller can try again with them. It returns false if the holder is so far
# behind that the log may no longer have all that it missed.
_FOLLOW = f"""{_MARK}
local index, changed = KEYS[tonumber(ARGV[4])], {{}}
local members = redis.call('ZRANGEBYSCORE', index, '(' .. ARGV[3], '+inf')
if #members >= {MOST_CHANGES} then return false end
local declared, others = {{}}, {{}}
for _, key in ipairs(KEYS) do declared[key] = true end
for _, member in ipairs(members) do
  local key = member:match('^(.*)|')
  if not declared[key] then declared[key], others[#others + 1] = true, key end
end
if #others > 0 then return {{false, others}} end
for n, member in ipairs(members) do
  changed[n] = {{member, redis.call('HGET', member:match('^(.*)|(.*)$')) or ''}}
end
redis.call('SET', KEYS[6], ARGV[2] .. ' ' .. serial, 'EX', 86400)
return {{serial, changed}}
"""

_READ = f"""{_MARK}
local hashes = {{}}
for n = 7, #KEYS do hashes[n - 6] = redis.call('HGETALL', KEYS[n]) end
return {{serial, hashes}}
"""

_OFFER = f"""{_MARK}
{PUT}
return swap_all(4, ARGV[3]) == 1
"""

# Returns the keys of the marks of the holders that have called in the last 3 seconds.
_OTHERS = """#!lua flags=no-writes
return redis.call('ZRANGEBYSCORE', KEYS[1], redis.call('TIME')[1] - 3, '+inf')
"""

# Returns 1 if the holder of any of the marks in KEYS has copied up to the serial ARGV[1].
_COPIED = """#!lua flags=no-writes
for _, mark in ipairs(KEYS) do
  if tonumber((redis.call('GET', mark) or ''):match(' (.*)') or 0) >= tonumber(ARGV[1]) then return 1 end
end
"""

_LEAVE = """#!lua flags=allow-oom
redis.call('ZREM', KEYS[1], KEYS[2])
redis.call('DEL', KEYS[2])
"""

Reach: TypeAlias = Literal["ended", "live", "history"]


class _BehindError(Exception):
    """The store has lost something since the last call, or changed while a copy was being offered."""


class LedgerCopy:
    """One process's copy of the ledger.

    `reach` says how much it copies. With "ended", that is the plans, the records of billing and the
    finished sheets. "live" adds the unfinished sheets, which a worker with caps needs. "history"
    adds the history too, for a job.

    `changed` collects the hashes that have changed, for the caller to clear. `mended_at` is when
    the whole copy was last compared with the store.
    """

    def __init__(self, connection: Connection, reach: Reach) -> None:
        self._connection = connection
        self._reach = reach
        self._keys = (*CHANGE_KEYS, _HOLDERS, f"ledger:mark:{uuid.uuid4().hex[:16]}:copy")
        self._books = StoredBooks(connection)
        self._hashes: dict[str, dict[str, bytes]] = {}
        self._mark = ""
        self._serial = 0
        self.changed: set[str] = set()
        self.mended_at = -math.inf

    def refresh(self, now: float) -> bool:
        """Copy what is new, and put back what the store has lost. Returns False if it must run again."""
        for key in self._books.outdated(self._hashes, now):
            del self._hashes[key]
        for _ in range(3):
            try:
                self._follow() if self._mark else self._mend(now)
            except _BehindError:
                continue
            return True
        return False

    def keep(self, changes: Iterable[Change]) -> None:
        """Add to the copy some records that this process has written."""
        for change in changes:
            self._hashes.setdefault(change.key, {})[change.field] = change.new

    def insure(self, change: Change, now: float) -> None:
        """Hold a record that was just written, and put it back if the store has lost it already."""
        try:
            self.refresh(now)
        finally:
            is_missing = change.field not in self._hashes.get(change.key, {})
            if is_missing:
                self.keep([change])
                self.distrust()
        if is_missing:
            self.refresh(now)

    def set_reach(self, reach: Reach) -> None:
        if reach != self._reach:
            self._reach = reach
            self._mark = ""

    def facts(self) -> Facts:
        """The ledger as it was at the last refresh. The copy's reach must include the live sheets."""
        fields = dict(self._hashes.get(LEDGER, {}))
        return Facts(Records(fields), Books.among(self._hashes))

    def records(self, key: str) -> dict[str, bytes]:
        """One hash as it was at the last refresh."""
        return dict(self._hashes.get(key, {}))

    def distrust(self) -> None:
        """Compare everything at the next refresh."""
        self._mark = ""

    def leave(self) -> None:
        """Stop counting as a holder, so that no stopping worker waits for this one."""
        self._connection.run(_LEAVE, self._keys[-2:])

    def others_hold(self, serial: int) -> bool:
        """Whether another process has copied the write with this serial, or no other is running."""
        running = self._connection.names(self._connection.run(_OTHERS, [_HOLDERS]))
        marks = [mark for mark in running if mark != self._keys[-1]]
        return not marks or bool(self._connection.run(_COPIED, marks, serial))

    def _follow(self) -> None:
        keys = [LEDGER, CLOSED, *_NEVER_CHANGED]
        # Which of the script's KEYS is the log to follow: that of settled changes, or that of all.
        index = 3 if self._reach == "ended" else 2
        while (reply := self._run(_FOLLOW, keys, self._serial, index))[0] is None:
            keys += self._connection.names(reply[1])
        self._serial, changed = reply
        for member, value in changed:
            key, _, field = member.decode().rpartition("|")
            key = key.removeprefix(self._connection.key(""))
            if key == CLOSED and self._reach != "history":
                continue
            self.changed.add(key)
            if value:
                self._hashes.setdefault(key, {})[field] = value
            else:
                self._hashes.get(key, {}).pop(field, None)

    def _mend(self, now: float) -> None:
        """Merge the whole copy with the store's, and write back what the store lacks."""
        wanted = [*_NEVER_CHANGED, LEDGER]
        if self._reach == "history":
            wanted.append(CLOSED)
        keys = list(dict.fromkeys([*wanted, *self._books.keys(), *self._hashes]))
        serial, replies = self._run(_READ, keys)
        offers: list[Change] = []
        for key, stored in as_hashes(keys, replies).items():
            merged = self._hashes[key] = _merged(key, stored, self._hashes.get(key, {}))
            keep = self._books.lifetime(key, now)
            offers += [
                Change(key, field, stored.get(field, b""), value, key != CLOSED, keep)
                for field, value in sorted(merged.items(), key=lambda item: item[0] != INDEX)
                if stored.get(field) != value
            ]
        self.changed.update(keys)
        arguments = Hashes(self._connection).arguments
        for start in range(0, len(offers), _CHANGES_AT_A_TIME):
            batch = offers[start : start + _CHANGES_AT_A_TIME]
            self._run(_OFFER, keys_of(batch), now, *arguments(batch))
        self._serial = serial
        self.mended_at = now

    def _run(self, script: str, keys: Sequence[str], *arguments: bytes | str | float) -> Any:
        """Run a script that checks this holder's mark and leaves a new one.

        After any failure there is no mark, so the next refresh compares everything.
        """
        last = self._mark
        mark = uuid.uuid4().hex[:12]
        self._mark = ""
        reply = self._connection.run(script, (*self._keys, *keys), last, mark, *arguments)
        if reply is None:
            raise _BehindError
        self._mark = mark
        return reply


def _merged(key: str, stored: dict[str, bytes], held: dict[str, bytes]) -> dict[str, bytes]:
    """One hash's fields, merged from the store's and from those that this process has `held`."""
    if key in _NEVER_CHANGED:
        return held | stored
    if key == CLOSED:
        return later_of(stored, held, lambda data: unpack(data, ClosedWindow).order)
    if key != LEDGER:
        return StoredBooks.merged(stored, held)
    merged = later_of(stored, held, order_of)
    # A folded sheet is never put back. One that the store has stays in the copy, so that the job
    # deletes it. Otherwise it would count again once the index, which records the folded sheets,
    # has forgotten its writer.
    spare = Records(merged).spare - stored.keys()
    return {field: value for field, value in merged.items() if field not in spare}
