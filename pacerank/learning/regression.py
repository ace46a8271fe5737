"""A Poisson regression whose coefficients drift: an extended Kalman filter."""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from pacerank.arrays import Floats
from pacerank.plan.periods import DAY

_MEMORY = 10 * DAY  # in which a coefficient goes most of the way back to its prior
_SECONDS_OF_AN_EVENT = 5.0  # so that it forgets on a busy site too, however little time has passed
_LEVEL_DRIFT = 0.1 / DAY  # the variance that the first coefficient gains in a second
_DOUBT_OF_A_SHIFT = 0.25  # a variance
_ABSURD = 1_000.0  # times the events that came; a level that is this high is cut before any step
_MOST_STEPS, _LONGEST_STEP, _SETTLED = 30, 1.0, 0.05


class Prior(NamedTuple):
    mean: Floats
    deviation: Floats


class Regression(Struct):
    """The first feature is 1 on every row, so its coefficient is the overall level."""

    mean: Floats
    covariance: Floats

    @staticmethod
    def of(prior: Prior) -> "Regression":
        return Regression(prior.mean.copy(), np.diag(prior.deviation**2))

    def with_first(self, count: int, prior: Prior) -> "Regression":
        """One for another list of features, of which the first `count` are the same."""
        new = Regression.of(prior)
        new.mean[:count] = self.mean[:count]
        new.covariance[:count, :count] = self.covariance[:count, :count]
        return new

    def drift(self, prior: Prior, seconds: float, events: float) -> None:
        seconds += _SECONDS_OF_AN_EVENT * events
        kept = np.full(len(self.mean), math.exp(-seconds / _MEMORY))
        kept[0] = 1.0
        gained = (1 - kept**2) * prior.deviation**2
        gained[0] = _LEVEL_DRIFT * min(seconds, DAY)
        self.mean = prior.mean + kept * (self.mean - prior.mean)
        self.covariance = self.covariance * np.outer(kept, kept) + np.diag(gained)

    def shift_level(self, step: float) -> None:
        """The step is an estimate, so the level is less certain afterwards."""
        self.mean[0] += step
        self.covariance[0, 0] += _DOUBT_OF_A_SHIFT

    def update(
        self, features: Floats, exposure: Floats, events: Floats, pull: Floats, stiffness: Floats
    ) -> None:
        """A row is due its `exposure` times the exponential of its features' sum.

        By coefficient, `pull` and `stiffness` are the gradient and the curvature of the likelihood that
        come from differences within the rows.
        """
        due = exposure * np.exp(np.clip(features @ self.mean, -300, 300))
        self.mean[0] -= math.log(max(1.0, due.sum() / (_ABSURD * (events.sum() + 1))))
        precision, start = np.linalg.inv(self.covariance), self.mean
        for _ in range(_MOST_STEPS):
            due = exposure * np.exp(np.clip(features @ self.mean, -300, 300))
            curvature = precision + (features.T * np.maximum(due, events / 2)) @ features
            curvature += np.diag(stiffness)
            moved = self.mean - start
            gradient = features.T @ (events - due) + pull - stiffness * moved - precision @ moved
            step = np.linalg.solve(curvature, gradient)
            longest = np.abs(features @ step).max(initial=0.0)
            self.mean = self.mean + step / max(1.0, longest / _LONGEST_STEP)
            if longest < _SETTLED:
                break
        covariance = np.linalg.inv(curvature)
        self.covariance = (covariance + covariance.T) / 2
