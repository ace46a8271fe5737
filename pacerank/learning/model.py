"""The logarithm of an item's rate, as a weighted sum of what is known of it.

The level is the intercept, and trust is the weight of the logarithm of the caller's prediction.
"""

from functools import cached_property

import numpy as np
from msgspec import Struct, field

from pacerank.arrays import Floats, Ints
from pacerank.learning import catalogue
from pacerank.learning.catalogue import Groups
from pacerank.learning.evidence import (
    GROUP_FEATURES,
    ITEM_FEATURES,
    Evidence,
    log_ratio,
    spread_of,
)
from pacerank.learning.guards import odd_values
from pacerank.learning.guards.odd_values import bounded_exp
from pacerank.learning.memory import HALF_LIVES, Memory
from pacerank.learning.regression import Prior, Regression
from pacerank.learning.sums import Singles

# The columns of the features. The catalogue's come first (equation 5), starting with the level.
LEVEL = 0
SENT = len(catalogue.PRIOR.mean)  # the logarithm of the prediction (equation 9)
UNAIDED = SENT + 1  # what the model that ignores predictions says of the item, less its level
_ITEM = slice(UNAIDED + 1, UNAIDED + 1 + ITEM_FEATURES)  # the item's own events (equation 8)
_GROUPS = slice(_ITEM.stop, None)  # its groups' events, by attribute (equation 7)
# The prior means of the weights of those last two kinds. An item's weights add up to about 1, which
# would give the plain estimate of its rate. There is one for each pair of a half-life and a
# strength with which the counts are shrunk toward the expected.
_ITEM_WEIGHTS = np.array([0.05, 0.05, 0.15, 0.1, 0.2, 0.15, 0.15, 0.1])
_GROUP_WEIGHTS = np.array([0.25, 0.5])
_MOST_OF_GROUPS = 5.0  # the most that groups may add to the logarithm of an item's rate


