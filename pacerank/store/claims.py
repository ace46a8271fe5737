"""Which events have been counted, so that a repeat counts once on whichever host it lands.

An event with a receipt is one bit of a bitmap. One with an id is a fingerprint of five bytes, in one of
8,192 strings. Those come in generations, each of which takes new ids for a quarter of the memory's length.
One from a view of a cached page is a bit in that page's hash; see `views.py`.
"""

import hashlib
import struct
from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

from msgspec import Struct

from pacerank.store.connection import Connection
from pacerank.store.ledger import CLAIMANT_PREFIX, GONE_AFTER, WORKERS
from pacerank.store.views import (
    CLAIM_VIEW,
    RESTORE_COUNTS,
    RESTORE_VIEWS,
    Group,
    GroupCopy,
    View,
    key_of_group,
)

BITMAP_BYTES = 4_000  # with its header, it fills one of the allocator's 4 KiB blocks
BITS = 8 * BITMAP_BYTES
_BUCKETS = 8_192
_CLOCKS_APART = 600  # seconds by which a bitmap outlives its receipts
_RESTORED_AT_A_TIME = 100

# KEYS: the claimant's last batch, the generations, the workers; for each id its two keys of earlier
# releases and its bucket in each generation; each view's group; the bitmaps. ARGV: the generations as the
# caller knows them, the batch's serial, seconds, now, the number of ids, that of views, the claimant; each
# id's fingerprint; five words for each view; two for each bitmap.
# If the generations have changed, nothing is claimed, and the reply lists them.
_CLAIM = f"""{CLAIM_VIEW}
local serial, seconds, ids, used = tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[5]), 3
local last, answer = (redis.call('GET', KEYS[1]) or '0 '):match('^(%d+) (.*)$')
if tonumber(last) >= serial then return answer end
if tonumber(last) < serial - 1 then return false end
local won, generations, has_older = {{}}, {{}}, false
if ids > 0 then
  local clock = tonumber(redis.call('TIME')[1])
  redis.call('ZREMRANGEBYSCORE', KEYS[2], 0, clock)
  generations = redis.call('ZRANGE', KEYS[2], 0, -1)
  if tonumber(generations[#generations] or 0) < clock + seconds then
    generations[#generations + 1] = string.format('%d', clock + math.ceil(1.25 * seconds))
    redis.call('ZADD', KEYS[2], generations[#generations], generations[#generations])
  end
  if table.concat(generations, ' ') ~= ARGV[1] then return generations end
  for _, name in ipairs(redis.call('ZRANGEBYSCORE', KEYS[3], ARGV[4] - {GONE_AFTER}, '+inf')) do
    has_older = has_older or name:sub(1, {len(CLAIMANT_PREFIX)}) ~= '{CLAIMANT_PREFIX}'
  end
end
for n = 8, 7 + ids do
  local keys = {{unpack(KEYS, used + 1, used + 2 + #generations)}}
  used = used + #keys
  local stored = redis.call('MGET', unpack(keys))
  local is_new = not (stored[1] or stored[2])
  for place = 3, #keys do
    is_new = is_new and not (stored[place] and stored[place]:find(ARGV[n], 1, true))
  end
  if is_new then
    redis.call('APPEND', keys[#keys], ARGV[n])
    if not stored[#keys] then redis.call('EXPIREAT', keys[#keys], generations[#generations]) end
    if has_older then redis.call('SET', keys[1], '1', 'EX', seconds) end
  end
  won[#won + 1] = is_new and '1' or '0'
end
local after_views = 8 + ids + 5 * ARGV[6]
for n = 8 + ids, after_views - 1, 5 do
  used = used + 1
  won[#won + 1] = claim_view(KEYS[used], ARGV[7], unpack(ARGV, n, n + 4))
end
for n = after_views, #ARGV, 2 do
  used = used + 1
  local key, lasts, offsets = KEYS[used], tonumber(ARGV[n]), ARGV[n + 1]
  if redis.call('EXISTS', key) == 0 then redis.call('SETBIT', key, {BITS - 1}, 0) end
  for at = 1, #offsets, 2 do
    local high, low = offsets:byte(at, at + 1)
    won[#won + 1] = redis.call('SETBIT', key, 256 * high + low, 1) == 0 and '1' or '0'
  end
  if redis.call('TTL', key) < lasts then redis.call('EXPIRE', key, lasts) end
end
answer = table.concat(won)
redis.call('SET', KEYS[1], ARGV[2] .. ' ' .. answer, 'EX', math.max(seconds, 3600))
return answer
"""

# KEYS: one to work in, then the bitmaps. ARGV: for each bitmap its seconds and bits.
_RESTORE = """#!lua flags=allow-oom
for n = 2, #KEYS do
  local lasts = math.max(redis.call('TTL', KEYS[n]), tonumber(ARGV[2 * n - 3]))
  redis.call('SET', KEYS[1], ARGV[2 * n - 2])
  redis.call('BITOP', 'OR', KEYS[n], KEYS[n], KEYS[1])
  redis.call('EXPIRE', KEYS[n], lasts)
end
redis.call('DEL', KEYS[1])
"""

_MARK = """#!lua flags=allow-oom
redis.call('SET', KEYS[1], ARGV[1] .. ' ', 'EX', 3600)
"""


Bitmap: TypeAlias = tuple[bytes, str]  # a series of receipts, and a signal


class EventId(NamedTuple):
    signal: str
    id: str


class Bit(Struct, frozen=True, gc=False):
    """One signal of one receipt, which is void from the time `expires`."""

    bitmap: Bitmap
    offset: int
    expires: float


