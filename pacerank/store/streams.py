"""A Redis stream of records that is bounded in count and in bytes. A second key counts the bytes."""

from collections.abc import Sequence
from typing import Annotated

from msgspec import Meta

from pacerank.store.connection import Connection

EntryId = Annotated[str, Meta(pattern=r"^[0-9]{1,15}-[0-9]{1,15}\Z")]

# Lua functions for scripts whose KEYS begin with the stream and its count of bytes. An entry is
# {id, {field, record}}. `drop` deletes one and returns the bytes left. `trim` drops the oldest
# until both bounds hold, and returns how many it dropped.
DROP = """
local function drop(entry)
  redis.call('XDEL', KEYS[1], entry[1])
  return redis.call('DECRBY', KEYS[2], #(entry[2][2] or ''))
end
local function trim(most, most_bytes)
  local dropped, bytes = 0, tonumber(redis.call('GET', KEYS[2]) or 0)
  while redis.call('XLEN', KEYS[1]) > (bytes > most_bytes and 0 or most) do
    bytes = drop(redis.call('XRANGE', KEYS[1], '-', '+', 'COUNT', 1)[1])
    dropped = dropped + 1
  end
  if redis.call('XLEN', KEYS[1]) == 0 then redis.call('DEL', KEYS[2]) end
  return dropped
end
"""

# Returns which of the two KEYS was damaged, or 0 for neither. A failed `pcall` gives a table.
_MEND = """#!lua flags=allow-oom
if type(redis.pcall('XLEN', KEYS[1])) == 'table' then
  redis.call('DEL', KEYS[1], KEYS[2])
  return 1
end
local count = redis.pcall('GET', KEYS[2])
if not count or count == '0' then return 0 end
if type(count) == 'string' and #count < 16 and count:match('^%-?[1-9]%d*$') then return 0 end
local bytes = 0
for _, entry in ipairs(redis.call('XRANGE', KEYS[1], '-', '+')) do bytes = bytes + #entry[2][2] end
redis.call('SET', KEYS[2], string.format('%d', bytes))
return 2
"""


def mend_stream(connection: Connection, keys: Sequence[str]) -> str | None:
    """Delete the stream's key if it has the wrong type, or recount a damaged count of bytes.

    It returns the key that was damaged, if one was.
    """
    place = connection.run(_MEND, keys[:2])
    return keys[place - 1] if place else None
