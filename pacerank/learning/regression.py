"""A Poisson regression whose coefficients drift: an extended Kalman filter."""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from pacerank.arrays import Floats
from pacerank.learning.guards.odd_values import absurdity, bounded_exp
from pacerank.plan.periods import DAY

_MEMORY = 10 * DAY  # in this time a coefficient goes most of the way back to its prior
# Each event counts as this much time, so that a busy site forgets sooner.
_SECONDS_OF_AN_EVENT = 5.0
_LEVEL_DRIFT = 0.1 / DAY  # the variance that the first coefficient gains in a second
_DOUBT_OF_A_SHIFT = 0.25  # the variance that `shift_level` adds to the level
_MOST_STEPS = 30
_LONGEST_STEP = 1.0  # the most that one Newton step may move the logarithm of any row's rate
_SETTLED = 0.05  # it stops once no row's logarithm moves by more than this


class Prior(NamedTuple):
    """The coefficients' prior means and standard deviations.

    `anchor` is a feature that is 1 on most rows, if there is one. The first coefficient's prior and
    drift then apply to the sum of it and the anchor's, so that what is learned of most rows holds
    for the others too.
    """

    mean: Floats
    deviation: Floats
    anchor: int | None = None


class Regression(Struct):
    """A normal belief about the coefficients.

    The first feature is 1 on every row, so its coefficient is the overall level.
    """

    mean: Floats
    covariance: Floats

    @staticmethod
    def of(prior: Prior) -> "Regression":
        regression = Regression(prior.mean.copy(), np.diag(prior.deviation**2))
        regression._add_to_level(prior.anchor, -1)
        return regression

    def with_first(self, count: int, prior: Prior) -> "Regression":
        """A regression for another list of features, which keeps what is known of the first `count`."""
        new = Regression.of(prior)
        new.mean[:count] = self.mean[:count]
        new.covariance[:count, :count] = self.covariance[:count, :count]
        return new

    def drift(self, prior: Prior, seconds: float, slowness: float, events: float) -> None:
        """Equation 10: the coefficients relax toward their prior, but the level wanders freely."""
        seconds += _SECONDS_OF_AN_EVENT * events
        kept = np.full(len(self.mean), math.exp(-seconds / (slowness * _MEMORY)))
        kept[0] = 1.0
        gained = (1 - kept**2) * prior.deviation**2
        gained[0] = _LEVEL_DRIFT * min(seconds, DAY)
        self._add_to_level(prior.anchor, 1)
        self.mean = prior.mean + kept * (self.mean - prior.mean)
        self.covariance = self.covariance * np.outer(kept, kept) + np.diag(gained)
        self._add_to_level(prior.anchor, -1)

    def shift_level(self, step: float) -> None:
        """Add `step` to the level. The step is an estimate, so the level is less certain afterwards."""
        self.mean[0] += step
        self.covariance[0, 0] += _DOUBT_OF_A_SHIFT

    def expected(self, features: Floats, exposure: Floats) -> Floats:
        """Equations 1 and 2: each row's exposure × exp(its features · the coefficients)."""
        return exposure * bounded_exp(features @ self.mean)

    def update(
        self, features: Floats, exposure: Floats, events: Floats, pull: Floats, stiffness: Floats
    ) -> None:
        """Equation 11: find the most probable coefficients by Newton's method.

        By coefficient, `pull` and `stiffness` are an extra gradient and curvature of the
        likelihood. They come from differences among the showings that one row stands for.
        """
        # If absurdly more events are expected than came, lower the level first. Newton's steps are
        # short, and would not get there.
        self.mean[0] -= math.log(absurdity(self.expected(features, exposure).sum(), events.sum()))
        precision = np.linalg.inv(self.covariance)
        start = self.mean
        for _ in range(_MOST_STEPS):
            expected = self.expected(features, exposure)
            moved = self.mean - start
            gradient = features.T @ (events - expected) + pull - stiffness * moved
            gradient -= precision @ moved
            # Where events came and almost none were expected, the curvature would be near 0 and the
            # step would have no limit. So it is taken from at least half of the events.
            information = np.maximum(expected, events / 2)
            curvature = precision + (features.T * information) @ features + np.diag(stiffness)
            step = np.linalg.solve(curvature, gradient)
            longest = np.abs(features @ step).max(initial=0.0)
            self.mean = self.mean + step / max(1.0, longest / _LONGEST_STEP)
            if longest < _SETTLED:
                break
        covariance = np.linalg.inv(curvature)
        self.covariance = (covariance + covariance.T) / 2

    def _add_to_level(self, other: int | None, times: int) -> None:
        """A change of variables: the first coefficient becomes itself plus so many `times` the `other`."""
        if other is not None:
            self.mean[0] += times * self.mean[other]
            self.covariance[0] += times * self.covariance[other]
            self.covariance[:, 0] += times * self.covariance[:, other]
