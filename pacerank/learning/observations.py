"""What one round has to learn from."""

from typing import NamedTuple

from pacerank.arrays import Floats, Ints
from pacerank.learning.sums import WEIGHT


class Observations(NamedTuple):
    """By item: its row in the catalogue, the columns of its showings that are due, and its `events`.

    `predicted_events` are those of the events whose showings had a prediction. `told_events` are
    those of these whose prediction is known, and `log_sum` adds up the logarithms of those
    predictions. Events are counted in units (equation 3).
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
