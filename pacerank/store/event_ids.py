"""Claims events' ids, so that each event counts once, in today's format and the two earlier ones.

Format 3 is the hash table of `id_table.py`. Each of its *buckets* is one key, which holds
fingerprints. An id has two possible buckets, and the table's size decides which is used.

Format 1 has a key for each id. Format 2 has fingerprints, in 8,192 strings for each *generation*. A
generation takes new ids for a quarter of `--event-memory`. Both formats are read until they expire,
and each is also written while a worker is running that reads no later format.
"""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

from pacerank.store.connection import Connection
from pacerank.store.id_table import (
    FEWEST_BUCKETS,
    FINGERPRINT_BYTES,
    STATE,
    TABLE,
    IdTable,
    address_of,
    half_of,
    key_of_bucket,
)
from pacerank.store.ledger import GONE_AFTER, READS_IDS_2, READS_IDS_3, WORKERS

# `claim_ids` is a Lua function for the script in `claims.py`. It reads the result of
# `EventIds.keys_and_words`, starting at `KEYS[first_key]` and `ARGV[first_word]`. For each of
# `count` ids, it adds '1' to the list `won` if the id is new, and '0' if it is a repeat. `seconds`
# is how long ids are remembered. It returns the arguments for `EventIds.learn`, and the number of
# keys that it read. If the caller named the wrong keys, it claims nothing and leaves out that
# number. A worker's name begins with a prefix that says which formats it reads.
CLAIM_IDS = f"""{TABLE}
local function has_older_worker(workers, now, prefix)
  for _, name in ipairs(redis.call('ZRANGEBYSCORE', workers, now - {GONE_AFTER}, '+inf')) do
    if name:sub(1, #prefix) ~= prefix then return true end
  end
  return false
end
local function generations_2(key, clock, seconds, is_written)
  redis.call('ZREMRANGEBYSCORE', key, 0, clock)
  local names = redis.call('ZRANGE', key, 0, -1)
  if is_written and tonumber(names[#names] or 0) < clock + seconds then
    names[#names + 1] = string.format('%d', clock + math.ceil(1.25 * seconds))
    redis.call('ZADD', key, names[#names], names[#names])
  end
  return names
end
local function claim_ids(won, count, seconds, now, first_key, first_word)
  local state_key, generations_key, workers = unpack(KEYS, first_key, first_key + 2)
  local half, known_names = tonumber(ARGV[first_word]), ARGV[first_word + 1]
  local clock = tonumber(redis.call('TIME')[1])
  local writes_2 = has_older_worker(workers, now, '{READS_IDS_3}')
  local writes_1 = writes_2 and has_older_worker(workers, now, '{READS_IDS_2}')
  local names = generations_2(generations_key, clock, seconds, writes_2)
  local ids = open_table(state_key, clock, seconds)
  local size = ids.state.size
  if size < half or size >= 2 * half or table.concat(names, ' ') ~= known_names then
    return {{size, held_in(ids), names}}
  end
  local at = first_key + 3
  for word = first_word + 2, first_word + 2 * count, 2 do
    local fingerprint, last = ARGV[word], at + 3 + #names
    local key = KEYS[tonumber(ARGV[word + 1]) < size and at + 1 or at]
    local stored = redis.call('MGET', key, unpack(KEYS, at + 2, last))
    local bucket = stored[1] or ''
    local is_new = not (stored[2] or stored[3] or table_has(ids, bucket, fingerprint))
    for place = 4, #stored do
      is_new = is_new and not (stored[place] and stored[place]:find(fingerprint, 1, true))
    end
    if is_new then
      table_add(ids, key, bucket, fingerprint)
      if writes_1 then redis.call('SET', KEYS[at + 2], '1', 'EX', seconds) end
      if writes_2 then
        redis.call('APPEND', KEYS[last], fingerprint)
        if not stored[#stored] then redis.call('EXPIREAT', KEYS[last], names[#names]) end
      end
    end
    won[#won + 1] = is_new and '1' or '0'
    at = last + 1
  end
  close_table(ids, state_key)
  return {{size, held_in(ids), names}}, at - first_key
end
"""


class EventId(NamedTuple):
    signal: str
    id: str


class EventIds:
    """What a worker knows of the keys in which ids are kept. Each reply from the store updates it."""

    def __init__(self, connection: Connection) -> None:
        self._table = IdTable(connection)
        self._held = 0  # how many ids the table holds
        self._generations_2: list[str] = []  # each is named by the time at which it ends

    def keys_and_words(
        self, events: Sequence[EventId]
    ) -> tuple[list[str], list[bytes | str | int]]:
        """The keys, and the arguments (the "words"), that the claiming script needs for these ids.

        An id's keys are its two possible buckets, two keys of format 1, and one key in each
        generation of format 2.
        """
        # `half` is the greatest power of two that is not above the number of buckets. An id is in
        # the bucket `upper` if the table has that bucket, and otherwise in `upper % half`.
        half = half_of(self._table.size)
        keys = [STATE, "events:2:generations", WORKERS]
        words: list[bytes | str | int] = [half, " ".join(self._generations_2)]
        for event in events:
            digest = _digest(f"\0{len(event.signal)}:{event.signal}{event.id}")
            # `home` is the id's bucket in the smallest table, and its string in format 2.
            home = int.from_bytes(digest[:2]) % FEWEST_BUCKETS
            fingerprint = digest[2 : 2 + FINGERPRINT_BYTES]
            upper = address_of(home, fingerprint) % (2 * half)
            keys += (key_of_bucket(upper % half), key_of_bucket(upper))
            keys += (f"event:{digest.hex()}", f"event:{_digest(event.id).hex()}")
            keys += (f"events:2:ids:{name}:{home}" for name in self._generations_2)
            words += (fingerprint, upper)
        return keys, words

    def learn(self, size: int, held: int, generations_2: list[bytes]) -> None:
        """Note the table's number of buckets, the ids that it holds, and format 2's generations."""
        self._table.size = size
        self._held = held
        self._generations_2 = [name.decode() for name in generations_2]

    def resize(self) -> None:
        self._table.resize_for(self._held)


def _digest(text: str) -> bytes:
    return hashlib.blake2b(text.encode(), digest_size=12).digest()
