"""What one round has to learn from."""

from typing import NamedTuple

from pacerank.arrays import Floats, Ints
from pacerank.learning.sums import WEIGHT


class Observations(NamedTuple):
    """What is known of each item in one round. Every array is by item.

    `rows` are the items' rows in the catalogue. `shown` has the sums over their showings that are
    due, such as their number and their `WEIGHT`. `events` are all their events, counted in units
    (equation 3).

    `predicted_events` counts only the events on showings that had a prediction. `told_events`
    counts only the events that also tell what that prediction was, as a receipt does. `log_sum`
    adds up the logarithms of the predictions that were told.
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
