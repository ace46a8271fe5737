"""Notice that the caller's predictions have moved to another scale, as a new model's may.

Left to the regression, such a step looks like proof that predictions mean nothing: they all became ten
times as large, and no more events came. It shows in the predictions themselves long before that.
"""

import math

import numpy as np
from msgspec import Struct, field

from pacerank.arrays import Floats
from pacerank.learning.guards.odd_values import typical_log
from pacerank.learning.sums import LOG_SUM, PREDICTED_WEIGHT, Keys, Rows
from pacerank.plan.periods import HOUR

_LEAST_STEP = math.log(1.5)
# The exposure that confirms a step; so much is hardly ever all on one side by chance.
_ENOUGH = 40.0
# `Scale.usual` fades so slowly that it follows the time of day but not a new model.
_HALF_LIFE = HOUR
_FEWEST_REMEMBERED = 500.0  # `Scale.usual` always rests on at least this much exposure
_MOST_KEYS = 10_000


class Step(Struct):
    """A suspected change of scale: batches in a row whose predictions were all far above the usual,
    or all far below.

    `weights` are those that the regression which corrects predictions had before the step. `keys`
    are the items that have had a prediction since. `votes` is the exposure that bears the step out.
    """

    weights: Floats
    size: float = 0.0  # δ of equation 19
    votes: float = 0.0
    keys: Keys = field(default_factory=lambda: np.zeros(0, np.uint64))


class Scale(Struct):
    """Watches the size of the predictions.

    `usual` is their mean logarithm, which rests on so many `votes`. A vote is one unit of exposure.
    The predictions of pages up to `changed_at` may be on an earlier scale.
    """

    usual: float = 0.0
    votes: float = 0.0
    time: float = 0.0
    suspected: Step | None = None
    changed_at: float = 0.0

    @property
    def is_established(self) -> bool:
        return self.votes >= 2 * _ENOUGH

    def note(self, shown: Rows, time: float, weights: Floats) -> Step | None:
        """Equation 19, for a batch of showings that all had predictions. Returns a step once it is
        confirmed.
        """
        exposure = shown.columns[:, PREDICTED_WEIGHT]
        mean, votes = typical_log(shown.columns[:, LOG_SUM] / exposure, exposure)
        if not self.votes:
            self.usual = mean
        distance = mean - self.usual
        step = self.suspected
        self.suspected = None
        if abs(distance) > _LEAST_STEP:
            if step is None or step.size * distance < 0:
                step = Step(weights.copy())
            step.votes += votes
            step.size += (distance - step.size) * votes / step.votes
            if step.votes >= _ENOUGH:
                self.usual += step.size
                return step
            self.suspected = step
        self._follow(distance, votes, time)
        return None

    def note_sent(self, keys: Keys) -> None:
        if self.suspected:
            self.suspected.keys = np.append(self.suspected.keys, keys)[-_MOST_KEYS:]

    def _follow(self, distance: float, votes: float, time: float) -> None:
        """Move `usual` a little toward a batch whose mean logarithm is at this `distance` from it."""
        by_time = 1 - 0.5 ** (max(0.0, time - self.time) / _HALF_LIFE)
        self.votes += votes
        self.time = max(self.time, time)
        share = max(votes / self.votes, min(by_time, votes / _FEWEST_REMEMBERED))
        self.usual += share * float(np.clip(distance, -_LEAST_STEP, _LEAST_STEP))
