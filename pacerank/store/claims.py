"""Records which events have been counted, so that a repeat counts once on whichever host it lands.

A worker claims each event, and counts it only if nobody has claimed it before. An event with a
receipt is one bit of a bitmap (see `bits.py`). An event with an id is an entry of a table (see
`event_ids.py`). An event from a view of a cached page is a bit in that page's hash (see `views.py`).
Where a signal's largest value counts, that value is kept too (see `largest.py`).
"""

import struct
from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum
from itertools import chain, islice
from typing import Any, NamedTuple, TypeAlias

from pacerank.store.bits import BITS, Bit, Bitmap, key_of_bitmap
from pacerank.store.connection import Connection
from pacerank.store.event_ids import CLAIM_IDS, EventId, EventIds
from pacerank.store.largest import CLAIM_LARGEST, RESTORE_LARGEST, Largest, Rise
from pacerank.store.views import (
    CLAIM_VIEW,
    RESTORE_COUNTS,
    RESTORE_VIEWS,
    Group,
    GroupCopy,
    View,
    key_of_group,
)

_CLOCKS_APART = 600  # seconds by which a bitmap outlives its receipts, in case clocks differ
_RESTORED_AT_A_TIME = 100

# KEYS: the claimant's last batch, the keys of the ids, each view's group, each largest value's hash,
# the bitmaps.
# ARGV: the batch's serial, the seconds for which ids are remembered, now, the numbers of ids, of
# views and of largest values, and the claimant. Then come the arguments of the ids, five arguments
# for each view, four for each largest value, and two for each bitmap.
# It returns the answer, and what it found out about the ids' tables. The answer has a digit for each
# claim, and then, after spaces, the value that each rise began from. If the caller gave the wrong
# keys for the ids, the answer is false.
# The digits are the values of `Outcome`, or 4 for a *rise*, which is a value above the largest so
# far. A batch that is repeated gets its stored answer. If the batch before it is not on record, the
# store has lost data, and the script returns only false. `won` collects the digits, and `used`
# counts the keys that have been read.
_CLAIM = f"""{CLAIM_IDS}{CLAIM_VIEW}{CLAIM_LARGEST}
local serial, seconds, ids = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[4])
local last, answer = (redis.call('GET', KEYS[1]) or '0 '):match('^(%d+) (.*)$')
if tonumber(last) >= serial then return {{answer, false}} end
if tonumber(last) < serial - 1 then return false end
local won, found, used, after_ids = {{}}, false, 1, 8
if ids > 0 then
  local keys_read
  found, keys_read = claim_ids(won, ids, seconds, ARGV[3], 2, 8)
  if not keys_read then return {{false, found}} end
  used, after_ids = 1 + keys_read, 10 + 2 * ids
end
local after_views = after_ids + 5 * ARGV[5]
for n = after_ids, after_views - 1, 5 do
  used = used + 1
  won[#won + 1] = claim_view(KEYS[used], ARGV[7], unpack(ARGV, n, n + 4))
end
local before_largest, after_largest = used, after_views + 4 * ARGV[6]
used = used + ARGV[6]
for n = after_largest, #ARGV, 2 do
  used = used + 1
  local key, lasts, offsets = KEYS[used], tonumber(ARGV[n]), ARGV[n + 1]
  if redis.call('EXISTS', key) == 0 then redis.call('SETBIT', key, {BITS - 1}, 0) end
  for at = 1, #offsets, 2 do
    local high, low = offsets:byte(at, at + 1)
    won[#won + 1] = redis.call('SETBIT', key, 256 * high + low, 1) == 0 and '1' or '0'
  end
  keep_for(key, lasts)
end
local befores = {{}}
for number = 1, tonumber(ARGV[6]) do
  local n = after_views + 4 * (number - 1)
  local at = tonumber(ARGV[n])
  local outcome, before = claim_largest(KEYS[before_largest + number], won[at], unpack(ARGV, n + 1, n + 3))
  won[at] = outcome
  if before then befores[#befores + 1] = ' ' .. before end
end
answer = table.concat(won) .. table.concat(befores)
redis.call('SET', KEYS[1], ARGV[1] .. ' ' .. answer, 'EX', math.max(seconds, 3600))
return {{answer, found}}
"""

