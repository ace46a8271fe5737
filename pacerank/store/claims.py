"""Which events have been counted, so that a repeat counts once on whichever host it lands.

An event with a receipt is one bit of a bitmap. One with an id is an entry of a table; see `event_ids.py`.
One from a view of a cached page is a bit in that page's hash; see `views.py`.
"""

import struct
from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

from pacerank.store.bits import BITS, Bit, Bitmap, key_of_bitmap
from pacerank.store.connection import Connection
from pacerank.store.event_ids import CLAIM_IDS, EventId, EventIds
from pacerank.store.views import (
    CLAIM_VIEW,
    RESTORE_COUNTS,
    RESTORE_VIEWS,
    Group,
    GroupCopy,
    View,
    key_of_group,
)

_CLOCKS_APART = 600  # seconds by which a bitmap outlives its receipts
_RESTORED_AT_A_TIME = 100

# KEYS: the claimant's last batch; those of the ids; each view's group; the bitmaps. ARGV: the batch's serial,
# seconds, now, the number of ids, that of views, the claimant; the ids' words; five words for each view; two
# for each bitmap.
# It returns the answer and what it found of the ids. If their keys were wrong, there is no answer.
_CLAIM = f"""{CLAIM_IDS}{CLAIM_VIEW}
local serial, seconds, ids = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[4])
local last, answer = (redis.call('GET', KEYS[1]) or '0 '):match('^(%d+) (.*)$')
if tonumber(last) >= serial then return {{answer, false}} end
if tonumber(last) < serial - 1 then return false end
local won, found, used, after_ids = {{}}, false, 1, 7
if ids > 0 then
  local keys_read
  found, keys_read = claim_ids(won, ids, seconds, ARGV[3], 2, 7)
  if not keys_read then return {{false, found}} end
  used, after_ids = 1 + keys_read, 9 + 2 * ids
end
local after_views = after_ids + 5 * ARGV[5]
for n = after_ids, after_views - 1, 5 do
  used = used + 1
  won[#won + 1] = claim_view(KEYS[used], ARGV[6], unpack(ARGV, n, n + 4))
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
redis.call('SET', KEYS[1], ARGV[1] .. ' ' .. answer, 'EX', math.max(seconds, 3600))
return {{answer, found}}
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


class Claims:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._ids = EventIds(connection)

    def claim(
        self, batch: Batch, seconds: float, now: float, even_if_full: bool = False
    ) -> list[Outcome] | None:
        """What becomes of each claim. A batch that is repeated gets the same answer.

        None says that the store has lost the batch before this one; see `restore`. A full store
        raises StoreFullError, for an empty batch too, unless `even_if_full`.
        """
        ids: dict[int, EventId] = {}  # by their places in the batch, as are the others
        views: dict[int, View] = {}
        bitmaps: dict[Bitmap, list[tuple[int, Bit]]] = {}
        for place, claim in enumerate(batch.claims):
            if isinstance(claim, Bit):
                bitmaps.setdefault(claim.bitmap, []).append((place, claim))
            elif isinstance(claim, View):
                views[place] = claim
            else:
                ids[place] = claim
        places = [*ids, *views]
        keys = [key_of_group(view.group) for view in views.values()]
        keys += map(key_of_bitmap, bitmaps)
        words: list[bytes | str | float] = []
        for view in views.values():
            words += (_lasts(view.expires, now), *view.words())
        for bits in bitmaps.values():
            places += [place for place, _ in bits]
            offsets = struct.pack(f">{len(bits)}H", *(bit.offset for _, bit in bits))
            words += (_lasts(max(bit.expires for _, bit in bits), now), offsets)
        script = ("#!lua flags=allow-oom" if even_if_full else "#!lua") + _CLAIM
        batch_key = f"events:2:batch:{batch.claimant}"
        head = (batch.serial, int(seconds) + 1, now, len(ids), len(views), batch.claimant)
        answer = None
        while answer is None:
            id_keys, id_words = self._ids.keys_and_words(list(ids.values())) if ids else ([], [])
            all_keys = [batch_key, *id_keys, *keys]
            reply = self._connection.run(script, all_keys, *head, *id_words, *words)
            if reply is None:
                return None
            answer, found = reply
            if found:
                self._ids.learn(*found)
        if found:
            self._ids.resize()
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
        """Run a script on rows, each a key and its arguments.

        Many rows go in one call, since other workers wait only so long.
        """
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
            keys = ["events:2:restoring", *(key_of_bitmap(name) for name, _, _ in some)]
            words = (word for _, ends, bits in some for word in (b"%d" % _lasts(ends, now), bits))
            self._connection.run(_RESTORE, keys, *words)
        self._connection.run(_MARK, [f"events:2:batch:{batch.claimant}"], batch.serial - 1)


def _lasts(expires: float, now: float) -> int:
    return max(0, int(expires - now)) + _CLOCKS_APART