class Model(Struct, dict=True):
    """One of a signal's two models.

    If it `corrects`, it starts from the caller's prediction (equation 2), and otherwise it uses
    none (equation 1). An argument `groups` is always the catalogue's `Groups` for each of its
    attributes.
    """

    corrects: bool
    regression: Regression
    evidence: Evidence = field(default_factory=Evidence)

    @staticmethod
    def new(corrects: bool, attributes: int = 0, items: int = 0) -> "Model":
        model = Model(corrects, Regression.of(_prior(corrects, attributes)))
        model.evidence.rearrange(np.full(items, -1))
        return model

    @property
    def weights(self) -> Floats:
        return self.regression.mean

    @property
    def spread(self) -> float:
        return spread_of(self.weights[_ITEM])

    def set_attributes(self, count: int) -> None:
        self.regression = self.regression.with_first(_GROUPS.start, _prior(self.corrects, count))

    def reopen(self, weights: Floats, level_shift: float) -> None:
        """Equation 20: go on from these weights, as unsure of the level and of trust as at the start."""
        self.regression.mean = weights.copy()
        self.regression.mean[LEVEL] += level_shift
        for feature in (LEVEL, SENT):
            self.regression.covariance[feature, feature] += self._prior().deviation[feature] ** 2
        self._known_totals.clear()

    def features(self, rows: Ints | slice, common: Singles, groups: list[Groups]) -> Singles:
        """The features of equations 5, 7 and 8 side by side. `common` has those of equation 5.

        The columns `SENT` and `UNAIDED` are left at 0, for the caller to fill.
        """
        features = np.zeros((len(common), len(self.weights)), np.float32)
        features[:, :SENT] = common
        for number, grouping in enumerate(groups):
            totals = self._totals(number, grouping)[grouping.places[rows]]
            features[:, _columns(number)] = self.evidence.group_features(rows, totals, self.spread)
        of_groups = features[:, _GROUPS] @ self.weights[_GROUPS].astype(np.float32)
        of_groups = of_groups.clip(-_MOST_OF_GROUPS, _MOST_OF_GROUPS)
        features[:, _ITEM] = self.evidence.item_features(rows, of_groups)
        return features

    def above_level(self, rows: Ints | slice, common: Singles, groups: list[Groups]) -> Floats:
        """What all features but the level add to the logarithm of each item's rate."""
        features = self.features(rows, common, groups)
        return np.asarray(features[:, 1:] @ self.weights[1:].astype(np.float32), float)

    def of_values(self, groups: list[Groups]) -> list[Floats]:
        """Equation 7 for a new item: for each attribute, what each of its values adds."""
        return [
            log_ratio(self._totals(number, grouping)) @ self.weights[_columns(number)]
            for number, grouping in enumerate(groups)
        ]

    def doubts(self, rows: Ints | slice, pending: Floats) -> Floats:
        """Equation 12: the variance of the logarithm of each item's rate."""
        return self.evidence.doubt(rows, self.weights[_ITEM], pending)

    def learn(
        self,
        rows: Ints,
        features: Floats,
        exposure: Floats,
        events: Floats,
        seconds: float,
        memory: Memory,
        within: tuple[float, float] = (0.0, 0.0),
    ) -> None:
        """Equations 10, 11 and 6, in turn.

        `within` are G and H of equation 11: the gradient and the curvature for trust that come from
        how the predictions differ among one item's showings.
        """
        pull = np.zeros(len(self.weights))
        stiffness = np.zeros(len(self.weights))
        pull[SENT], stiffness[SENT] = within
        self.regression.drift(self._prior(), seconds, memory.slowness, events.sum())
        resistance = stiffness[SENT] + 1 / self.regression.covariance[SENT, SENT]
        pull[SENT] = odd_values.plausible_pull(pull[SENT], resistance)
        self.regression.update(features, exposure, events, pull, stiffness)
        self.weights[SENT] = odd_values.plausible_trust(self.weights[SENT])
        # Evidence is counted against the events expected from the catalogue and the prediction
        # alone, so that it is not measured against itself.
        baseline = exposure * bounded_exp(features[:, :UNAIDED] @ self.weights[:UNAIDED])
        fading = 0.5 ** (seconds / memory.half_lives())
        self.evidence.add(fading, rows, events, baseline)
        self._known_totals.clear()

    def half_life(self, memory: Memory) -> float:
        """One half-life for the report: the geometric mean of all, weighted as the model weighs them."""
        heeded = np.maximum(0, self.weights[_ITEM].reshape(len(HALF_LIVES), -1).sum(axis=1))
        return float(np.exp(np.average(np.log(memory.half_lives()), weights=heeded + 1e-9)))

    def _prior(self) -> Prior:
        return _prior(self.corrects, len(self.weights[_GROUPS]) // GROUP_FEATURES)

    def _totals(self, number: int, groups: Groups) -> Singles:
        """The group totals. They take a pass over all items, so they are cached until they change."""
        known = self._known_totals
        if number not in known or known[number][0] is not groups:
            known[number] = groups, self.evidence.group_totals(groups, self.spread)
        return known[number][1]

    @cached_property
    def _known_totals(self) -> dict[int, tuple[Groups, Singles]]:
        return {}


def _columns(attribute: int) -> slice:
    first = _GROUPS.start + attribute * GROUP_FEATURES
    return slice(first, first + GROUP_FEATURES)


def _prior(corrects: bool, attributes: int) -> Prior:
    """At first a prediction is trusted fully, and an item's own events count for less beside it."""
    evidence_factor = 0.6 if corrects else 1.0
    trust = 1.0 if corrects else 0.0
    of_groups = np.tile(_GROUP_WEIGHTS, attributes) / max(1, attributes) ** 0.5
    of_evidence = evidence_factor * np.append(_ITEM_WEIGHTS, of_groups)
    mean = np.concatenate([catalogue.PRIOR.mean, [trust, 0.0], of_evidence])
    deviation = np.full(len(mean), 0.15)
    deviation[:SENT] = catalogue.PRIOR.deviation
    deviation[[SENT, UNAIDED]] = 0.3
    deviation[LEVEL] = 0.7 if corrects else 3.0
    return Prior(mean, deviation, anchor=catalogue.RETURNED)