# KEYS: a scratch key, then the bitmaps. ARGV: each bitmap's lifetime in seconds, and its bits.
_RESTORE = """#!lua flags=allow-oom
for n = 2, #KEYS do
  local lasts = math.max(redis.call('TTL', KEYS[n]), tonumber(ARGV[2 * n - 3]))
  redis.call('SET', KEYS[1], ARGV[2 * n - 2])
  redis.call('BITOP', 'OR', KEYS[n], KEYS[n], KEYS[1])
  redis.call('EXPIRE', KEYS[n], lasts)
end
redis.call('DEL', KEYS[1])
"""

# KEYS: the claimant's last batch. ARGV: the serial to record as answered.
_MARK = """#!lua flags=allow-oom
redis.call('SET', KEYS[1], ARGV[1] .. ' ', 'EX', 3600)
"""

Claim: TypeAlias = EventId | Bit | View | Largest


class Outcome(IntEnum):
    REPEAT = 0
    NEW = 1
    NEW_VIEW = 2  # new, and its view used up one of the `max_views` that its receipt allows
    OVER_MAX_VIEWS = 3

    @property
    def counts(self) -> bool:
        return self in (Outcome.NEW, Outcome.NEW_VIEW)


_OUTCOMES = {ord(str(outcome.value)): outcome for outcome in Outcome}
_RISE = ord("4")  # the script's digit for a value above the largest so far


class Batch(NamedTuple):
    """Claims that one worker, the `claimant`, sends together.

    A worker numbers its batches from 1, and repeats a batch until it has the answer.
    """

    claimant: str
    serial: int
    claims: Sequence[Claim]


class _ByKind:
    """A batch's claims, grouped by kind for the script. Each is keyed by its place in the batch."""

    def __init__(self, claims: Sequence[Claim]) -> None:
        self.ids: dict[int, EventId] = {}
        self.views: dict[int, View] = {}
        self.largest: dict[int, Largest] = {}
        self._bitmaps: dict[Bitmap, dict[int, Bit]] = {}
        for place, claim in enumerate(claims):
            if isinstance(claim, Largest):
                self.largest[place] = claim
                # Its bit or view is claimed too, to learn whether this is the first report.
                claim = claim.first
            if isinstance(claim, Bit):
                self._bitmaps.setdefault(claim.bitmap, {})[place] = claim
            elif isinstance(claim, View):
                self.views[place] = claim
            else:
                self.ids[place] = claim
        # The places in the order of the answer's digits.
        self._answered = list(chain(self.ids, self.views, *self._bitmaps.values()))

    def keys_and_words(self, now: float) -> tuple[list[str], list[bytes | str | float]]:
        """The script's keys, and its arguments (the "words"), for all but the ids."""
        keys = []
        words: list[bytes | str | float] = []
        for view in self.views.values():
            keys.append(key_of_group(view.group))
            words += (_lasts(view.expires, now), *view.words())
        if self.largest:
            digit_of = {place: number for number, place in enumerate(self._answered, 1)}
            for place, claim in self.largest.items():
                key, field = claim.place
                keys.append(key)
                words += (digit_of[place], _lasts(claim.first.expires, now), field, claim.value)
        for bitmap, bits in self._bitmaps.items():
            keys.append(key_of_bitmap(bitmap))
            offsets = struct.pack(f">{len(bits)}H", *(bit.offset for bit in bits.values()))
            words += (_lasts(max(bit.expires for bit in bits.values()), now), offsets)
        return keys, words

    def outcomes_in(self, answer: bytes) -> list[Outcome | Rise]:
        """Read the script's answer, into the order of the batch."""
        digits, *befores = answer.split(b" ")
        rises = (Rise(float(before)) for before in befores)
        return [
            next(rises) if digit == _RISE else _OUTCOMES[digit]
            for _, digit in sorted(zip(self._answered, digits))
        ]


