"""A record of any size, stored in pieces so that no call is long and no value is large.

A field of a hash holds the record's *head*, which lists the checksums of its pieces. The pieces have two
*sides*. A writer fills the side that is not in use, and then swaps the head, so a reader gets the old
record or the new one. The two sides also bound the memory, however many writes are broken off.

Only the job that holds the lease may write.
"""

import uuid
import zlib
from collections.abc import Generator
from contextlib import suppress
from typing import Literal, NamedTuple, TypeAlias

from msgspec import Struct

from pacerank.errors import StoreError
from pacerank.plan.periods import DAY
from pacerank.store.connection import Connection
from pacerank.store.job_state import LEASE
from pacerank.store.records import DamagedError, pack, unpack

PIECE_BYTES = 1 << 20
KEPT = int(30 * DAY)  # seconds after the last write
_LARGEST_DIGESTED = 1 << 18  # bytes
_DRAFT_LASTS = 600  # seconds
_REPLACED_LASTS = 10  # seconds, for those who are still reading
_LEASE_AFTER_A_PIECE = 4  # seconds at least, so that a long write does not cost the lease
_READS_TRIED = 8

# A Lua function whose result changes if a field is overwritten, even by hand. For a large field it
# is just the size, since hashing that would stall the store.
DIGEST = f"""
local function digest(key, field)
  local size = redis.call('HSTRLEN', key, field)
  if size > {_LARGEST_DIGESTED} then return tostring(size) end
  local value = redis.call('HGET', key, field)
  return value and redis.sha1hex(value) or '-'
end
"""

_DIGEST_OF_ALL = f"""{DIGEST}
local function digest_of_all(key, field, first, last)
  local parts = {{digest(key, field)}}
  for n = first, last do parts[#parts + 1] = digest(KEYS[n], 'piece') end
  return redis.sha1hex(table.concat(parts, ' '))
end
"""

# KEYS: the hash, then pieces. ARGV: the field, and the digest that the caller has.
# It returns the present digest, which is empty if there is no hash, and then the head if the digest
# is not the caller's.
_LOOK = f"""#!lua flags=no-writes
{_DIGEST_OF_ALL}
if redis.call('EXISTS', KEYS[1]) == 0 then return {{''}} end
local now = digest_of_all(KEYS[1], ARGV[1], 2, #KEYS)
if now == ARGV[2] then return {{now}} end
return {{now, redis.call('HGET', KEYS[1], ARGV[1]) or ''}}
"""

_READ_PIECE = """#!lua flags=no-writes
return redis.call('HGET', KEYS[1], 'piece')
"""

# In the scripts that write, KEYS begin with the lease and the *draft*, and ARGV with the lease's
# holder and the value that the writer expects the draft to have. The draft is a key that names the
# latest write and counts its pieces. So a write stops if another has begun since, or if the store
# has lost any of it.
_MAY_GO_ON = """
if redis.call('GET', KEYS[1]) ~= ARGV[1] or redis.pcall('GET', KEYS[2]) ~= ARGV[2] then return false end
"""

# Further KEYS: the hash. Further ARGV: the field. It returns the head, if there is one.
_BEGIN = f"""#!lua flags=allow-oom
if redis.call('GET', KEYS[1]) ~= ARGV[1] then return false end
redis.call('SET', KEYS[2], ARGV[2], 'EX', {_DRAFT_LASTS})
return redis.call('HGET', KEYS[3], ARGV[3]) or ''
"""

# Further KEYS: the piece. Further ARGV: the next draft, and the piece, which outlasts the draft.
_WRITE_PIECE = f"""#!lua flags=allow-oom
{_MAY_GO_ON}
redis.call('EXPIRE', KEYS[1], {_LEASE_AFTER_A_PIECE}, 'GT')
redis.call('SET', KEYS[2], ARGV[3], 'KEEPTTL')
redis.call('DEL', KEYS[3])
redis.call('HSET', KEYS[3], 'piece', ARGV[4])
return redis.call('EXPIRE', KEYS[3], {_DRAFT_LASTS})
"""

