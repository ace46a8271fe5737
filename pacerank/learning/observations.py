"""What one round has to learn from."""

from typing import NamedTuple

from pacerank.arrays import Floats, Ints
from pacerank.learning.sums import WEIGHT


class Observations(NamedTuple):
    """By item: its row in the catalogue, the columns of its showings that are due, and its events.

    Some of those are `predicted_events`, of showings that had a prediction. Of those in turn, the
    `told_events` say which prediction it was, and `log_sum` adds up the logarithms. Events are counted in
    units (equation 3).
    """

    rows: Ints
    shown: Floats
    events: Floats
    predicted_events: Floats
    told_events: Floats
    log_sum: Floats

    @property
    def exposure(self) -> Floats:
        return self.shown[:, WEIGHT]

    def scaled(self, showings: Floats, events: Floats) -> "Observations":
        """With each item's showings and events multiplied by these shares."""
        return Observations(
            self.rows,
            self.shown * showings[:, None],
            self.events * events,
            self.predicted_events * events,
            self.told_events * events,
            self.log_sum * events,
        )