class Claims:
    """Makes claims in the store, and puts them back after it has lost data."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._ids = EventIds(connection)

    def claim(
        self, batch: Batch, seconds: float, now: float, even_if_full: bool = False
    ) -> list[Outcome | Rise] | None:
        """Claim a batch of events, and return each one's outcome.

        Ids are remembered for `seconds`. A repeated batch gets the same answer.

        It returns None if the store has lost the batch before this one, and the caller must then
        `restore` what it had claimed. A full store raises StoreFullError, even for an empty batch,
        unless `even_if_full` is set.
        """
        kinds = _ByKind(batch.claims)
        ids = list(kinds.ids.values())
        keys, words = kinds.keys_and_words(now)
        script = ("#!lua flags=allow-oom" if even_if_full else "#!lua") + _CLAIM
        batch_key = f"events:2:batch:{batch.claimant}"
        sizes = (len(ids), len(kinds.views), len(kinds.largest))
        head = (batch.serial, int(seconds) + 1, now, *sizes, batch.claimant)
        answer = None
        while answer is None:
            id_keys, id_words = self._ids.keys_and_words(ids) if ids else ([], [])
            all_keys = [batch_key, *id_keys, *keys]
            reply = self._connection.run(script, all_keys, *head, *id_words, *words)
            if reply is None:
                return None
            answer, found = reply
            if found:
                self._ids.learn(*found)
        if found:
            self._ids.resize()
        return kinds.outcomes_in(answer)

    def restore_largest(self, claims: Iterable[Largest], now: float) -> None:
        """Put a worker's largest values back in a store that lost data. Call it before `restore`."""
        rows = []
        for claim in claims:
            key, field = claim.place
            rows.append((key, _lasts(claim.first.expires, now), field, claim.value))
        self._restore_rows(RESTORE_LARGEST, rows)

    def restore_views(self, claimant: str, copies: Mapping[Group, GroupCopy], now: float) -> None:
        """Put a worker's views back in a store that lost data. Call it before `restore`.

        The counts are written first, since they are what enforces `max_views`.
        """
        counts = [
            (key_of_group(group), _lasts(copy.expires, now), copy.counts_text())
            for group, copy in copies.items()
        ]
        self._restore_rows(RESTORE_COUNTS, counts, claimant)
        pieces = [
            (key_of_group(group), _lasts(copy.expires, now), *piece)
            for group, copy in copies.items()
            for piece in copy.pieces()
        ]
        self._restore_rows(RESTORE_VIEWS, pieces)

    def _restore_rows(self, script: str, rows: Sequence[tuple[Any, ...]], *first: str) -> None:
        """Run a script on rows, each a key and its arguments. `first` goes before the arguments.

        Many rows go in one call, to finish before other workers stop waiting for the restore.
        """
        for start in range(0, len(rows), _RESTORED_AT_A_TIME):
            chunk = rows[start : start + _RESTORED_AT_A_TIME]
            words = [word for row in chunk for word in row[1:]]
            self._connection.run(script, [row[0] for row in chunk], *first, *words)

    def restore(
        self, batch: Batch, bitmaps: Iterable[tuple[Bitmap, float, bytes]], now: float
    ) -> None:
        """Put a worker's bitmaps back in a store that lost data, so that it will accept `batch`.

        Each bitmap is given as its name, its time of expiry and its bits.
        """
        left = iter(bitmaps)
        while chunk := list(islice(left, _RESTORED_AT_A_TIME)):
            keys = ["events:2:restoring", *(key_of_bitmap(name) for name, _, _ in chunk)]
            words = (word for _, ends, bits in chunk for word in (b"%d" % _lasts(ends, now), bits))
            self._connection.run(_RESTORE, keys, *words)
        self._connection.run(_MARK, [f"events:2:batch:{batch.claimant}"], batch.serial - 1)


def _lasts(expires: float, now: float) -> int:
    """The seconds for which to keep a key whose receipts are void from the time `expires`."""
    return max(0, int(expires - now)) + _CLOCKS_APART
