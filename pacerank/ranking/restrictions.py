"""What gates and caps say of an item: that it is left out, goes to the bottom, or spends a cap."""

from collections.abc import Collection, Iterable

from pacerank.errors import quoted
from pacerank.plan.commitment import Commitment
from pacerank.plan.meters import Meters
from pacerank.ranking.room import Allowance, Room


class Restrictions:
    """A used-up cap whose price is `held`, or that has a `max_price`, stays a price."""

    def __init__(self, meters: Meters, room: Room, held: Collection[str]) -> None:
        self.room, self._meters, self._held = room, meters, held

    def on(
        self, matched: Iterable[int], scopes: frozenset[int]
    ) -> tuple[str | None, str | None, list[tuple[Allowance, str]]]:
        """For an item that matches these meters: why it is left out, who sinks it, what it spends."""
        left_out = sunk_by = shut = None
        caps, gate_open = [], False
        for number in matched:
            counts = self._meters.by_number[number].scope in scopes
            for each in self._meters.restricting.get(number, ()):
                if each.gated and counts and not each.paused:
                    gate_open = True
                elif each.gated:
                    why = "is paused" if each.paused else "does not count on this page"
                    shut = f"{quoted(each.name)} is gated, and {why}"
                if not (each.caps_items and counts):
                    continue
                allowance = self.room.allowance(each)
                allowance.sinks = not (
                    each.hard or each.paused or each.max_price or self._is_held(each)
                )
                if not allowance.used_up:
                    caps += [(allowance, each.signal)] * (each.count == "predicted")
                elif each.hard:
                    left_out = f"the hard cap {quoted(each.name)} is used up"
                elif allowance.sinks:
                    sunk_by = each.name
        return left_out or (None if gate_open else shut), sunk_by, caps

    def prices(self, prices: list[float]) -> list[float]:
        """These prices, with that of each used-up cap at its `max_price` if it has one."""
        prices = prices + [0.0] * (len(self._meters.commitments) - len(prices))
        for index, each in enumerate(self._meters.commitments):
            if not each.max_price or each.each:
                continue
            priced = each.caps_items and not (each.paused or self._is_held(each))
            if priced and self.room.allowance(each).used_up:
                prices[index] = -each.max_price
        return prices

    def _is_held(self, cap: Commitment) -> bool:
        return cap.name in self._held or cap.family in self._held
