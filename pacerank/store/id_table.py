"""The ids of the events that were counted, in one hash table whose size follows the number that it holds.

A *bucket* is a string of entries, oldest first, followed by some zeros as room for more. An *entry*
is an id's *fingerprint*, which is five bytes of its hash, and the *tag*, from 1 to 255, of its
*generation*. A generation takes new ids for an eighth of `--event-memory`, and all of those ids
expire together. Expired entries are dropped when their bucket is next rewritten.

The table grows and shrinks one bucket at a time, by linear hashing. With half ≤ size < 2 × half,
where half is a power of two, an id is in the bucket `address mod 2 × half` if the table has that
bucket, and otherwise in `address mod half`. So a caller can name both keys in advance, as a Cluster
requires, even while others resize the table.

The key `STATE` has the size, the last tag, and each generation's tag, end and count, as JSON.
"""

from pacerank.store.connection import Connection

STATE = "events:3:table"
FINGERPRINT_BYTES = 5
ENTRY_BYTES = FINGERPRINT_BYTES + 1
FEWEST_BUCKETS = 8_192  # 2^13, since an entry does not store the lowest 13 bits of its address
IDS_IN_A_BUCKET = 128  # the highest average; fewer would be quicker, but each key takes 130 bytes
GENERATIONS = 8  # generations that begin within one `--event-memory`
# Spare entries at the end of a bucket. They are filled in place, since APPEND would make Redis
# reserve twice the bucket's size.
ROOM = 7
_STEPS_AT_A_TIME = 32  # buckets split or merged in one call; a full batch of new ids needs 16

_BUCKETS = f"""
local no_entry = string.rep('\\0', {ENTRY_BYTES})
local function read_state(key, clock)
  local stored = redis.call('GET', key)
  local state = stored and cjson.decode(stored) or {{size = {FEWEST_BUCKETS}, tag = 0, generations = {{}}}}
  while state.generations[1] and state.generations[1].ends <= clock do
    table.remove(state.generations, 1)
  end
  local ends = {{}} -- by tag, of the generations that last
  for _, generation in ipairs(state.generations) do
    ends[generation.tag] = string.format('%d', generation.ends)
  end
  return state, ends
end
local function bytes_used(bucket)
  return (bucket:find(no_entry, math.max(1, #bucket - {ROOM * ENTRY_BYTES}), true) or #bucket + 1) - 1
end
local function unexpired(bucket, ends)
  local used, at = bytes_used(bucket), 1
  while at < used and not ends[bucket:byte(at + {FINGERPRINT_BYTES})] do at = at + {ENTRY_BYTES} end
  return bucket:sub(at, used)
end
"""

# Lua functions for the script in `claims.py`. `open_table` returns the table's state, and
# `close_table` stores it.
TABLE = f"""{_BUCKETS}
local function open_table(key, clock, seconds)
  local state, ends = read_state(key, clock)
  local newest = state.generations[#state.generations]
  if not newest or newest.ends < clock + seconds then
    state.tag = state.tag % 255 + 1
    newest = {{tag = state.tag, ends = clock + math.ceil(seconds * {1 + 1 / GENERATIONS}), count = 0}}
    table.insert(state.generations, newest)
    ends[newest.tag] = string.format('%d', newest.ends)
  end
  -- A Redis user that was set up for an earlier release may lack the right to run SETRANGE.
  return {{
    state = state, ends = ends, newest = newest, tag = string.char(newest.tag),
    room = no_entry:rep({ROOM}),
    may_patch = redis.acl_check_cmd('SETRANGE', key, 0, ''),
  }}
end
local function table_has(ids, bucket, fingerprint)
  local at = bucket:find(fingerprint, 1, true)
  while at and not (at % {ENTRY_BYTES} == 1 and ids.ends[bucket:byte(at + {FINGERPRINT_BYTES})]) do
    at = bucket:find(fingerprint, at + 1, true)
  end
  return at ~= nil
end
local function table_add(ids, key, bucket, fingerprint)
  local used, tag = bytes_used(bucket), ids.newest.tag
  -- A key expires with its last entry, so the first entry of a generation rewrites it.
  if ids.may_patch and used < #bucket and bucket:byte(used) == tag then
    redis.call('SETRANGE', key, string.format('%d', used), fingerprint .. ids.tag)
  else
    local entries = unexpired(bucket, ids.ends) .. fingerprint .. ids.tag .. ids.room
    redis.call('SET', key, entries, 'EXAT', ids.ends[tag])
  end
  ids.newest.count = ids.newest.count + 1
end
local function close_table(ids, key)
  redis.call('SET', key, cjson.encode(ids.state))
end
local function held_in(ids)
  local held = 0
  for _, generation in ipairs(ids.state.generations) do held = held + generation.count end
  return held
end
"""

