"""The sample of sessions, as a stream that is bounded in count and in bytes.

Workers append. The job thins: it deletes records, and raises the weights of those that stay.
"""

import math
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Annotated, NamedTuple

import msgspec
import numpy as np
from msgspec import Meta, Raw, Struct

from pacerank.arrays import Floats
from pacerank.errors import InputError
from pacerank.plan.plan import Plan
from pacerank.sessions.check import checked
from pacerank.sessions.columns_kept import Used
from pacerank.sessions.learned import with_learned
from pacerank.sessions.request import Limits
from pacerank.sessions.table import Table, TableBuilder
from pacerank.store.connection import Connection
from pacerank.store.records import DamagedError, UnreadableError, naming, pack, unpack
from pacerank.store.streams import DROP, mend_stream

_WEIGHTS = "sample:weights"  # by record, the weight that thinning has given it in place of its own
_KEYS = ("sample", "sample:bytes", _WEIGHTS)
_Weight = Annotated[float, Meta(ge=0, le=1e100)]
_PAGE = 500  # records that are read in one call
_LARGE = 1_000  # a sample of at least this many sessions is large
# A large sample that was read is reused for this long, unless its size changes by this share.
_FRESH_SECONDS = 60
_FRESH_CHANGE = 0.25
_LARGEST_BODY = 1 << 28  # bytes of a request, once it is inflated

# The scripts that write take `_KEYS`. `DROP` defines `drop`, which deletes one record, and `trim`,
# which deletes the oldest until a count and a number of bytes are not exceeded. Here ARGV has those
# two limits, and then the new records.
_APPEND = f"""#!lua
{DROP}
for n = 3, #ARGV do
  redis.call('XADD', KEYS[1], '*', 'r', ARGV[n])
  redis.call('INCRBY', KEYS[2], #ARGV[n])
end
return trim(tonumber(ARGV[1]), tonumber(ARGV[2]))
"""

_HALVE = f"""#!lua flags=allow-oom
{DROP}
return trim(math.floor(redis.call('XLEN', KEYS[1]) / 2), 1e99)
"""

# ARGV: the new weights, and then the stream ids of the records to delete.
_THIN = f"""#!lua flags=allow-oom
{DROP}
for n = 2, #ARGV do
  for _, entry in ipairs(redis.call('XRANGE', KEYS[1], ARGV[n], ARGV[n])) do drop(entry) end
end
redis.call('SET', KEYS[3], ARGV[1])
"""

_READ = """#!lua flags=no-writes
return redis.call('XRANGE', KEYS[1], ARGV[1], '+', 'COUNT', ARGV[2])
"""

# It returns 50 records from some point in the stream. ARGV: that point, as a fraction of the way
# from the first record's time to the last's.
_ANY = """#!lua flags=no-writes
local first = redis.call('XRANGE', KEYS[1], '-', '+', 'COUNT', 1)[1]
if not first then return false end
local start = tonumber(first[1]:match('^%d+'))
local stop = tonumber(redis.call('XREVRANGE', KEYS[1], '+', '-', 'COUNT', 1)[1][1]:match('^%d+'))
return redis.call('XRANGE', KEYS[1], string.format('%d', start + ARGV[1] * (stop - start)), '+', 'COUNT', 50)
"""

_SIZE = """#!lua flags=no-writes
return tonumber(redis.pcall('GET', KEYS[1]) or 0) or 0
"""


class Record(Struct, array_like=True, omit_defaults=True):
    """One sampled request, which stands for `weight` sessions.

    `body` is the request as deflated JSON, without its session id and reader. `learned` has, by
    signal, the values that its items were ranked by, as floats of 4 bytes.
    """

    time: float
    weight: float
    body: bytes
    learned: dict[str, bytes] = {}


class _Anonymous(Struct, omit_defaults=True):
    items: Raw = Raw()
    columns: Raw = Raw()
    slots: int | None = None
    surface: str | None = None
    context: Raw = Raw()
    first_slot: int | None = None


def record_of(body: bytes, time: float, weight: float, learned: Mapping[str, Floats] = {}) -> bytes:
    """The stored form of a request that was served."""
    anonymous = msgspec.json.encode(msgspec.json.decode(body, type=_Anonymous))
    as_bytes = {
        name: values.clip(-1e38, 1e38).astype("<f4").tobytes() for name, values in learned.items()
    }
    return pack(Record(time, weight, zlib.compress(anonymous, 1), as_bytes))


class Batch(NamedTuple):
    """Sessions with their ids, the ids of records that cannot be used, and the last id read."""

    table: Table
    ids: list[int]
    rejected: list[int]
    cursor: int


class _Reading(NamedTuple):
    """The last reading of the sample, kept for reuse.

    `rules` is the plan that it was read under, without the commitments. `names` are the signals,
    attributes and context keys for which the table has all the columns that there are.
    """

    table: Table
    rules: Plan
    names: list[frozenset[str]]
    time: float
    size: int


