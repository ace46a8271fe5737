"""How well events were predicted. It is reported, and has no effect on what is learned.

The loss is the Poisson loss, Σ (events expected − events · ln rate), which is the numerator of
equation 15 in docs/method.md.
"""

import math

import numpy as np

from pacerank.arrays import TINY, Floats
from pacerank.learning.observations import Observations
from pacerank.learning.sums import PREDICTED, PREDICTED_WEIGHT

_MOST_REMEMBERED = 20_000.0  # events


def of_predictions(observed: Observations, log_sent: float, unit: float) -> float:
    """Equation 15 for the showings that had a prediction, by the predictions as they were sent.

    `log_sent` adds up the logarithms of the predictions of the events.
    """
    expected = observed.shown[:, PREDICTED].sum() / unit
    log_rates = log_sent - observed.predicted_events.sum() * math.log(unit)
    return float(expected - log_rates)


def of_the_rest(observed: Observations, log_rates: Floats) -> float:
    """Equation 15 for the showings that had no prediction, by these rates."""
    exposure = observed.exposure - observed.shown[:, PREDICTED_WEIGHT]
    events = observed.events - observed.predicted_events
    return float(exposure @ np.exp(log_rates) - events @ log_rates)


def share_remembered(events: float, all_events: float) -> float:
    """The share of the running sums of losses that is kept after a round with so many `events`.

    It is smaller at first, so that the first poor guesses fade soon.
    """
    memory = min(_MOST_REMEMBERED, all_events / 2)
    return memory / (memory + events + TINY)
