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
    """A part of the time ahead in which some hard caps are used up, so that their items are left out.

    `caps` are the rows of those caps. `shares[row]` is the share of each row's remaining sessions
    that fall in this part.
    """

    caps: Ints
    shares: Floats
    gains: Floats  # added to the meters' gains, to send the items of those caps to the bottom
    whole_sample: Traffic

    @cached_property
    def sample(self) -> Traffic:
        """The sample, with the capped items counting toward no other meter.

        A page with few items shows even those at the bottom, though a worker would leave them out.
        """
        if not isinstance(self.whole_sample, Pages):
            return self.whole_sample
        return self.whole_sample.counting_only_toward(np.flatnonzero(self.gains))


@dataclass(frozen=True)
class HardCaps:
    """The hard caps of one run. Each mapping is keyed by the row of a floor whose items are all capped.

    `rooms` has the floor's room under each such cap, and `caps` the rows of those that are in
    force. `twins` are the caps on exactly the floor's items, each with the amount of the cap that
    the floor uses for each 1 that it gets. `shut_out` lists the floors that have a used-up cap.
    `blocked` is empty unless some hard cap is used up.
    """

    rooms: Mapping[int, list[Room]] = field(default_factory=dict)
    caps: Mapping[int, list[int]] = field(default_factory=dict)
    twins: Mapping[int, list[tuple[int, float]]] = field(default_factory=dict)
    shut_out: list[int] = field(default_factory=list)
    blocked: list[Blocked] = field(default_factory=list)

    @cached_property
    def shared(self) -> list[int]:
        """The caps that cover other items as well as those of a floor."""
        twins = {(row, cap) for row, pairs in self.twins.items() for cap, _ in pairs}
        return [cap for row, caps in self.caps.items() for cap in caps if (row, cap) not in twins]

    def given(self, rows: Ints, uncapped: Floats) -> Floats:
        """What these rows get within their caps, if they would get `uncapped` with no cap."""
        given = uncapped.copy()
        for place, room in self._rooms_of(rows):
            given[place] = min(given[place], room.given(uncapped[place]))
        return given

    def needed(self, rows: Ints, owed: Floats) -> Floats:
        """What these rows must be able to get with no cap, in order to get `owed` within their caps."""
        needed = owed.copy()
        possible = np.minimum(owed, self.whole(rows))
        for place, _ in self._rooms_of(rows):
            needed[place] = possible[place]
        for place, room in self._rooms_of(rows):
            needed[place] = max(needed[place], room.needed(possible[place]))
        return needed

    def whole(self, rows: Ints) -> Floats:
        """The most that the caps of each of these rows have room for."""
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