class StoredSample:
    """The sample in the store.

    A record's id packs its stream id into one rising number: milliseconds, then 16 bits of
    sequence.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        # The stream ids that cannot be worked out again from their numbers.
        self._overflowed: dict[int, bytes] = {}
        self._last: _Reading | None = None

    def append(self, records: Sequence[bytes], most: int, most_bytes: int) -> int:
        """Append records. Returns how many of the oldest records had to go."""
        return int(self._connection.run(_APPEND, _KEYS, most, most_bytes, *records))

    def halve(self) -> int:
        """Drop the older half of the sample, which is the only data that a full store can spare."""
        return int(self._connection.run(_HALVE, _KEYS))

    def thin(self, dropped: Sequence[int], weights: Mapping[int, float]) -> None:
        self._connection.run(_THIN, _KEYS, pack(weights), *map(self._stream_id, dropped))
        for number in dropped:
            self._overflowed.pop(number, None)

    def size(self) -> int:
        """The bytes of all records."""
        return int(self._connection.run(_SIZE, _KEYS[1:2]))

    def mend(self) -> list[str]:
        """Delete or repair the sample's damaged keys, and return their names."""
        damaged = mend_stream(self._connection, _KEYS)
        keys = [damaged] if damaged else []
        try:
            self._weights()
        except DamagedError:
            self._connection.delete(_WEIGHTS)
            keys.append(_WEIGHTS)
        return keys

    def any_request(self, chance: float) -> bytes | None:
        """The JSON of one sampled request, which is picked by `chance`, a random number from 0 to 1."""
        entries = self._connection.run(_ANY, _KEYS[:1], chance) or []
        start = int(1e6 * chance) % max(1, len(entries))
        for _, fields in entries[start:] + entries[:start]:
            with suppress(UnreadableError, zlib.error):
                return zlib.decompressobj().decompress(
                    unpack(fields[1], Record).body, _LARGEST_BODY
                )
        return None

    def read(self, plan: Plan, after: int = 0, also_for: Plan | None = None) -> Batch:
        """The records after the id `after` that can be ranked under `plan`, with their current weights.

        The table leaves out rare columns that no plan uses. So if the sessions will be ranked under
        a second plan, give that as `also_for`.
        """
        weights: dict[int, float] = {}
        if not after:
            with suppress(DamagedError):
                weights = self._weights()
        builder = TableBuilder()
        ids = []
        rejected = []
        learned = {name: [np.zeros(0)] for name in plan.corrected}
        for number, data in self._records(after):
            after = number
            try:
                record = unpack(data, Record)
                body = zlib.decompressobj().decompress(record.body, _LARGEST_BODY)
                session, _ = checked(body, plan, Limits())
                if not (0 < record.weight < 1e12 and math.isfinite(record.time)):
                    raise UnreadableError
            except (UnreadableError, InputError, zlib.error):
                rejected.append(number)
            else:
                # A worker's clock may be wrong, so keep its time near the store's.
                time = min(max(record.time, time_of(number) - 3600), time_of(number) + 60)
                builder.add(session, time, weights.get(number, record.weight))
                ids.append(number)
                for name, parts in learned.items():
                    parts.append(_learned(record, name, len(session.items)))
        columns = {name: np.concatenate(parts) for name, parts in learned.items()}
        table = builder.build(plan, also_for or plan)
        return Batch(with_learned(table, columns), ids, rejected, after)

    def lately(self, plan: Plan, now: float, also_for: Plan | None = None) -> Table:
        """The sample as a table, perhaps as it was read up to a minute ago.

        A large sample is slow to read and slow to change.
        """
        used = Used.by(plan, also_for or plan)
        size = self.size()
        last = self._last
        rules = replace(plan, commitments=())
        if (
            last
            and last.rules == rules
            and 0 <= now - last.time < _FRESH_SECONDS
            and abs(size - last.size) < _FRESH_CHANGE * size
            and all(map(frozenset.issuperset, last.names, used))
        ):
            return last.table
        table = self.read(plan, also_for=also_for).table
        names = [*map(frozenset.union, used, (table.signals, table.attributes, table.context))]
        self._last = _Reading(table, rules, names, now, size) if len(table) >= _LARGE else None
        return table

    def _weights(self) -> dict[int, float]:
        with naming(_WEIGHTS):
            stored = self._connection.get(_WEIGHTS)
            return {} if stored is None else unpack(stored, dict[int, _Weight])

    def _records(self, after: int) -> Iterator[tuple[int, bytes]]:
        while True:
            entries = self._connection.run(_READ, _KEYS, b"(" + self._stream_id(after), _PAGE)
            for stream_id, fields in entries:
                milliseconds, sequence = map(int, stream_id.split(b"-"))
                # While the store's clock is behind its last id, only the sequence rises.
                after = max(after + 1, (milliseconds << 16) + min(sequence, 1 << 32))
                if self._stream_id(after) != stream_id:
                    self._overflowed[after] = stream_id
                yield after, fields[1]
            if len(entries) < _PAGE:
                return

    def _stream_id(self, number: int) -> bytes:
        return self._overflowed.get(number) or b"%d-%d" % (number >> 16, number & 0xFFFF)


def _learned(record: Record, name: str, items: int) -> Floats:
    """A signal's learned value for each item, or NaN if the page's plan did not learn it."""
    data = record.learned.get(name, b"")
    return (
        np.frombuffer(data, "<f4").astype(float)
        if len(data) == 4 * items
        else np.full(items, np.nan)
    )


def time_of(number: int) -> float:
    """When the store took the record with this id."""
    return (number >> 16) / 1000
