"""Writes to the ledger's hashes, and logs each change for the processes that keep a copy of them."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from pacerank.store.connection import Connection

SERIAL = "ledger:serial"  # the number of the latest change
ALL_CHANGES = "ledger:changes"
SETTLED_CHANGES = "ledger:settled"
EXPIRING = "ledger:periods"  # the hashes that expire, each with its time
# The hashes of billing. Their records never change, and every process that keeps a copy of the
# ledger copies them too.
TERMS = "billing:terms"
DELIVERIES = "billing:deliveries"
INVOICES = "billing:invoices"
CHANGE_KEYS = (SERIAL, ALL_CHANGES, SETTLED_CHANGES, EXPIRING)
MOST_CHANGES = 5_000  # that each log keeps

# Lua functions for every script that writes to these hashes. Such a script's KEYS must begin with
# CHANGE_KEYS.
#
# `put` writes one field, and logs it under a new serial number in ALL_CHANGES (KEYS[2]), and if it
# is settled, in SETTLED_CHANGES (KEYS[3]) too. `swap_all` reads six arguments for each change, from
# ARGV[first] on, in the order of the fields of `Change`. It makes all of the changes or none.
PUT = f"""
local function put(key, field, value, settled, keep, now)
  if value == '' then redis.call('HDEL', key, field) else redis.call('HSET', key, field, value) end
  local serial = redis.call('INCR', KEYS[1])
  for n = 2, settled == '1' and 3 or 2 do
    redis.call('ZADD', KEYS[n], serial, key .. '|' .. field)
    redis.call('ZREMRANGEBYRANK', KEYS[n], 0, -{MOST_CHANGES + 1})
  end
  if tonumber(keep) > 0 then
    redis.call('EXPIRE', key, keep, 'NX')
    redis.call('ZADD', KEYS[4], 'GT', now + keep, key)
  end
end
local function swap_all(first, now)
  for n = first, #ARGV, 6 do
    if (redis.call('HGET', ARGV[n], ARGV[n + 1]) or '') ~= ARGV[n + 2] then return 0 end
  end
  for n = first, #ARGV, 6 do put(ARGV[n], ARGV[n + 1], ARGV[n + 3], ARGV[n + 4], ARGV[n + 5], now) end
  return 1
end
"""

_SWAP = f"""#!lua flags=allow-oom
{PUT}
return swap_all(2, ARGV[1])
"""

_READ = """#!lua flags=no-writes
local hashes = {}
for n = 1, #KEYS do hashes[n] = redis.call('HGETALL', KEYS[n]) end
return hashes
"""

_FIELDS = """#!lua flags=no-writes
return redis.call('HKEYS', KEYS[1])
"""

# It stops as soon as it has counted more than ARGV[1] bytes.
_IS_OVER = """#!lua flags=no-writes
local size = 0
for _, field in ipairs(redis.call('HKEYS', KEYS[1])) do
  size = size + redis.call('HSTRLEN', KEYS[1], field)
  if size > tonumber(ARGV[1]) then return 1 end
end
return 0
"""

_SERIAL = """#!lua flags=no-writes
return tonumber(redis.call('GET', KEYS[1]) or 0)
"""

_VALUES = """#!lua flags=no-writes
return redis.call('HMGET', KEYS[1], unpack(ARGV))
"""


class Change(NamedTuple):
    """A change of one field of a hash from `old` to `new`.

    Empty bytes mean that the field is absent.

    Every holder copies a change that is marked `settled`, such as a final sheet. Only jobs, and
    workers with caps, follow the others. `keep` is the number of seconds after which the hash
    expires, or 0 if it never does.
    """

    key: str
    field: str
    old: bytes
    new: bytes
    settled: bool = False
    keep: int = 0


def keys_of(changes: Iterable[Change]) -> list[str]:
    """The keys that these changes touch.

    A script must declare these, though it reads their names from its arguments.
    """
    return list(dict.fromkeys(change.key for change in changes))


def later_of(
    stored: dict[str, bytes], held: dict[str, bytes], order: Callable[[bytes], tuple[float, ...]]
) -> dict[str, bytes]:
    """Merge the `stored` copy of a hash with the one `held` in this process.

    Each field takes the later of its values, which has the greater `order`. `stored` wins a tie.
    """
    merged = held | stored
    for field in held.keys() & stored.keys():
        if held[field] != stored[field] and order(held[field]) > order(stored[field]):
            merged[field] = held[field]
    return merged


class Hashes:
    """Reads the ledger's hashes, and changes them by compare-and-set."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def swap(self, changes: Sequence[Change], now: float) -> bool:
        """Make all of the changes, or none if any field is no longer as it was read."""
        if not changes:
            return True
        keys = (*CHANGE_KEYS, *keys_of(changes))
        return bool(self._connection.run(_SWAP, keys, now, *self.arguments(changes)))

    def is_over(self, key: str, size: int) -> bool:
        """Whether a hash holds more than `size` bytes."""
        return bool(self._connection.run(_IS_OVER, [key], size))

    def serial(self) -> int:
        """The serial number of the latest change."""
        return int(self._connection.run(_SERIAL, [SERIAL]))

    def arguments(self, changes: Iterable[Change]) -> list[bytes | str | int]:
        """The changes as the arguments that the Lua function `swap_all` reads."""
        key = self._connection.key
        arguments: list[bytes | str | int] = []
        for change in changes:
            arguments += (key(change.key), change.field, change.old, change.new)
            arguments += (int(change.settled), change.keep)
        return arguments

    def read(self, keys: Sequence[str]) -> dict[str, dict[str, bytes]]:
        return as_hashes(keys, self._connection.run(_READ, keys)) if keys else {}

    def fields(self, key: str) -> list[str]:
        return [field.decode() for field in self._connection.run(_FIELDS, [key])]

    def values(self, key: str, fields: Sequence[str]) -> dict[str, bytes]:
        found: dict[str, bytes] = {}
        for start in range(0, len(fields), 50):  # a few at a time, so as not to stall the store
            batch = fields[start : start + 50]
            found |= dict(zip(batch, self._connection.run(_VALUES, [key], *batch)))
        return {field: value for field, value in found.items() if value}


def as_hashes(keys: Sequence[str], replies: Sequence[list[bytes]]) -> dict[str, dict[str, bytes]]:
    return {
        key: {field.decode(): value for field, value in zip(flat[::2], flat[1::2])}
        for key, flat in zip(keys, replies)
    }
