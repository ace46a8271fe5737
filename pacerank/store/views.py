"""Records which views of a cached page have been counted, and for which slots and signals.

One hash covers a *group* of up to 32 slots of one page. A *mark* is something that a view can have
reported on: a slot, or one signal of a slot. The hash has these fields:

    v<view>             the view's marks, one bit for each
    m<mark>             the number of the mark's bit
    marks               how many bit numbers have been given out
    n<slot>             how many views the slot's receipt has admitted
    n<slot>:<claimant>  how many of those came through one worker, so that restoring twice is harmless

A view that no receipt admits is not stored, so a hash cannot outgrow its page's `max_views`.
"""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import msgspec
from msgspec import Struct

WHOLE_PAGE = 0  # the slot number under which the views of the page itself are counted
_SLOTS_IN_A_GROUP = 32  # so that a view's bits stay few, however long the page
VIEW_BYTES = 8  # of a view's fingerprint
_VIEWS_IN_A_PIECE = 200

Group: TypeAlias = tuple[bytes, int]  # a page's id, and which of its groups

# A function for scripts, which makes a key last at least so many seconds.
KEEP_FOR = """
local function keep_for(key, seconds)
  if redis.call('TTL', key) < tonumber(seconds) then redis.call('EXPIRE', key, seconds) end
end
"""

# Shared Lua functions. `numbers_of` returns the bit number of each mark, and gives one to a mark
# that has none.
_MARKS = f"""{KEEP_FOR}
local function raise(key, field, amount) -- HINCRBY would need a right that no other script does
  redis.call('HSET', key, field, (redis.call('HGET', key, field) or 0) + amount)
end
local function numbers_of(key, fields)
  local numbers, new = redis.call('HMGET', key, 'marks', unpack(fields)), {{}}
  local given = tonumber(table.remove(numbers, 1) or 0)
  for place, field in ipairs(fields) do
    if not numbers[place] then
      numbers[place] = given
      table.insert(new, field)
      table.insert(new, given)
      given = given + 1
    end
    numbers[place] = tonumber(numbers[place])
  end
  if #new > 0 then redis.call('HSET', key, 'marks', given, unpack(new)) end
  return numbers
end
local function has_bit(bits, number)
  return bit.band(bits:byte(math.floor(number / 8) + 1) or 0, 2 ^ (number % 8)) > 0
end
local function with_bit(bits, number)
  local at = math.floor(number / 8) + 1
  bits = bits .. string.rep('\\0', at - #bits)
  return bits:sub(1, at - 1) .. string.char(bit.bor(bits:byte(at), 2 ^ (number % 8))) .. bits:sub(at + 1)
end
"""

# `claim_view` is a Lua function for the script in `claims.py`. Its last arguments are those of
# `View.words`. It returns '0' for a repeat, '1' for a new signal of an admitted view, '2' for a
# view that it admits now, and '3' if the receipt has already admitted `most` views.
CLAIM_VIEW = (
    _MARKS
    + """
local function claim_view(key, claimant, seconds, view, slot, signal, most)
  local bits, outcome = redis.call('HGET', key, 'v' .. view) or '', '1'
  local admitted, counted = unpack(numbers_of(key, {'m' .. slot, 'm' .. slot .. ':' .. signal}))
  keep_for(key, seconds)
  if has_bit(bits, counted) then return '0' end
  if not has_bit(bits, admitted) then
    if tonumber(redis.call('HGET', key, 'n' .. slot) or 0) >= tonumber(most) then return '3' end
    raise(key, 'n' .. slot, 1)
    raise(key, 'n' .. slot .. ':' .. claimant, 1)
    bits, outcome = with_bit(bits, admitted), '2'
  end
  redis.call('HSET', key, 'v' .. view, with_bit(bits, counted))
  return outcome
end
"""
)

# KEYS: groups. ARGV: the claimant; then for each group, the seconds to keep it for and its
# `GroupCopy.counts_text`.
RESTORE_COUNTS = f"""#!lua flags=allow-oom{_MARKS}
for n, key in ipairs(KEYS) do
  for slot, count in ARGV[2 * n + 1]:gmatch('(%d+)=(%d+)') do
    local mine = 'n' .. slot .. ':' .. ARGV[1]
    local lost = count - (redis.call('HGET', key, mine) or 0)
    if lost > 0 then
      raise(key, mine, lost)
      raise(key, 'n' .. slot, lost)
    end
  end
  keep_for(key, ARGV[2 * n])
end
"""

