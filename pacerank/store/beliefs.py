"""Publishes the learner's beliefs, which are the estimates that workers rank by.

The job writes the whole beliefs now and then, and a stream of changes in between. Each version of
the beliefs has a random tag, and each entry of changes names the version that it follows. So a
reader notices any gap, whether it fell behind or the store lost data, and then fetches the whole
beliefs.

The *report* is the learner's summary for the status. In format 1 the whole beliefs were one field in
the report's hash. That field is read while there are no beliefs in format 2, and is written while a
worker of an earlier release runs.
"""

import uuid
from contextlib import suppress
from typing import NamedTuple

from msgspec import Struct

from pacerank.learning.beliefs import Beliefs
from pacerank.learning.changes import Changes, changed
from pacerank.learning.report import Learned
from pacerank.store.array_records import pack_arrays, unpack_arrays
from pacerank.store.connection import Connection
from pacerank.store.job_state import LEASE
from pacerank.store.ledger import GONE_AFTER, READS_BELIEFS_2, WORKERS
from pacerank.store.pieces import DIGEST, KEPT, NO_RECORD, Mark, Pieces, finish
from pacerank.store.records import DamagedError, naming
from pacerank.store.streams import DROP, EntryId, mend_stream

REPORT = "learning:beliefs"
WHOLE = "learning:2:beliefs"
CHANGES = "learning:2:changes"
_CHANGES = (CHANGES, f"{CHANGES}:bytes")
_ENTRY_BYTES = 1 << 19  # at most, since a worker applies an entry between two requests
_ENTRIES_AT_A_TIME = 8
MOST_ENTRIES = 1_000

# KEYS: the report, the whole beliefs, the changes. ARGV: the entry and the tag that the caller has.
# It returns the latest tag, a digest of the whole beliefs, and the next entries of changes. The
# digest is empty for format 1.
_NEWS = f"""#!lua flags=no-writes
{DIGEST}
local latest = redis.call('HGET', KEYS[2], 'latest')
if not latest then return {{redis.call('HGET', KEYS[1], 'tag') or '', '', {{}}}} end
local entries = {{}}
if latest ~= ARGV[2] and ARGV[2] ~= '' then
  entries = redis.call('XRANGE', KEYS[3], '(' .. ARGV[1], '+', 'COUNT', {_ENTRIES_AT_A_TIME})
end
return {{latest, digest(KEYS[2], 'whole'), entries}}
"""

_FIELDS = """#!lua flags=no-writes
return redis.call('HMGET', KEYS[1], unpack(ARGV))
"""

_DIGEST_OF_REPORT = f"""{DIGEST}
local function of_report(key)
  return digest(key, 'tag') .. digest(key, 'beliefs') .. digest(key, 'report')
end
"""

_LOOK_AT_REPORT = f"""#!lua flags=no-writes
{_DIGEST_OF_REPORT}
return of_report(KEYS[1])
"""

# KEYS, for this script and the next three: the stream of changes, its size in bytes, the whole
# beliefs, the lease.
_DIGEST_OF_CHANGES = f"""{DIGEST}
local function of_changes()
  local bytes = redis.call('GET', KEYS[2]) or ''
  return digest(KEYS[3], 'latest') .. redis.call('XLEN', KEYS[1]) .. ' ' .. bytes
end
"""

_LOOK_AT_CHANGES = f"""#!lua flags=no-writes
{_DIGEST_OF_CHANGES}
return of_changes()
"""

# ARGV: the lease's holder. It drops the changes and empties the latest tag. Workers fetch nothing
# until new whole beliefs have set that tag again.
_START_OVER = """#!lua flags=allow-oom
if redis.call('GET', KEYS[4]) ~= ARGV[1] then return false end
redis.call('DEL', KEYS[1], KEYS[2])
if redis.call('EXISTS', KEYS[3]) == 1 then redis.call('HSET', KEYS[3], 'latest', '') end
return true
"""

# ARGV: the lease's holder, the tags before and after, the entry, and the most bytes to keep.
_APPEND = f"""#!lua flags=allow-oom
{DROP}
{_DIGEST_OF_CHANGES}
if redis.call('GET', KEYS[4]) ~= ARGV[1] then return false end
if redis.call('HGET', KEYS[3], 'latest') ~= ARGV[2] then return false end
local id = redis.call('XADD', KEYS[1], '*', 'r', ARGV[4])
redis.call('INCRBY', KEYS[2], #ARGV[4])
redis.call('HSET', KEYS[3], 'latest', ARGV[3])
trim({MOST_ENTRIES}, tonumber(ARGV[5]))
for n = 1, 2 do redis.call('EXPIRE', KEYS[n], {KEPT}) end
return {{id, of_changes()}}
"""

