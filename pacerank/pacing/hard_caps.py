"""What hard caps do to the other rows. No price can outbid one, since its items are left out."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pacerank.arrays import Flags, Floats, Ints
from pacerank.pacing.cap_room import COUNTED_ON, Room
from pacerank.solver.pages import Pages, Traffic


@dataclass(frozen=True)
class Blocked:
    """For `shares[row]` of each row's sessions left, the caps in `caps` are used up."""

    caps: Ints
    shares: Floats
    gains: Floats  # by meter, to be added; they send the items of those caps to the bottom
    whole_sample: Traffic

    @cached_property
    def sample(self) -> Traffic:
        """A page with few items shows even those at the bottom, so they must count for nothing."""
        if not isinstance(self.whole_sample, Pages):
            return self.whole_sample
        return self.whole_sample.counting_only_toward(np.flatnonzero(self.gains))


@dataclass(frozen=True)
class HardCaps:
    """The mappings are by the row of a floor that has hard caps on all its items.

    `caps` are the rows of those that are in force, and `twins` those on exactly the same items, each
    with what it counts for one of the floor's. A floor is `shut_out` while one of them is used up.
    `blocked` is empty unless some hard cap is used up.
    """

    rooms: Mapping[int, list[Room]] = field(default_factory=dict)
    caps: Mapping[int, list[int]] = field(default_factory=dict)
    twins: Mapping[int, list[tuple[int, float]]] = field(default_factory=dict)
    shut_out: list[int] = field(default_factory=list)
    blocked: list[Blocked] = field(default_factory=list)

    @cached_property
    def shared(self) -> list[int]:
        """The caps that hold other items beside those of a floor."""
        twins = {(row, cap) for row, pairs in self.twins.items() for cap, _ in pairs}
        return [cap for row, caps in self.caps.items() for cap in caps if (row, cap) not in twins]

    def given(self, rows: Ints, uncapped: Floats) -> Floats:
        """What these rows get within their caps."""
        given = uncapped.copy()
        for place, room in self._rooms_of(rows):
            given[place] = min(given[place], room.given(uncapped[place]))
        return given

    def needed(self, rows: Ints, owed: Floats) -> Floats:
        """What they must be able to get with no cap, to get what is owed within them."""
        needed = owed.copy()
        possible = np.minimum(owed, self.whole(rows))
        for place, _ in self._rooms_of(rows):
            needed[place] = possible[place]
        for place, room in self._rooms_of(rows):
            needed[place] = max(needed[place], room.needed(possible[place]))
        return needed

    def whole(self, rows: Ints) -> Floats:
        """The most that their caps have room for."""
        whole = np.full(len(rows), np.inf)
        for place, room in self._rooms_of(rows):
            whole[place] = min(whole[place], room.whole)
        return whole

    def too_small(self, rows: Ints, owed: Floats) -> Flags:
        return np.asarray(owed > self.whole(rows) * (1 + 1e-9))

    def tight(self, rows: Ints, owed: Floats) -> Flags:
        """The floors that need nearly all the room that their caps have."""
        return np.asarray(owed > COUNTED_ON * self.whole(rows))

    def _rooms_of(self, rows: Ints) -> Iterator[tuple[int, Room]]:
        for place, row in enumerate(rows.tolist() if self.rooms else ()):
            for room in self.rooms.get(row, ()):
                yield place, room
