"""What gates and caps say of an item: that it is left out, goes to the bottom, or spends a cap."""

from collections.abc import Collection, Iterable
from sys import getsizeof
from typing import NamedTuple
from weakref import WeakValueDictionary

from pacerank.errors import quoted
from pacerank.plan.enforcement import WhenFull, opens_gate, when_full
from pacerank.plan.meters import Meters
from pacerank.ranking.room import Allowance, Room

_MOST_BYTES = 16 << 20  # the most bytes of verdicts that are cached, in all `Verdicts` together
_VERDICT_BYTES = 400  # about what a verdict takes, without its caps and its meters
_CAP_BYTES = 64  # about what each cap adds to a verdict


class Verdict(NamedTuple):
    """What gates and caps say of one kind of item.

    `left_out` is why it may not be shown, and `sunk_by` names a cap that sends it to the bottom.
    `caps` has each allowance that it spends, with the number of the signal that is spent. For a cap
    on distinct values, that number is the meter's, negated.
    """

    left_out: str | None
    sunk_by: str | None
    caps: list[tuple[Allowance, int]]


class Restrictions:
    """Works out verdicts from the plan and the `room` in its caps. `held` names prices set by hand."""

    def __init__(self, meters: Meters, room: Room, held: Collection[str]) -> None:
        self.room = room
        self._meters = meters
        self._held = held
        # The caches of verdicts that hold any, by their `id`.
        self._remembering: WeakValueDictionary[int, Verdicts] = WeakValueDictionary()
        self._bytes = 0

    def make_room(self, verdicts: "Verdicts", size: int) -> None:
        """Account for one more verdict of this size. When there are too many bytes, every cache is
        emptied.
        """
        if self._bytes + size > _MOST_BYTES:
            for each in self._remembering.values():
                each.clear()
            self._bytes = 0
        if not verdicts:
            self._remembering[id(verdicts)] = verdicts
        self._bytes += size

    def on(self, matched: Iterable[int], scopes: frozenset[int]) -> Verdict:
        """The verdict on an item that matches these meters, in a session that is in these scopes."""
        left_out = sunk_by = shut = None
        caps = []
        gate_open = False
        for number in matched:
            counts = self._meters.by_number[number].scope in scopes
            for commitment in self._meters.restricting.get(number, ()):
                if counts and opens_gate(commitment):
                    gate_open = True
                elif commitment.gated:
                    why = "is paused" if commitment.paused else "does not count on this page"
                    shut = f"{quoted(commitment.name)} is gated, and {why}"
                if not (commitment.caps_items and counts):
                    continue
                allowance = self.room.allowance(commitment)
                fate = when_full(commitment, self._held)
                allowance.sinks = fate is WhenFull.SUNK
                if not allowance.used_up:
                    if commitment.count == "predicted":
                        signal = -number if commitment.of else self._meters.signal_of[number]
                        caps.append((allowance, signal))
                elif fate is WhenFull.LEFT_OUT:
                    left_out = f"the hard cap {quoted(commitment.name)} is used up"
                elif allowance.sinks:
                    sunk_by = commitment.name
        return Verdict(left_out or (None if gate_open else shut), sunk_by, caps)

    def prices(self, prices: list[float]) -> list[float]:
        """These prices, with that of each used-up cap at its `max_price` if it has one."""
        prices = prices + [0.0] * (len(self._meters.commitments) - len(prices))
        for index, commitment in enumerate(self._meters.commitments):
            if not commitment.max_price or commitment.each:
                continue
            priced = when_full(commitment, self._held) is WhenFull.AT_MAX_PRICE
            if priced and self.room.allowance(commitment).used_up:
                prices[index] = -commitment.max_price
        return prices


class Verdicts(dict[frozenset[int], Verdict]):
    """A cache of verdicts, by the restricting meters that an item matches.

    It is valid until an allowance is replaced or used up, which raises the room's `version`.
    """

    def __init__(self, restrictions: Restrictions, scopes: frozenset[int]) -> None:
        self.restrictions = restrictions
        self._scopes = scopes

    def __missing__(self, matched: frozenset[int]) -> Verdict:
        verdict = self.restrictions.on(sorted(matched), self._scopes)
        size = _VERDICT_BYTES + getsizeof(matched) + _CAP_BYTES * len(verdict.caps)
        self.restrictions.make_room(self, size)
        self[matched] = verdict
        return verdict