# KEYS: the report, the lease, the workers. ARGV: the holder, now, then fields and their values.
# It returns the report's digest, and 1 if a live worker's name shows that it cannot read format 2.
_PUT_REPORT = f"""#!lua flags=allow-oom
{_DIGEST_OF_REPORT}
if redis.call('GET', KEYS[2]) ~= ARGV[1] then return false end
local has_older = 0
for _, name in ipairs(redis.call('ZRANGEBYSCORE', KEYS[3], ARGV[2] - {GONE_AFTER}, '+inf')) do
  if name:sub(1, {len(READS_BELIEFS_2)}) ~= '{READS_BELIEFS_2}' then has_older = 1 end
end
redis.call('HSET', KEYS[1], unpack(ARGV, 3))
if has_older == 0 then redis.call('HDEL', KEYS[1], 'tag', 'beliefs') end
redis.call('EXPIRE', KEYS[1], {KEPT})
return {{of_report(KEYS[1]), has_older}}
"""


class Version(Struct, frozen=True):
    """A version of the beliefs: its `tag`, and the last `entry` of changes that it includes."""

    tag: str = ""
    entry: EntryId = "0-0"


class _Whole(Struct):
    version: Version
    beliefs: Beliefs


class _Entry(Struct):
    """The `changes` that turn the version with the tag `follows` into the one with this `tag`."""

    follows: str
    tag: str
    changes: Changes


class Step(NamedTuple):
    """One entry of `changes`, the `version` that it leads to, and its `size` in bytes."""

    version: Version
    changes: Changes
    size: int


class News(NamedTuple):
    """What has been published since a reader's version.

    `latest` is the tag that was last published, or empty. `steps` are the next changes, which may
    not reach that tag yet. `whole` is a digest that changes when the whole beliefs are written
    again. It is empty while they are in format 1.
    """

    latest: str
    whole: bytes
    steps: list[Step]


