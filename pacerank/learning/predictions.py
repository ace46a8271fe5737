"""Stand in for an item's predictions, which differ from page to page, when only their sums are known."""

from typing import NamedTuple

import numpy as np

from pacerank.arrays import TINY, Floats
from pacerank.learning.guards.odd_values import ratio
from pacerank.learning.observations import Observations
from pacerank.learning.sums import LOG_SUM, PREDICTED, PREDICTED_WEIGHT

_MOST_VARIANCE = 8.0


class Predictions(NamedTuple):
    """By item, one row of the regression that stands for all its showings that had a prediction.

    The row has this `exposure`, and `feature` as its centred logarithm of the prediction.
    `variance` is that of the logarithms of the item's predictions. `surplus` adds up, over its
    events, how far each one's prediction lay above the feature. An event whose prediction is
    unknown adds nothing.
    """

    feature: Floats
    exposure: Floats
    variance: Floats
    surplus: Floats

    @staticmethod
    def of(observed: Observations, centre: float, trust: float, unit: float) -> "Predictions":
        """Equation 9, for predictions p whose logarithm is normal with the mean μ and the variance σ².

        `centre` is c, and `trust` is t.
        """
        weight = observed.shown[:, PREDICTED_WEIGHT]
        # Only the events that tell what their prediction was.
        events = observed.told_events
        is_shown = weight > 0
        mean_of_shown = ratio(observed.shown[:, LOG_SUM], weight)
        mean = np.where(is_shown, mean_of_shown, ratio(observed.log_sum, events))
        # ln mean(p) = μ + σ²/2
        log_of_mean = np.log(ratio(np.maximum(observed.shown[:, PREDICTED], TINY), weight))
        variance = np.clip(2 * (log_of_mean - mean), 0.0, _MOST_VARIANCE) * is_shown
        feature = (mean - centre + trust * variance) * (weight + events > 0)
        exposure = weight * np.exp(centre - trust**2 * variance / 2) / unit
        surplus = observed.log_sum - events * (centre + feature)
        return Predictions(feature, exposure, variance, surplus)
