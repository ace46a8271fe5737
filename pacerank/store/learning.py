"""What is learned, in the store: the workers' sums, the job's state, and the beliefs that it publishes."""

import uuid
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Annotated, Any, TypeVar

import msgspec
import numpy as np
from msgspec import Meta, Struct

from pacerank.learning.beliefs import Beliefs
from pacerank.learning.learner import Learner
from pacerank.learning.report import Learned
from pacerank.learning.sums import Sums
from pacerank.plan.periods import DAY
from pacerank.store.connection import Connection
from pacerank.store.job_state import LEASE
from pacerank.store.records import DamagedError, naming, pack, plain, unpack
from pacerank.store.streams import DROP, mend_stream

T = TypeVar("T")
SUMS = "learning:sums"
STATE = "learning:state"
BELIEFS = "learning:beliefs"
_SUMS = (SUMS, f"{SUMS}:bytes")
_MOST_BATCHES, _MOST_BYTES = 100_000, 64 << 20
_BATCHES_AT_A_TIME = 50
_KEPT = int(30 * DAY)  # after a plan has stopped learning
_LARGEST_DIGESTED = 1 << 18  # bytes
_Cursor = Annotated[str, Meta(pattern=r"^[0-9]{1,15}-[0-9]{1,15}\Z")]
_StoredArray = tuple[Annotated[str, Meta(pattern=r"^[<>|][biuf][1248]\Z")], list[int], bytes]

_APPEND = f"""#!lua
{DROP}
for _, record in ipairs(ARGV) do
  redis.call('XADD', KEYS[1], '*', 'r', record)
  redis.call('INCRBY', KEYS[2], #record)
end
trim({_MOST_BATCHES}, {_MOST_BYTES})
"""

_READ = f"""#!lua flags=no-writes
return redis.call('XRANGE', KEYS[1], '(' .. ARGV[1], '+', 'COUNT', {_BATCHES_AT_A_TIME})
"""

# A hash's mark changes with its tag, and also if a field is overwritten by hand. It is empty if there
# is no hash. Of a large field it takes just the size, so as not to stall the store.
_MARK = f"""
local function mark(key)
  local parts = redis.call('HKEYS', key)
  for n, field in ipairs(parts) do
    local size = redis.call('HSTRLEN', key, field)
    parts[n] = size > {_LARGEST_DIGESTED} and tostring(size) or redis.sha1hex(redis.call('HGET', key, field))
  end
  table.sort(parts)
  return table.concat(parts, ' ')
end
"""

# KEYS: the sums and their size, the lease, a hash. ARGV: the holder, the last sums to drop, then fields.
# Fields that do not begin with a tag are written only beside one.
_PUT = f"""#!lua flags=allow-oom
{DROP}
{_MARK}
if redis.call('GET', KEYS[3]) ~= ARGV[1] then return '' end
if ARGV[3] ~= 'tag' and redis.call('HEXISTS', KEYS[4], 'tag') == 0 then return '' end
redis.call('HSET', KEYS[4], unpack(ARGV, 3))
redis.call('EXPIRE', KEYS[4], {_KEPT})
for _, entry in ipairs(redis.call('XRANGE', KEYS[1], '-', ARGV[2])) do drop(entry) end
return mark(KEYS[4])
"""

# ARGV: the mark that the caller has, and the fields that it wants if the mark is another.
_CHANGED = f"""#!lua flags=no-writes
{_MARK}
local now = mark(KEYS[1])
if now == ARGV[1] or now == '' then return {{now}} end
return {{now, unpack(redis.call('HMGET', KEYS[1], unpack(ARGV, 2)))}}
"""

# ARGV: the tag that the caller has, and the field that it wants if the tag is another.
_GET = """#!lua flags=no-writes
local tag = redis.call('HGET', KEYS[1], 'tag')
return {tag, tag ~= ARGV[1] and redis.call('HGET', KEYS[1], ARGV[2])}
"""


class Sent(Struct, array_like=True):
    """A worker numbers its sums, so that those which it sends again are taken once."""

    writer: str
    serial: int
    sums: Sums


class State(Struct):
    """The learner has taken the sums up to the stream's id `cursor`, and each writer's up to a serial."""

    learner: Learner = msgspec.field(default_factory=Learner)
    cursor: _Cursor = "0-0"
    serials: dict[str, int] = {}