Claim: TypeAlias = EventId | Bit | View


class Outcome(IntEnum):
    REPEAT = 0
    NEW = 1
    NEW_VIEW = 2  # it is new, and its view took one of those that its receipt admits
    OVER_MAX_VIEWS = 3

    @property
    def counts(self) -> bool:
        return self in (Outcome.NEW, Outcome.NEW_VIEW)


_OUTCOMES = {ord(str(outcome.value)): outcome for outcome in Outcome}


class Batch(NamedTuple):
    """A claimant numbers its batches from 1, and repeats one until it has the answer."""

    claimant: str
    serial: int
    claims: Sequence[Claim]


class _Digests(NamedTuple):
    """Those of an event's id. Earlier releases kept it under one of the `earlier` ones."""

    bucket: int
    fingerprint: bytes
    earlier: tuple[str, str]

    def keys(self, generations: list[str]) -> list[str]:
        buckets = (f"events:2:ids:{name}:{self.bucket}" for name in generations)
        return [*(f"event:{digest}" for digest in self.earlier), *buckets]


class Claims:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._generations: list[str] = []  # each is named by the time at which it ends

    def claim(
        self, batch: Batch, seconds: float, now: float, even_if_full: bool = False
    ) -> list[Outcome] | None:
        """What becomes of each claim. A batch that is repeated gets the same answer.

        None says that the store has lost the batch before this one; see `restore`. A full store
        raises StoreFullError, for an empty batch too, unless `even_if_full`.
        """
        ids: dict[int, _Digests] = {}  # by their places in the batch, as are the others
        views: dict[int, View] = {}
        bitmaps: dict[Bitmap, list[tuple[int, Bit]]] = {}
        for place, claim in enumerate(batch.claims):
            if isinstance(claim, Bit):
                bitmaps.setdefault(claim.bitmap, []).append((place, claim))
            elif isinstance(claim, View):
                views[place] = claim
            else:
                ids[place] = _digests_of(claim)
        places = [*ids, *views]
        words: list[bytes | str | float] = [batch.serial, int(seconds) + 1, now]
        words += (len(ids), len(views), batch.claimant)
        words += [digests.fingerprint for digests in ids.values()]
        for view in views.values():
            words += (_lasts(view.expires, now), *view.words())
        for own in bitmaps.values():
            places += [place for place, _ in own]
            offsets = struct.pack(f">{len(own)}H", *(bit.offset for _, bit in own))
            words += (_lasts(max(bit.expires for _, bit in own), now), offsets)
        script = ("#!lua flags=allow-oom" if even_if_full else "#!lua") + _CLAIM
        while True:
            keys = [f"events:2:batch:{batch.claimant}", "events:2:generations", WORKERS]
            keys += [key for digests in ids.values() for key in digests.keys(self._generations)]
            keys += [key_of_group(view.group) for view in views.values()]
            keys += map(_key_of, bitmaps)
            answer = self._connection.run(script, keys, " ".join(self._generations), *words)
            if not isinstance(answer, list):
                break
            self._generations = [name.decode() for name in answer]
        if answer is None:
            return None
        return [_OUTCOMES[digit] for _, digit in sorted(zip(places, answer))]

    def restore_views(self, claimant: str, copies: Mapping[Group, GroupCopy], now: float) -> None:
        """Add these to a store that lost data, before `restore`. Counts go first, as they keep the limits."""
        counts = [
            (key_of_group(group), _lasts(copy.expires, now), copy.counts_text())
            for group, copy in copies.items()
        ]
        self._restore_groups(RESTORE_COUNTS, counts, claimant)
        pieces = [
            (key_of_group(group), _lasts(copy.expires, now), *piece)
            for group, copy in copies.items()
            for piece in copy.pieces()
        ]
        self._restore_groups(RESTORE_VIEWS, pieces)

    def _restore_groups(self, script: str, rows: Sequence[tuple[Any, ...]], *first: str) -> None:
        """A row is a key and its words. They go many to a call, since other workers wait only so long."""
        for start in range(0, len(rows), _RESTORED_AT_A_TIME):
            some = rows[start : start + _RESTORED_AT_A_TIME]
            words = [word for row in some for word in row[1:]]
            self._connection.run(script, [row[0] for row in some], *first, *words)

    def restore(
        self, batch: Batch, bitmaps: Iterable[tuple[Bitmap, float, bytes]], now: float
    ) -> None:
        """Add to a store that lost data these bitmaps, each with its expiry, so that it takes `batch`."""
        left = iter(bitmaps)
        while some := list(islice(left, _RESTORED_AT_A_TIME)):
            keys = ["events:2:restoring", *(_key_of(name) for name, _, _ in some)]
            words = (word for _, ends, bits in some for word in (b"%d" % _lasts(ends, now), bits))
            self._connection.run(_RESTORE, keys, *words)
        self._connection.run(_MARK, [f"events:2:batch:{batch.claimant}"], batch.serial - 1)


def _key_of(bitmap: Bitmap) -> str:
    return f"events:2:bits:{bitmap[0].hex()}:{bitmap[1]}"


def _lasts(expires: float, now: float) -> int:
    return max(0, int(expires - now)) + _CLOCKS_APART


def _digests_of(event: EventId) -> _Digests:
    own, bare = (
        hashlib.blake2b(text.encode(), digest_size=12).digest()
        for text in (f"\0{len(event.signal)}:{event.signal}{event.id}", event.id)
    )
    return _Digests(int.from_bytes(own[:2]) % _BUCKETS, own[2:7], (own.hex(), bare.hex()))
