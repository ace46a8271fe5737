"""The logarithm of an item's rate, as a weighted sum of what is known of it."""

from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from pacerank.arrays import Floats, Ints
from pacerank.learning import catalogue
from pacerank.learning.evidence import (
    HALF_LIVES,
    OWN_FEATURES,
    SHARED_FEATURES,
    Evidence,
    Groups,
    spread_of,
)
from pacerank.learning.regression import Prior, Regression
from pacerank.learning.sums import Singles

# The features, in order: the catalogue's; the logarithm of the prediction; what a model that ignores
# predictions makes of the item; the item's own events; and for each attribute, those of its like.
SENT = len(catalogue.PRIOR.mean)
UNAIDED = SENT + 1
OWN = UNAIDED + 1
SHARED = OWN + OWN_FEATURES
_OWN_WEIGHTS = np.array([0.05, 0.05, 0.15, 0.1, 0.2, 0.15, 0.15, 0.1])
_SHARED_WEIGHTS = np.array([0.25, 0.5])


class Estimates(NamedTuple):
    """By item, the features that do not depend on a request. `of_values` has, for each attribute, what
    each of its values adds to the sum for a new item."""

    features: Singles
    of_values: list[Floats]


class Model(Struct):
    """One that `corrects` starts from the caller's prediction, and the other from nothing."""

    corrects: bool
    regression: Regression
    evidence: Evidence = field(default_factory=Evidence)

    @staticmethod
    def new(corrects: bool) -> "Model":
        return Model(corrects, Regression.of(_prior(corrects, 0)))

    @property
    def weights(self) -> Floats:
        return self.regression.mean

    @property
    def spread(self) -> float:
        return spread_of(self.weights[OWN:SHARED])

    def set_attributes(self, count: int) -> None:
        self.regression = self.regression.with_first(SHARED, _prior(self.corrects, count))

    def estimates(self, common: Singles, groups: list[Groups], rows: Ints | slice) -> Estimates:
        """`common` are the catalogue's features of these rows."""
        features = np.zeros((len(common), len(self.weights)), np.float32)
        features[:, :SENT], of_values = common, []
        for first, own in zip(range(SHARED, len(self.weights), SHARED_FEATURES), groups):
            columns = slice(first, first + SHARED_FEATURES)
            values, features[:, columns] = self.evidence.shared(own, self.spread, rows)
            of_values.append(values @ self.weights[columns])
        shared = features[:, SHARED:] @ self.weights[SHARED:].astype(np.float32)
        features[:, OWN:SHARED] = self.evidence.own(rows, shared.clip(-5, 5))
        return Estimates(features, of_values)

    def learn(
        self,
        rows: Ints,
        features: Floats,
        exposure: Floats,
        events: Floats,
        seconds: float,
        half_life: float | None,
        within: tuple[float, float] = (0.0, 0.0),
    ) -> None:
        """`within` is what differences between an item's predictions say of the weight of those: the
        gradient and the curvature of the likelihood."""
        attributes = (len(self.weights) - SHARED) // SHARED_FEATURES
        pull, stiffness = np.zeros((2, len(self.weights)))
        pull[SENT], stiffness[SENT] = within
        self.regression.drift(_prior(self.corrects, attributes), seconds, events.sum())
        self.regression.update(features, exposure, events, pull, stiffness)
        usual = exposure * np.exp((features[:, :UNAIDED] @ self.weights[:UNAIDED]).clip(-300, 300))
        self.evidence.add(0.5 ** (seconds / self._half_lives(half_life)), rows, events, usual)

    def doubts(self, pending: Floats) -> Floats:
        """The variance of each item's sum, and then of a new item's."""
        return np.append(self.evidence.doubt(self.weights[OWN:SHARED], pending), self.spread)

    def half_life(self, given: float | None) -> float:
        """The geometric mean of the half-lives, by how much each is heeded."""
        heeded = np.maximum(0, self.weights[OWN:SHARED].reshape(len(HALF_LIVES), -1).sum(axis=1))
        return float(np.exp(np.average(np.log(self._half_lives(given)), weights=heeded + 1e-9)))

    def _half_lives(self, given: float | None) -> Floats:
        return HALF_LIVES if given is None else np.full(len(HALF_LIVES), given)


def _prior(corrects: bool, attributes: int) -> Prior:
    """At first a prediction is taken at its word, and an item's own events are half heeded beside it."""
    heed = 0.6 if corrects else 1.0
    shared = np.tile(_SHARED_WEIGHTS, attributes) / max(1, attributes) ** 0.5
    mean = np.concatenate([catalogue.PRIOR.mean, [corrects, 0], heed * _OWN_WEIGHTS, heed * shared])
    deviation = np.concatenate(
        [catalogue.PRIOR.deviation, [0.3, 0.3], np.full(len(mean) - OWN, 0.15)]
    )
    deviation[0] = 0.7 if corrects else 3.0
    return Prior(mean, deviation)
