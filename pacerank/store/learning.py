"""What is learned, in the store: the workers' sums, the job's state, and the beliefs that it publishes."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import msgspec
import numpy as np
from msgspec import Struct

from pacerank.learning.beliefs import Beliefs, Learned
from pacerank.learning.learner import Learner
from pacerank.learning.sums import Sums
from pacerank.plan.periods import DAY
from pacerank.store.connection import Connection
from pacerank.store.job_state import LEASE
from pacerank.store.records import DamagedError, pack, plain, unpack
from pacerank.store.sample import DROP

T = TypeVar("T")
_SUMS = ("learning:sums", "learning:sums:bytes")
_STATE, _BELIEFS = "learning:state", "learning:beliefs"
_MOST_BATCHES, _MOST_BYTES = 100_000, 64 << 20
_BATCHES_AT_A_TIME = 50
_KEPT = int(30 * DAY)  # after a plan has stopped learning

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

# KEYS: the sums and their size, the lease, a hash. ARGV: the holder, the last sums to drop, then fields.
_PUT = f"""#!lua flags=allow-oom
{DROP}
if redis.call('GET', KEYS[3]) ~= ARGV[1] then return 0 end
redis.call('HSET', KEYS[4], unpack(ARGV, 3))
redis.call('EXPIRE', KEYS[4], {_KEPT})
for _, entry in ipairs(redis.call('XRANGE', KEYS[1], '-', ARGV[2])) do drop(entry) end
return 1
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
    cursor: str = "0-0"
    serials: dict[str, int] = {}


class StoredLearning:
    """The state and the beliefs each have a tag, which changes when they do."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def append(self, records: Sequence[bytes]) -> None:
        """Each is a `Sent`, packed. Beyond a bound on their size the oldest go."""
        self._connection.run(_APPEND, _SUMS, *records)

    def sums(self, after: str) -> Iterator[tuple[str, Sent | None]]:
        """Each with its id in the stream. A damaged one is None."""
        while True:
            entries = self._connection.run(_READ, _SUMS, after)
            for place, (_, data) in entries:
                yield (after := place.decode()), _unpacked(data, Sent)
            if len(entries) < _BATCHES_AT_A_TIME:
                return

    def publish(
        self, holder: str, tag: str, beliefs: bytes | None, report: dict[str, Learned]
    ) -> bool:
        """Unless another job has the lease. With no `beliefs`, those that are there stay."""
        fields = ("tag", tag, "beliefs", beliefs) if beliefs else ()
        return self._put(_BELIEFS, holder, "0-0", "report", pack_arrays(report), *fields)

    def save(self, holder: str, tag: str, state: bytes, cursor: str) -> bool:
        """Likewise. The sums up to the state's `cursor` are dropped."""
        return self._put(_STATE, holder, cursor, "tag", tag, "state", state)

    def beliefs(self, known: str = "") -> tuple[str, Beliefs | None]:
        """Their tag, or an empty one if there are none; and themselves, unless that is `known`."""
        tag, data = self._get(_BELIEFS, "beliefs", known)
        return tag, _unpacked(data, Beliefs)

    def state(self, known: str = "") -> tuple[str, State | None]:
        tag, data = self._get(_STATE, "state", known)
        return tag, _unpacked(data, State)

    def report(self) -> dict[str, Learned]:
        return _unpacked(self._get(_BELIEFS, "report", "")[1], dict[str, Learned]) or {}

    def _put(self, key: str, holder: str, *words: bytes | str) -> bool:
        return bool(self._connection.run(_PUT, [*_SUMS, LEASE, key], holder, *words))

    def _get(self, key: str, field: str, known: str) -> tuple[str, bytes | None]:
        tag, data = self._connection.run(_GET, [key], known, field)
        return (tag or b"").decode(), data


def pack_arrays(record: object) -> bytes:
    """An array is stored as its type, its shape and its bytes."""

    def stored(value: Any) -> Any:
        if not isinstance(value, np.ndarray):
            return plain(value)
        return value.dtype.str, value.shape, value.tobytes()

    return pack(record, stored)


def _unpacked(data: bytes | None, kind: type[T]) -> T | None:
    """A damaged record counts as none: it can be learned again."""

    def array(kind: type, value: Any) -> Any:
        return np.frombuffer(value[2], value[0]).reshape(value[1]).copy()

    try:
        return unpack(data, kind, array) if data else None
    except DamagedError:
        return None
