"""Hold events until the store has said which of them are new."""

import time
import uuid
from collections import OrderedDict
from collections.abc import Iterator
from itertools import islice

from app.parts.events.claimed_views import ClaimedViews
from app.parts.events.matcher import Credit
from pacerank.store.bits import BITMAP_BYTES, Bit, Bitmap
from pacerank.store.claims import Batch, Claim, Outcome
from pacerank.store.event_ids import EventId
from pacerank.store.largest import Largest, Place, Rise
from pacerank.store.views import View

_MOST_WAITING = 100_000
_MOST_BYTES_WAITING = 64 << 20  # for the ids that callers gave, which may be of any length
CLAIMS_AT_A_TIME = 2_000
_MOST_BITMAPS = 2_000  # the most bitmaps of claimed receipts that are kept, which take 8 MB
_MOST_LARGEST_VALUES = 30_000
WAIT_FOR_OTHERS = 2.5  # seconds in which other workers put back what a store has lost
# Seconds for which other workers are assumed to exist, since one that seems gone may have stalled.
_COMPANY_LASTS = 60.0


class PendingEvents:
    """The events that wait for the store's answer.

    It also keeps the latest receipts, `views` and largest values that it has claimed. So it can
    drop a repeat of those without asking, and can put them back in a store that has lost them.
    """

    def __init__(self) -> None:
        self.views = ClaimedViews()
        self._waiting: dict[Claim, Credit] = {}
        self._bytes = 0
        self._name = uuid.uuid4().hex[:16]  # by which the store knows this worker's batches
        self._answered = 0  # the serial number of the last batch that the store answered
        self._batch: Batch | None = None
        self._bitmaps: dict[Bitmap, bytearray] = {}
        self._expiries: dict[Bitmap, float] = {}
        # The largest values, by their key and field in the store. The latest is last.
        self._largest: OrderedDict[Place, Largest] = OrderedDict()
        self._settled_at = 0.0
        self._company_until = 0.0  # until when other workers are assumed to exist
        self._held_until = 0.0

    def __len__(self) -> int:
        return len(self._waiting)

    def __iter__(self) -> Iterator[Credit]:
        return iter(self._waiting.values())

    @property
    def is_held(self) -> bool:
        """Whether claims are held back, while other workers put back what the store has lost."""
        return time.monotonic() < self._held_until

    @property
    def has_claimed(self) -> bool:
        """Whether it has anything to put back in a store that loses data."""
        return bool(self._bitmaps or self.views or self._largest)

    def has_room_for(self, credits: int) -> bool:
        return len(self._waiting) + credits <= _MOST_WAITING and self._bytes < _MOST_BYTES_WAITING

    def add(self, claim: Claim, credit: Credit) -> bool:
        """Queue an event. Returns False if it is known to be a repeat."""
        if isinstance(claim, Bit):
            bits = self._bitmaps.get(claim.bitmap)
            # Bits are numbered as in Redis, from the highest bit of the first byte.
            if bits and bits[claim.offset >> 3] & (128 >> (claim.offset & 7)):
                return False
        elif isinstance(claim, View) and claim in self.views:
            return False
        elif isinstance(claim, Largest):
            known = self._largest.get(claim.place)
            if known and claim.value <= known.value:
                return False
        if self._waiting.setdefault(claim, credit) is not credit:
            return False
        if isinstance(claim, EventId):
            self._bytes += _bytes_of(claim, credit)
        return True

    def batch(self) -> Batch | None:
        """The batch to claim, which stays the same until it is settled.

        There is none while other workers may be mending the store.
        """
        if self.is_held:
            return None
        claims = list(islice(self._waiting, CLAIMS_AT_A_TIME))
        self._batch = self._batch or Batch(self._name, self._answered + 1, claims)
        return self._batch

    def settle(self, batch: Batch, outcomes: list[Outcome | Rise], workers: int) -> list[Credit]:
        """Take a batch that the store has answered off the queue, and return its credits.

        `workers` is the number of workers on the site.
        """
        self._batch = None
        self._answered = batch.serial
        self._settled_at = time.monotonic()
        if workers > 1:
            self._company_until = self._settled_at + _COMPANY_LASTS
        for claim, outcome in zip(batch.claims, outcomes):
            if isinstance(claim, Largest):
                if outcome.counts:
                    self._keep_largest(claim)
                # `first` is the `Bit` or `View` by which the event's first value is claimed.
                claim = claim.first
            if isinstance(claim, Bit):
                self._keep_bit(claim)
            elif isinstance(claim, EventId):
                self._bytes -= _bytes_of(claim, self._waiting[claim])
            elif outcome.counts:
                self.views.add(claim, outcome is Outcome.NEW_VIEW)
        for name in list(islice(self._bitmaps, max(0, len(self._bitmaps) - _MOST_BITMAPS))):
            del self._bitmaps[name], self._expiries[name]
        return list(map(self._waiting.pop, batch.claims))

    def bitmaps(self, now: float) -> Iterator[tuple[Bitmap, float, bytes]]:
        """The name, expiry and bits of each bitmap of claimed receipts that has not expired."""
        for name, expires in self._expiries.items():
            if expires > now:
                yield name, expires, bytes(self._bitmaps[name])

    def largest_values(self, now: float) -> list[Largest]:
        return [claim for claim in self._largest.values() if claim.first.expires > now]

    def wait_for_others(self) -> None:
        """Claim nothing for a while, if other workers must also restore the store."""
        if self._company_until > self._settled_at:
            self._held_until = time.monotonic() + WAIT_FOR_OTHERS

    def _keep_largest(self, claim: Largest) -> None:
        place = claim.place
        self._largest[place] = claim
        self._largest.move_to_end(place)
        if len(self._largest) > _MOST_LARGEST_VALUES:
            self._largest.popitem(last=False)

    def _keep_bit(self, bit: Bit) -> None:
        if (bits := self._bitmaps.get(bit.bitmap)) is None:
            bits = self._bitmaps[bit.bitmap] = bytearray(BITMAP_BYTES)
        bits[bit.offset >> 3] |= 128 >> (bit.offset & 7)
        if bit.expires > self._expiries.get(bit.bitmap, 0.0):
            self._expiries[bit.bitmap] = bit.expires


def _bytes_of(claim: EventId, credit: Credit) -> int:
    """The size of a waiting event's texts.

    It counts characters, since what `getsizeof` says of a text can change while the event waits.
    """
    item = credit.origin.item if credit.origin else None
    return len(claim.signal) + len(claim.id) + (len(item) if isinstance(item, str) else 0)
