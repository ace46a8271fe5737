"""The largest value that each receipt has reported, for the signals with `repeats: largest`.

The values are in hashes, which expire with their receipts:

    events:largest:1:<series>:<block>:<signal>    by a receipt's offset in its series
    events:largest:1:<page>:s<slot>:<signal>      by the view, for a cached page

A *block* is a range of offsets.
"""

from typing import NamedTuple, TypeAlias

from msgspec import Struct

from pacerank.store.bits import Bit
from pacerank.store.views import KEEP_FOR, View

_OFFSETS_IN_A_BLOCK = 128  # Redis packs a hash of up to so many fields tightly

Place: TypeAlias = tuple[str, bytes]  # a hash's key, and a field of it

_KEEP = f"""{KEEP_FOR}
local function keep_largest(key, seconds, field, value)
  redis.call('HSET', key, field, value)
  keep_for(key, seconds)
end
"""

# A function for the script that claims events. `outcome` is the answer that the event would get if
# only its first value counted:
#   '0'  it is a repeat
#   '1'  it is new
#   '2'  it is new, and takes one of the views that a cached page's receipt admits
#   '3'  its receipt admits no more views
# The function returns one of those, or '4' and the earlier largest value if this one is larger.
# If a repeat finds no earlier value, the store has lost it. The repeat then counts nothing, since
# nobody can tell by how much it is larger.
CLAIM_LARGEST = f"""{_KEEP}
local function claim_largest(key, outcome, seconds, field, value)
  local before = redis.call('HGET', key, field)
  if not before then
    if outcome == '1' or outcome == '2' then keep_largest(key, seconds, field, value) end
    return outcome
  end
  if tonumber(value) <= tonumber(before) then return '0' end
  keep_largest(key, seconds, field, value)
  return '4', before
end
"""

# KEYS: hashes. ARGV: for each hash its seconds, a field and a value.
RESTORE_LARGEST = f"""#!lua flags=allow-oom{_KEEP}
for n, key in ipairs(KEYS) do
  local seconds, field, value = unpack(ARGV, 3 * n - 2, 3 * n)
  local stored = redis.call('HGET', key, field)
  if not stored or tonumber(value) > tonumber(stored) then keep_largest(key, seconds, field, value) end
end
"""


class Largest(Struct, frozen=True, gc=False):
    """The claim of an event whose receipt may report again with a greater value.

    `first` is the ordinary claim of the same receipt and signal, which tells whether this is their
    first report. A first report counts in full. A later one counts only by how much its `value`
    exceeds the largest before it.
    """

    first: Bit | View
    value: float

    @property
    def place(self) -> Place:
        first = self.first
        if isinstance(first, View):
            return f"events:largest:1:{first.page.hex()}:s{first.slot}:{first.signal}", first.view
        series, signal = first.bitmap
        block = first.offset // _OFFSETS_IN_A_BLOCK
        return f"events:largest:1:{series.hex()}:{block}:{signal}", b"%d" % first.offset


class Rise(NamedTuple):
    """The answer to a claim whose value is larger than the one that had counted `before`."""

    before: float

    @property
    def counts(self) -> bool:
        """A rise always counts. `Outcome` has this property too."""
        return True
