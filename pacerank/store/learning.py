"""The learner's data in the store: the sums that workers send, and the state that the job saves.

The job saves its state in format 2. Earlier releases saved it in format 1, under another key, which
is read only until a state in format 2 exists. That key is not overwritten, because a job of an
earlier release stops pricing if it finds a later format there. If such a job gets the lease, it
goes on learning from the older state, and cannot touch the newer.

A `Mark` identifies one version of the state, so that a reader need not fetch it twice.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import msgspec
from msgspec import Struct

from pacerank.learning.learner import Learner
from pacerank.learning.sums import Sums
from pacerank.plan.periods import DAY
from pacerank.store.array_records import unpack_arrays
from pacerank.store.connection import Connection
from pacerank.store.job_state import LEASE
from pacerank.store.pieces import NO_RECORD, Mark, Pieces, Write
from pacerank.store.records import DamagedError, naming
from pacerank.store.streams import DROP, EntryId, mend_stream

SUMS = "learning:sums"
STATE = "learning:2:state"
_OLDER_STATE = "learning:state"
_OLDER_KEPT = int(DAY)  # seconds after the first save in format 2
_SUMS = (SUMS, f"{SUMS}:bytes")
_MOST_BATCHES = 100_000
_MOST_BYTES = 64 << 20
_BATCHES_AT_A_TIME = 10  # few, since one batch can be a megabyte

# KEYS: the stream of sums, and its size in bytes. ARGV: the records. `DROP` defines the functions
# `drop` and `trim`.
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

# KEYS: the stream of sums, its size in bytes, the lease, the state in format 1.
# ARGV: the lease's holder, and the id of the last entry to drop.
_DROP_SOME = f"""#!lua flags=allow-oom
{DROP}
if redis.call('GET', KEYS[3]) ~= ARGV[1] then return 0 end
redis.call('EXPIRE', KEYS[4], {_OLDER_KEPT}, 'LT')
local entries = redis.call('XRANGE', KEYS[1], '-', ARGV[2], 'COUNT', {_BATCHES_AT_A_TIME})
for _, entry in ipairs(entries) do drop(entry) end
return #entries
"""

# KEYS: the state in format 1. ARGV: the tag, or mark, of the version that the caller has. It returns
# the stored tag, and the state too if that is another version.
_READ_OLDER = """#!lua flags=no-writes
local tag = redis.call('HGET', KEYS[1], 'tag') or ''
if tag == '' or tag == ARGV[1] then return {tag} end
return {tag, redis.call('HGET', KEYS[1], 'state') or ''}
"""


class Sent(Struct, array_like=True):
    """One batch of a worker's sums. Its `serial` lets the job skip a batch that is sent again."""

    writer: str
    serial: int
    sums: Sums


class State(Struct):
    """The learner, and how far it has read.

    `cursor` is the id of the last entry that it took from the stream, and `serials` has the last
    serial that it took from each worker.
    """

    learner: Learner = msgspec.field(default_factory=Learner)
    cursor: EntryId = "0-0"
    serials: dict[str, int] = {}


class StoredLearning:
    """Lets workers send sums and reports read the state.

    A damaged record is treated as missing, until the job replaces it.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def append(self, records: Sequence[bytes]) -> None:
        """Append packed `Sent` records to the stream.

        If it grows too large, the oldest are dropped.
        """
        self._connection.run(_APPEND, _SUMS, *records)

    def state(self) -> tuple[Mark, State | None]:
        with suppress(DamagedError):
            mark, state = _read_state(self._connection, NO_RECORD)
            return (mark, state) if state else _read_older_state(self._connection, NO_RECORD)
        return NO_RECORD, None


class LearnerStore:
    """Lets the job read the sums and save its state.

    A record that cannot be read raises UnreadableError. Each write needs the job's lease.
    """

    def __init__(self, connection: Connection, holder: str) -> None:
        self._connection = connection
        self._holder = holder
        self._has_met_format_2 = False  # from then on, the job's own copy is better than format 1
        self._last_read = STATE

    def sums(self, after: str) -> Iterator[tuple[str, Sent | None]]:
        """The sums that workers sent after a stream id, each with its id. A damaged one is None."""
        while True:
            entries = self._connection.run(_READ, _SUMS, after)
            for place, fields in entries:
                after = place.decode()
                sent = None
                with naming(SUMS), suppress(DamagedError):
                    sent = unpack_arrays(fields[1], Sent)
                yield after, sent
            if len(entries) < _BATCHES_AT_A_TIME:
                return

    def mend_sums(self) -> str | None:
        """Mend the stream of sums. Returns the key that was damaged, if one was."""
        return mend_stream(self._connection, _SUMS)

    def state(self, known: Mark) -> tuple[Mark, State | None]:
        """The stored state's mark, and the state.

        The state is None if its mark is the `known` one.
        """
        self._last_read = STATE
        mark, state = _read_state(self._connection, known)
        self._has_met_format_2 |= mark != NO_RECORD
        if self._has_met_format_2:
            return mark, state
        self._last_read = _OLDER_STATE
        return _read_older_state(self._connection, known)

    def discard_state(self) -> str:
        """Delete the state that `state` last tried to read, and return its key."""
        self._connection.delete(self._last_read)
        return self._last_read

    def save(self, state: bytes) -> Write:
        """Save the state piece by piece, as the generator is run. Its result is the new mark, or
        None if the lease was lost.
        """
        mark = yield from _pieces_of_state(self._connection).write(self._holder, state)
        self._has_met_format_2 |= mark is not None
        return mark

    def drop_what_is_saved(self, cursor: str) -> None:
        """Drop the sums up to `cursor`, which a saved state includes, and let format 1's state expire."""
        keys = [*_SUMS, LEASE, _OLDER_STATE]
        dropped = _BATCHES_AT_A_TIME
        while dropped == _BATCHES_AT_A_TIME:
            dropped = self._connection.run(_DROP_SOME, keys, self._holder, cursor)


def _pieces_of_state(connection: Connection) -> Pieces:
    return Pieces(connection, STATE, "state")


def _read_state(connection: Connection, known: Mark) -> tuple[Mark, State | None]:
    with naming(STATE):
        mark, data = _pieces_of_state(connection).read(known)
        return mark, None if data is None else unpack_arrays(data, State)


def _read_older_state(connection: Connection, known: Mark) -> tuple[Mark, State | None]:
    with naming(_OLDER_STATE):
        tag, *data = connection.run(_READ_OLDER, [_OLDER_STATE], known.digest)
        return Mark(tag), unpack_arrays(data[0], State) if data else None
