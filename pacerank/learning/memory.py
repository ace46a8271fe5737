"""How long things are remembered. Times that suit news are too short where items get few events."""

from typing import NamedTuple

import numpy as np

from pacerank.arrays import Floats
from pacerank.plan.periods import DAY, HOUR

HALF_LIVES = np.array([HOUR / 2, 3 * HOUR, 18 * HOUR, 5 * DAY])
# The longest half-life should span this many events of a typical candidate. They tell its rate to
# within a third.
_EVENTS_REMEMBERED = 10.0
_MOST_SLOWNESS = 12.0  # the longest half-life is then two months, beyond which seasons change


class Memory(NamedTuple):
    """How slowly the learner forgets.

    `slowness`, S of equation 21, multiplies the longest half-life. `half_life` is the plan's, if it
    gives one, and then replaces them all.
    """

    slowness: float
    half_life: float | None

    def half_lives(self) -> Floats:
        """The half-lives in seconds, which are h of equation 6."""
        if self.half_life is not None:
            return np.full(len(HALF_LIVES), self.half_life)
        return stretched(HALF_LIVES, self.slowness)


def slowness_of(daily_events: float) -> float:
    """Equation 21, from the events that a typical candidate gets in a day."""
    remembered = daily_events * float(HALF_LIVES[-1]) / DAY
    return max(1.0, _EVENTS_REMEMBERED / max(remembered, _EVENTS_REMEMBERED / _MOST_SLOWNESS))


def stretched(half_lives: Floats, slowness: float) -> Floats:
    """The half-lives with only the longest multiplied, since items may change quickly on a quiet
    site too.
    """
    return np.append(half_lives[:-1], half_lives[-1] * slowness)
