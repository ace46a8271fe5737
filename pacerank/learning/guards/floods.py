"""Keep a robot or a stuck button from teaching more than readers could."""

import numpy as np

from pacerank.arrays import Floats
from pacerank.learning.guards.odd_values import ratio
from pacerank.learning.observations import Observations
from pacerank.learning.sums import EVENTS, SHOWINGS, Rows, Singles
from pacerank.plan.periods import DAY

EVENTS_OF_A_SHOWING = 3.0  # at most, in units
_FLOOD = 4.0  # in one round, an item gets at most _FLOOD × (the events expected + 1)
_LEAST_ROUND = 4.0  # expected events of one item, up to which a round is always heeded in full
MOST_HELD = 100_000  # rows of events that wait for their showings to come due
_MOST_WITNESSES = 10  # that one row of events counts as, in the delay curve
_ROUNDS_REMEMBERED = 10
_SMALL_ROUND = 5.0  # events, which lets the usual round grow from nothing


def witnesses(events: Rows) -> Floats:
    return np.asarray(np.minimum(events.columns[:, EVENTS], _MOST_WITNESSES))


def credible(events: Floats, expected: Floats, unanswered: Floats) -> Floats:
    """No more events than an item has `unanswered` showings for, nor many times more than expected."""
    most = np.minimum(unanswered * EVENTS_OF_A_SHOWING, _FLOOD * (expected + 1))
    return np.asarray(np.minimum(events, most))


def still_unanswered(unanswered: Singles, waiting: Floats, seconds: float) -> Floats:
    """Showings fade, so that they cannot be saved up, but not while they are `waiting` to come due."""
    return np.asarray(
        np.maximum(unanswered * 0.5 ** (seconds / DAY), np.minimum(unanswered, waiting))
    )


def are_early(events: Floats, observed: Observations) -> bool:
    """Events that are ahead of their showings would say that there is no limit to the rate."""
    return bool(events.sum() > EVENTS_OF_A_SHOWING * observed.shown[:, SHOWINGS].sum())


def tempered(
    observed: Observations, events: Floats, expected: Floats, usual_round: float
) -> Observations:
    """With only the credible `events`, and with no item counting for more than a usual whole round."""
    heeded = np.minimum(1.0, ratio(_LEAST_ROUND + usual_round, expected))
    return observed.scaled(heeded, ratio(heeded * events, observed.events))


def next_usual_round(usual_round: float, events: float) -> float:
    """A moving average of the rounds' events, which a flood can raise only slowly."""
    events = min(events, _FLOOD * (usual_round + _SMALL_ROUND))
    return usual_round + (events - usual_round) / _ROUNDS_REMEMBERED