# KEYS: groups. ARGV: four for each group, which are the seconds to keep it for and the three parts
# of one of `GroupCopy.pieces`.
RESTORE_VIEWS = f"""#!lua flags=allow-oom{_MARKS}
for n, key in ipairs(KEYS) do
  local fields, marks = unpack(cjson.decode(ARGV[4 * n - 2]))
  local numbers, width, views = numbers_of(key, fields), tonumber(ARGV[4 * n - 1]), ARGV[4 * n]
  local function joined(bits, copied)
    for place, mark in ipairs(marks) do
      if has_bit(copied, place - 1) then
        bits = with_bit(with_bit(bits, numbers[mark[1]]), numbers[mark[2]])
      end
    end
    return bits
  end
  local renumbered = {{}} -- since many views have the same bits
  for at = 1, #views, {VIEW_BYTES} + width do
    local field = 'v' .. views:sub(at, at + {VIEW_BYTES - 1})
    local copied = views:sub(at + {VIEW_BYTES}, at + {VIEW_BYTES - 1} + width)
    renumbered[copied] = renumbered[copied] or joined('', copied)
    if redis.call('HSETNX', key, field, renumbered[copied]) == 0 then
      redis.call('HSET', key, field, joined(redis.call('HGET', key, field), copied))
    end
  end
  keep_for(key, ARGV[4 * n - 3])
end
"""


class View(Struct, frozen=True, gc=False):
    """One signal from one `view` of the receipt for a `slot` of a cached `page`.

    The receipt admits the first `max_views` views that report on it, and is void from the time `expires`.
    """

    page: bytes
    slot: int
    signal: str
    view: bytes
    max_views: int
    expires: float

    @property
    def group(self) -> Group:
        return self.page, self.slot // _SLOTS_IN_A_GROUP

    def words(self) -> tuple[bytes, int, str, int]:
        """The last arguments of the Lua function `claim_view`."""
        return self.view, self.slot, self.signal, self.max_views


class GroupCopy(NamedTuple):
    """One worker's copy of what it has claimed in a group, with which it can restore the store.

    `admitted` has the number of views by slot. `views` has each view's bits, and `marks` has the
    number of the bit for each slot and signal.
    """

    expires: float
    admitted: dict[int, int]
    marks: dict[tuple[int, str], int]
    views: dict[bytes, int]

    def copy(self) -> "GroupCopy":
        return GroupCopy(self.expires, dict(self.admitted), dict(self.marks), dict(self.views))

    def counts_text(self) -> str:
        return " ".join(f"{slot}={count}" for slot, count in self.admitted.items())

    def pieces(self) -> Iterator[tuple[bytes, int, bytes]]:
        """The views, in pieces that are small enough to restore in one call.

        Each has the marks as JSON, the width of a view's bits, and some views with their bits.
        """
        if not self.views:
            return
        marks = self._marks_json()
        width = len(self.marks) // 8 + 1
        views = [view + bits.to_bytes(width, "little") for view, bits in self.views.items()]
        for start in range(0, len(views), _VIEWS_IN_A_PIECE):
            yield marks, width, b"".join(views[start : start + _VIEWS_IN_A_PIECE])

    def _marks_json(self) -> bytes:
        """The marks as JSON, for `RESTORE_VIEWS`.

        It has a list of the hash's fields for the marks. Then, for each bit of this copy, it has
        two indexes into that list, counted from 1: the slot's field, and the field for the slot and
        signal.
        """
        pairs = [(f"m{slot}", f"m{slot}:{signal}") for slot, signal in self.marks]
        fields = list(dict.fromkeys(field for pair in pairs for field in pair))
        places = {field: place for place, field in enumerate(fields, 1)}
        return msgspec.json.encode((fields, [(places[slot], places[both]) for slot, both in pairs]))


def key_of_group(group: Group) -> str:
    page, number = group
    return f"events:2:views:{page.hex()}:{number}"