class StoredLearning:
    """What workers and reports use. To them a damaged record counts as none, until the job replaces it."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def append(self, records: Sequence[bytes]) -> None:
        """Each is a `Sent`, packed. Beyond a bound on their size the oldest go."""
        self._connection.run(_APPEND, _SUMS, *records)

    def beliefs(self, known: str = "") -> tuple[str, Beliefs | None]:
        """Their tag, or an empty one if there are none; and themselves, unless that is `known`."""
        return self._get_or_none(BELIEFS, "beliefs", Beliefs, known)

    def state(self) -> tuple[str, State | None]:
        return self._get_or_none(STATE, "state", State, "")

    def report(self) -> dict[str, Learned]:
        """This one raises UnreadableError, so that the status can say why it has no report."""
        return self._get(BELIEFS, "report", dict[str, Learned], "")[1] or {}

    def _get(self, key: str, field: str, kind: type[T], known: str) -> tuple[str, T | None]:
        with naming(key):
            tag, data = self._connection.run(_GET, [key], known, field)
            record = None if data is None else _unpack_arrays(data, kind)
        return (tag or b"").decode(errors="replace"), record

    def _get_or_none(self, key: str, field: str, kind: type[T], known: str) -> tuple[str, T | None]:
        with suppress(DamagedError):
            return self._get(key, field, kind, known)
        return "", None


class LearnerStore:
    """What the job uses. It knows the state and the beliefs by their marks, which are empty if the store
    has none. Whatever cannot be read raises UnreadableError. A write needs the lease."""

    def __init__(self, connection: Connection, holder: str) -> None:
        self._connection = connection
        self._holder = holder

    def sums(self, after: str) -> Iterator[tuple[str, Sent | None]]:
        """Each with its id in the stream. A damaged one is None."""
        while True:
            entries = self._connection.run(_READ, _SUMS, after)
            for place, fields in entries:
                after = place.decode()
                sent = None
                with naming(SUMS), suppress(DamagedError):
                    sent = _unpack_arrays(fields[1], Sent)
                yield after, sent
            if len(entries) < _BATCHES_AT_A_TIME:
                return

    def mend_sums(self) -> str | None:
        """Returns the key that was damaged, if one was."""
        return mend_stream(self._connection, _SUMS)

    def state(self, known: str) -> tuple[str, State | None]:
        """Its mark, and itself unless that is `known`."""
        with naming(STATE):
            mark, *fields = self._connection.run(_CHANGED, [STATE], known, "state")
            state = _unpack_arrays(fields[0] or b"", State) if fields else None
        return mark.decode(), state

    def check_beliefs(self, known: str) -> str:
        """Their mark. Unless that is `known`, they are read to see that they can be."""
        with naming(BELIEFS):
            mark, *fields = self._connection.run(_CHANGED, [BELIEFS], known, "beliefs", "report")
            for data, kind in zip(fields, (Beliefs, dict[str, Learned])):
                _unpack_arrays(data or b"", kind)
        return str(mark.decode())

    def discard(self, key: str) -> None:
        self._connection.delete(key)

    def publish(self, beliefs: bytes | None, report: dict[str, Learned]) -> str:
        """Returns the mark, unless it wrote nothing. With no `beliefs`, those that are there stay."""
        fields = ("tag", uuid.uuid4().hex, "beliefs", beliefs) if beliefs else ()
        return self._put(BELIEFS, "0-0", *fields, "report", pack_arrays(report))

    def save(self, state: bytes, cursor: str) -> str:
        """Likewise. The sums up to the state's `cursor` are dropped."""
        return self._put(STATE, cursor, "tag", uuid.uuid4().hex, "state", state)

    def _put(self, key: str, *words: bytes | str) -> str:
        return str(self._connection.run(_PUT, [*_SUMS, LEASE, key], self._holder, *words).decode())


def pack_arrays(record: object) -> bytes:
    """An array is stored as its type, its shape and its bytes."""

    def stored(value: Any) -> Any:
        if not isinstance(value, np.ndarray):
            return plain(value)
        return value.dtype.str, value.shape, value.tobytes()

    return pack(record, stored)


def _unpack_arrays(data: bytes, kind: type[T]) -> T:
    def array(kind: type, value: Any) -> Any:
        dtype, shape, content = msgspec.convert(value, _StoredArray)
        return np.frombuffer(content, dtype).reshape(shape).copy()

    return unpack(data, kind, array)
