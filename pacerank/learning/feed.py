"""One surface's feed of impressions: whether it works, and what share of the ranked weight is seen."""

import numpy as np
from msgspec import Struct, field

from pacerank.arrays import Floats

_SILENT_AFTER = 12.0  # the feed is silent once events outnumber impressions by this many
_HALF_LIFE = 600.0  # the half-life of the sums, in seconds
_FEWEST_REMEMBERED = 1_000.0  # the sums never fade below this many impressions
# Indices into `ranked` and `unconfirmed`: the slots of all items, and of the items that have
# ever had an impression.
ALL, TRACKED = range(2)


class Feed(Struct):
    """One surface's impressions. Here a *silence* is a time in which those fail to come.

    Pages without impressions prove nothing, since robots may have fetched them. Events without
    impressions show that readers are there and the feed is silent. `excess` counts those events.

    `impressions`, their weights `seen` and the weights `ranked` fade together, and gain nothing in
    a silence. What was ranked since the last impression is `unconfirmed`, as a silence may have
    begun. The last silence lasted until `silent_until`, and `advanced` is the exposure that was
    assumed in it.
    """

    time: float
    excess: float = 0.0
    impressions: float = 0.0
    seen: float = 0.0
    ranked: Floats = field(default_factory=lambda: np.zeros(2))
    unconfirmed: Floats = field(default_factory=lambda: np.zeros(2))
    silent_until: float = 0.0
    advanced: float = 0.0

    @property
    def is_silent(self) -> bool:
        return self.excess >= _SILENT_AFTER

    def judge(self, events: float, impressions: float) -> None:
        was_silent = self.is_silent
        self.excess = min(max(0.0, self.excess + events - impressions), 2 * _SILENT_AFTER)
        if self.is_silent and not was_silent:
            self.unconfirmed = np.zeros(2)
            self.advanced = 0.0

    def fade(self, now: float) -> None:
        by_time = 0.5 ** (max(0.0, now - self.time) / _HALF_LIFE)
        kept = max(by_time, _FEWEST_REMEMBERED / max(_FEWEST_REMEMBERED, self.impressions))
        self.time = now
        self.impressions *= kept
        self.seen *= kept
        self.ranked *= kept

    def measure(self, ranked: Floats, impressions: float, seen: float) -> None:
        self.unconfirmed += ranked
        if impressions:
            self.impressions += impressions
            self.seen += seen
            self.ranked += self.unconfirmed
            self.unconfirmed = np.zeros(2)

    def repay(self, backlog: float) -> float:
        """Set a `backlog` of late impressions from a silence against the exposure that was assumed in it.

        Returns the share of the backlog that is beyond what was assumed, and so still counts.
        """
        repaid = min(self.advanced, backlog)
        self.advanced -= repaid
        return 1 - repaid / backlog if backlog else 1.0
