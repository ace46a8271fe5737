"""Which views of a cached page have been counted, and for what.

A hash holds a *group* of up to 32 slots of one page. A *mark* is a slot, or a slot and a signal.

    v<view>             the view's marks, as bits
    m<mark>, marks      the number of each mark's bit; how many numbers are given
    n<slot>             how many views the slot's receipt has admitted
    n<slot>:<claimant>  how many of those through this worker, so that it can put its part back twice

A view that no receipt admits is not stored, so a hash cannot outgrow its page's `max_views`.
"""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from msgspec import Struct

WHOLE_PAGE = 0  # the slot by which the views of the page itself are counted
_SLOTS_IN_A_GROUP = 32  # so that a view's bits stay few, however long the page
_RESTORED_AT_A_TIME = 500  # views

Group: TypeAlias = tuple[bytes, int]  # a page's id, and which of its groups

_MARKS = """
local numbers = {}
local function number_of(key, mark)
  numbers[key] = numbers[key] or {}
  local number = numbers[key][mark] or redis.call('HGET', key, 'm' .. mark)
  if not number then
    number = redis.call('HINCRBY', key, 'marks', 1) - 1
    redis.call('HSET', key, 'm' .. mark, number)
  end
  numbers[key][mark] = tonumber(number)
  return tonumber(number)
end
local function has_bit(bits, number)
  return bit.band(bits:byte(math.floor(number / 8) + 1) or 0, 2 ^ (number % 8)) > 0
end
local function with_bit(bits, number)
  local at = math.floor(number / 8) + 1
  bits = bits .. string.rep('\\0', at - #bits)
  return bits:sub(1, at - 1) .. string.char(bit.bor(bits:byte(at), 2 ^ (number % 8))) .. bits:sub(at + 1)
end
local function keep_for(key, seconds)
  if redis.call('TTL', key) < tonumber(seconds) then redis.call('EXPIRE', key, seconds) end
end
"""

# A function for the script that claims. It takes `View.words`, and returns the digit of an `Outcome`.
CLAIM_VIEW = (
    _MARKS
    + """
local function claim_view(key, claimant, seconds, view, slot, signal, most)
  local bits, outcome = redis.call('HGET', key, 'v' .. view) or '', '1'
  local admitted, counted = number_of(key, slot), number_of(key, slot .. ':' .. signal)
  keep_for(key, seconds)
  if has_bit(bits, counted) then return '0' end
  if not has_bit(bits, admitted) then
    if tonumber(redis.call('HGET', key, 'n' .. slot) or 0) >= tonumber(most) then return '3' end
    redis.call('HINCRBY', key, 'n' .. slot, 1)
    redis.call('HINCRBY', key, 'n' .. slot .. ':' .. claimant, 1)
    bits, outcome = with_bit(bits, admitted), '2'
  end
  redis.call('HSET', key, 'v' .. view, with_bit(bits, counted))
  return outcome
end
"""
)

# KEYS: a group. ARGV: seconds, the claimant; each slot, and the views admitted for it.
RESTORE_COUNTS = f"""#!lua flags=allow-oom{_MARKS}
for n = 3, #ARGV, 2 do
  local mine = 'n' .. ARGV[n] .. ':' .. ARGV[2]
  local lost = ARGV[n + 1] - (redis.call('HGET', KEYS[1], mine) or 0)
  if lost > 0 then
    redis.call('HINCRBY', KEYS[1], mine, lost)
    redis.call('HINCRBY', KEYS[1], 'n' .. ARGV[n], lost)
  end
end
keep_for(KEYS[1], ARGV[1])
"""

# KEYS: a group. ARGV: seconds, the number of marks; each mark's slot and signal; each view and its bits,
# which are numbered as these marks are.
RESTORE_VIEWS = f"""#!lua flags=allow-oom{_MARKS}
local key, marks = KEYS[1], tonumber(ARGV[2])
local admitted, counted = {{}}, {{}}
for mark = 0, marks - 1 do
  local slot, signal = ARGV[3 + 2 * mark], ARGV[4 + 2 * mark]
  admitted[mark], counted[mark] = number_of(key, slot), number_of(key, slot .. ':' .. signal)
end
for n = 3 + 2 * marks, #ARGV, 2 do
  local bits = redis.call('HGET', key, 'v' .. ARGV[n]) or ''
  for mark = 0, marks - 1 do
    if has_bit(ARGV[n + 1], mark) then bits = with_bit(with_bit(bits, admitted[mark]), counted[mark]) end
  end
  redis.call('HSET', key, 'v' .. ARGV[n], bits)
end
keep_for(key, ARGV[1])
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
        return self.view, self.slot, self.signal, self.max_views


class GroupCopy(NamedTuple):
    """What one worker has claimed in a group.

    `admitted` has the number of views by slot. `views` has each one's bits, which `marks` numbers.
    """

    expires: float
    admitted: dict[int, int]
    marks: dict[tuple[int, str], int]
    views: dict[bytes, int]

    def copy(self) -> "GroupCopy":
        return GroupCopy(self.expires, dict(self.admitted), dict(self.marks), dict(self.views))

    def count_words(self) -> list[int]:
        """For `RESTORE_COUNTS`."""
        return [word for slot_and_count in self.admitted.items() for word in slot_and_count]

    def view_words(self) -> Iterator[list[bytes | str | int]]:
        """For each call of `RESTORE_VIEWS`."""
        marks = [word for mark in self.marks for word in mark]
        views = list(self.views.items())
        width = len(self.marks) // 8 + 1
        for start in range(0, len(views), _RESTORED_AT_A_TIME):
            words: list[bytes | str | int] = [len(self.marks), *marks]
            for view, bits in views[start : start + _RESTORED_AT_A_TIME]:
                words += (view, bits.to_bytes(width, "little"))
            yield words


def key_of_group(group: Group) -> str:
    page, number = group
    return f"events:2:views:{page.hex()}:{number}"