# Further KEYS: the hash, the new pieces, the old ones. Further ARGV: the number of new pieces, the field
# and the head, then other fields and their values.
_SWAP = f"""#!lua flags=allow-oom
{_DIGEST_OF_ALL}
{_MAY_GO_ON}
local last = 3 + ARGV[3]
redis.call('HSET', KEYS[3], unpack(ARGV, 4))
redis.call('DEL', KEYS[2])
for n = 3, #KEYS do redis.call('EXPIRE', KEYS[n], n <= last and {KEPT} or {_REPLACED_LASTS}) end
return digest_of_all(KEYS[3], ARGV[4], 4, last)
"""


class _Head(Struct):
    """`tag` is a random name for one write, so that no two heads are the same."""

    tag: str
    side: Literal["a", "b"]
    checksums: list[int]


class Mark(NamedTuple):
    """Identifies one version of a record, so that a reader need not fetch it twice.

    `pieces` are the keys of its pieces. `digest` is empty if the store has no record.
    """

    digest: bytes = b""
    pieces: tuple[str, ...] = ()


NO_RECORD = Mark()
# A write in progress. The generator yields after each call to the store. It returns the new mark,
# or None if the write was broken off.
Write: TypeAlias = Generator[None, None, Mark | None]


class Pieces:
    """Reads and writes one record that is stored in pieces. Its head is `field` of the hash `key`."""

    def __init__(self, connection: Connection, key: str, field: str) -> None:
        self._connection = connection
        self._key = key
        self._field = field

    def read(self, known: Mark = NO_RECORD) -> tuple[Mark, bytes | None]:
        """The record's mark, and its data unless the mark is the `known` one.

        It raises UnreadableError if the record cannot be read.
        """
        keys = known.pieces
        failed = None
        for _ in range(_READS_TRIED):
            digest, *found = self._connection.run(
                _LOOK, [self._key, *keys], self._field, known.digest
            )
            if not found:
                return known if digest else NO_RECORD, None
            head = unpack(found[0], _Head)
            if self._keys_of(head) != keys:
                keys = self._keys_of(head)  # look again, with a digest that covers these pieces
                continue
            if digest == failed:
                raise DamagedError("a stored record is damaged: a piece is missing or altered")
            data = self._joined(head)
            if data is not None:
                return Mark(digest, keys), data
            failed = digest  # try again, since a writer may just have replaced the record
        raise StoreError(f"{self._key} is being replaced faster than it can be read")

    def write(self, holder: str, data: bytes, *other_fields: str) -> Write:
        """Write a record piece by piece, for as long as `holder` has the lease.

        `other_fields` are names and values, which are set together with the head.
        """
        tag = uuid.uuid4().hex
        guards = [LEASE, f"{self._key}:draft"]
        run = self._connection.run
        stored = run(_BEGIN, [*guards, self._key], holder, f"{tag} 0", self._field)
        if stored is None:
            return None
        old = None
        with suppress(DamagedError):
            old = unpack(stored, _Head)
        head = _Head(tag, "b" if old and old.side == "a" else "a", [])
        for number, start in enumerate(range(0, len(data), PIECE_BYTES)):
            yield
            piece = data[start : start + PIECE_BYTES]
            keys = [*guards, self._key_of(head, number)]
            if not run(_WRITE_PIECE, keys, holder, f"{tag} {number}", f"{tag} {number + 1}", piece):
                return None
            head.checksums.append(zlib.crc32(piece))
        yield
        pieces = self._keys_of(head)
        keys = [*guards, self._key, *pieces, *self._keys_of(old)]
        fields: list[bytes | str] = [self._field, pack(head), *other_fields]
        digest = run(_SWAP, keys, holder, f"{tag} {len(pieces)}", len(pieces), *fields)
        return Mark(digest, pieces) if digest else None

    def _joined(self, head: _Head) -> bytes | None:
        pieces = []
        for key, checksum in zip(self._keys_of(head), head.checksums):
            piece = self._connection.run(_READ_PIECE, [key])
            if piece is None or zlib.crc32(piece) != checksum:
                return None
            pieces.append(piece)
        return b"".join(pieces)

    def _keys_of(self, head: _Head | None) -> tuple[str, ...]:
        if head is None:
            return ()
        return tuple(self._key_of(head, number) for number in range(len(head.checksums)))

    def _key_of(self, head: _Head, number: int) -> str:
        return f"{self._key}:{head.side}:{number}"


def finish(write: Write) -> Mark | None:
    """Run a write to its end, and return its result."""
    try:
        while True:
            next(write)
    except StopIteration as end:
        mark: Mark | None = end.value
        return mark