class StoredBeliefs:
    """Reads the beliefs for workers and reports.

    A damaged record is treated as missing, until the job replaces it.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def news(self, version: Version) -> News:
        with suppress(DamagedError):
            return _news(self._connection, version)
        return News("", b"", [])

    def latest(self) -> tuple[Version, Beliefs | None]:
        """The whole beliefs, with as many of the changes since as can be read."""
        with suppress(DamagedError):
            if not _news(self._connection, Version()).whole:
                return self._in_format_1()
            if whole := _read_whole(self._connection)[1]:
                steps = _steps_after(self._connection, whole.version)
                return _after(whole, steps)
        return Version(), None

    def report(self) -> dict[str, Learned]:
        """The learner's report.

        Unlike the other methods, it raises UnreadableError for a damaged record, so that the status
        can say why there is no report.
        """
        with naming(REPORT):
            [data] = self._connection.run(_FIELDS, [REPORT], "report")
            return {} if data is None else unpack_arrays(data, dict[str, Learned])

    def _in_format_1(self) -> tuple[Version, Beliefs]:
        with naming(REPORT):
            tag, data = self._connection.run(_FIELDS, [REPORT], "tag", "beliefs")
            return Version(_text(tag or b"")), unpack_arrays(data or b"", Beliefs)


class BeliefsWriter:
    """Writes the beliefs for the job.

    A record that cannot be read raises UnreadableError. Each write needs the job's lease, and
    returns whether it was made. `entries` is the number of entries of changes since the whole
    beliefs were written, and `size` is their bytes.
    """

    def __init__(self, connection: Connection, holder: str) -> None:
        self._connection = connection
        self._holder = holder
        self._keys = [*_CHANGES, WHOLE, LEASE]
        self._version = Version()
        # Each mark is a digest of what the store held when this job last read or wrote it.
        self._whole_mark = NO_RECORD
        self._changes_mark = b""
        self._report_mark = b""
        self.entries = 0
        self.size = 0
        self.has_older_workers = False

    def is_report_as_left(self) -> bool:
        """Whether the stored report is as this job last saw it.

        If not, it is decoded, with any beliefs in format 1, so that damage raises here.
        """
        with naming(REPORT):
            mark = self._connection.run(_LOOK_AT_REPORT, [REPORT])
            if mark == self._report_mark:
                return True
            fields = self._connection.run(_FIELDS, [REPORT], "beliefs", "report")
            for data, kind in zip(fields, (Beliefs, dict[str, Learned])):
                if data is not None:
                    unpack_arrays(data, kind)
        self._report_mark = mark
        return False

    def are_beliefs_as_left(self) -> bool:
        if _read_whole(self._connection, self._whole_mark)[0] != self._whole_mark:
            return False
        return self._look_at_changes() == self._changes_mark

    def resume(self) -> Beliefs | None:
        """The beliefs that workers now have, or None if the job must start over with new ones."""
        self._whole_mark, whole = _read_whole(self._connection)
        if mend_stream(self._connection, _CHANGES):
            raise DamagedError(f"{CHANGES} is damaged")
        self._changes_mark = self._look_at_changes()
        news = _news(self._connection, Version())
        if not (whole and news.whole and news.latest):
            return None
        steps = _steps_after(self._connection, whole.version)
        self._version, beliefs = _after(whole, steps)
        # Any entry after the last step could not be applied. No version has the tag "no tag", so
        # the script always lists such entries.
        _, _, left_over = self._connection.run(
            _NEWS, [REPORT, WHOLE, CHANGES], self._version.entry, "no tag"
        )
        if left_over or self._version.tag != news.latest:
            raise DamagedError(f"{CHANGES} has a gap")
        self.entries = len(steps)
        self.size = sum(step.size for step in steps)
        return beliefs

    def discard(self, key: str) -> None:
        self._connection.delete(key)

    def start_over(self, beliefs: Beliefs) -> bool:
        """Store these beliefs as a fresh start, which every worker will fetch whole."""
        if not self._connection.run(_START_OVER, self._keys, self._holder):
            return False
        self._version = Version(uuid.uuid4().hex)
        is_written = self._write_whole(beliefs, "latest", self._version.tag)
        self._changes_mark = self._look_at_changes()
        return is_written

    def renew_whole(self, beliefs: Beliefs) -> bool:
        """Store the whole beliefs again.

        They must equal the result of all changes so far, since a worker that has those changes does
        not fetch them.
        """
        return self._write_whole(beliefs)

    def append(self, changes: Changes, most_bytes: int) -> bool:
        """Publish changes. The oldest entries are dropped beyond `most_bytes` or `MOST_ENTRIES`."""
        for part in changes.split(_ENTRY_BYTES):
            entry = _Entry(self._version.tag, uuid.uuid4().hex, part)
            data = pack_arrays(entry)
            arguments = (self._holder, entry.follows, entry.tag, data, most_bytes)
            if not (reply := self._connection.run(_APPEND, self._keys, *arguments)):
                return False
            self._version = Version(entry.tag, reply[0].decode())
            self._changes_mark = reply[1]
            self.entries += 1
            self.size += len(data)
        return True

    def put_report(self, report: dict[str, Learned], now: float) -> bool:
        """Store the learner's report. The call also updates `has_older_workers`."""
        return self._put(now, "report", pack_arrays(report))

    def put_for_older_workers(self, beliefs: Beliefs, now: float) -> bool:
        return self._put(now, "tag", uuid.uuid4().hex, "beliefs", pack_arrays(beliefs))

    def _put(self, now: float, *fields: bytes | str) -> bool:
        keys = [REPORT, LEASE, WORKERS]
        if reply := self._connection.run(_PUT_REPORT, keys, self._holder, now, *fields):
            self._report_mark = reply[0]
            self.has_older_workers = bool(reply[1])
        return bool(reply)

    def _write_whole(self, beliefs: Beliefs, *other_fields: str) -> bool:
        data = pack_arrays(_Whole(self._version, beliefs))
        mark = finish(_pieces(self._connection).write(self._holder, data, *other_fields))
        if mark:
            self._whole_mark = mark
            self.entries = 0
            self.size = 0
        return mark is not None

    def _look_at_changes(self) -> bytes:
        with naming(CHANGES):
            return bytes(self._connection.run(_LOOK_AT_CHANGES, self._keys))


def _pieces(connection: Connection) -> Pieces:
    return Pieces(connection, WHOLE, "whole")


def _read_whole(connection: Connection, known: Mark = NO_RECORD) -> tuple[Mark, _Whole | None]:
    with naming(WHOLE):
        mark, data = _pieces(connection).read(known)
        return mark, None if data is None else unpack_arrays(data, _Whole)


def _news(connection: Connection, version: Version) -> News:
    """What was published after `version`. The steps stop at a damaged entry, or at a gap."""
    keys = [REPORT, WHOLE, CHANGES]
    latest, whole, entries = connection.run(_NEWS, keys, version.entry, version.tag)
    steps = []
    with naming(CHANGES), suppress(DamagedError):
        for entry_id, fields in entries:
            entry = unpack_arrays(fields[1], _Entry)
            if entry.follows != version.tag:
                break
            version = Version(entry.tag, entry_id.decode())
            steps.append(Step(version, entry.changes, len(fields[1])))
    return News(_text(latest), whole, steps)


def _steps_after(connection: Connection, version: Version) -> list[Step]:
    steps: list[Step] = []
    while more := _news(connection, steps[-1].version if steps else version).steps:
        steps += more
    return steps


def _after(whole: _Whole, steps: list[Step]) -> tuple[Version, Beliefs]:
    version = steps[-1].version if steps else whole.version
    return version, changed(whole.beliefs, [step.changes for step in steps])


def _text(tag: bytes) -> str:
    return tag.decode(errors="replace")