# KEYS: the state, and then for each step a bucket and its *twin*, which it splits into or merges
# with.
# ARGV: the size that the caller knows, the new size, and then for each step the bit of a
# fingerprint, counted from its end, that sends an entry to the twin.
_RESIZE = f"""#!lua flags=allow-oom{_BUCKETS}
local state, ends = read_state(KEYS[1], tonumber(redis.call('TIME')[1]))
if state.size ~= tonumber(ARGV[1]) then return state.size end
local is_growing = tonumber(ARGV[2]) > state.size
for step = 1, #ARGV - 2 do
  local keys = {{KEYS[2 * step], KEYS[2 * step + 1]}}
  local byte = {FINGERPRINT_BYTES - 1} - math.floor(ARGV[2 + step] / 8)
  local value = 2 ^ (ARGV[2 + step] % 8)
  local buckets, read, dealt = redis.call('MGET', unpack(keys)), {{1, 1}}, {{{{}}, {{}}}}
  for side = 1, 2 do buckets[side] = unexpired(buckets[side] or '', ends) end
  for _, generation in ipairs(state.generations) do
    for side, bucket in ipairs(buckets) do
      local at = read[side]
      while bucket:byte(at + {FINGERPRINT_BYTES}) == generation.tag do
        local goes_up = is_growing and bucket:byte(at + byte) % (2 * value) >= value
        local entries = dealt[goes_up and 2 or 1]
        entries[#entries + 1] = bucket:sub(at, at + {FINGERPRINT_BYTES})
        at = at + {ENTRY_BYTES}
      end
      read[side] = at
    end
  end
  for side, key in ipairs(keys) do
    local entries = table.concat(dealt[side])
    if entries == '' then redis.call('DEL', key)
    else redis.call('SET', key, entries, 'EXAT', ends[entries:byte(-1)]) end
  end
end
state.size = tonumber(ARGV[2])
redis.call('SET', KEYS[1], cjson.encode(state))
return state.size
"""


class IdTable:
    """Resizes the table. `size` is the number of buckets, as the store last reported it."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self.size = FEWEST_BUCKETS

    def resize_for(self, held: int) -> None:
        """Move the size a few steps toward what `held` ids need, unless another caller just has.

        It shrinks only when it is half empty, so steady traffic leaves it as it is.
        """
        size = self.size
        needed = -(-held // IDS_IN_A_BUCKET)
        if needed > size:
            new_size = min(needed, size + _STEPS_AT_A_TIME)
            twins = range(size, new_size)
        else:
            new_size = max(2 * needed, size - _STEPS_AT_A_TIME, FEWEST_BUCKETS)
            twins = range(size - 1, new_size - 1, -1)
        if not twins:
            return
        keys = [STATE]
        bits = []
        for twin in twins:
            half = half_of(twin)
            keys += (key_of_bucket(twin - half), key_of_bucket(twin))
            bits.append((half // FEWEST_BUCKETS).bit_length() - 1)
        self.size = self._connection.run(_RESIZE, keys, size, new_size, *bits)


def half_of(size: int) -> int:
    """The greatest power of two that is not above `size`."""
    return 1 << (size.bit_length() - 1)


def address_of(home: int, fingerprint: bytes) -> int:
    """An id's address, from which its bucket in a table of any size follows.

    `home` is the id's bucket in the smallest table. The rest of the address is the fingerprint,
    which is stored in the id's entry so that a split can read it.
    """
    return home + FEWEST_BUCKETS * int.from_bytes(fingerprint)


def key_of_bucket(number: int) -> str:
    return f"events:3:ids:{number}"
