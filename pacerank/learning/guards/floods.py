"""Keep a flood of events, from a robot or a stuck button, from outweighing real readers."""

import numpy as np

from pacerank.arrays import Floats
from pacerank.learning.guards.odd_values import ratio
from pacerank.learning.observations import Observations
from pacerank.learning.sums import EVENTS, SHOWINGS, Rows, Singles
from pacerank.plan.periods import DAY

EVENTS_OF_A_SHOWING = 3.0  # the most events of typical value that a showing is believed to have
_FLOOD = 4.0  # in one round, an item gets at most _FLOOD × (the events expected + 1)
_LEAST_ROUND = 4.0  # an item that expects up to this many events in a round always counts in full
MOST_HELD = 100_000  # the most rows of events that wait for their showings to come due
_MOST_WITNESSES = 10  # one row counts as at most this many events in the estimate of delays
_ROUNDS_REMEMBERED = 10
_SMALL_ROUND = 5.0  # events added to the usual round's limit, so that it can grow from nothing


def witnesses(events: Rows) -> Floats:
    """The weight of each row of events in the estimate of how late events come."""
    return np.asarray(np.minimum(events.columns[:, EVENTS], _MOST_WITNESSES))


def credible(events: Floats, expected: Floats, unanswered: Floats) -> Floats:
    """The events that are believed: no more than an item's showings could have had, nor many times
    more than expected.

    `unanswered` counts each item's showings, less those that earlier events have used up. An event
    uses up 1 / `EVENTS_OF_A_SHOWING` of one.
    """
    most = np.minimum(unanswered * EVENTS_OF_A_SHOWING, _FLOOD * (expected + 1))
    return np.asarray(np.minimum(events, most))


def still_unanswered(unanswered: Singles, waiting: Floats, seconds: float) -> Floats:
    """Fade the showings that no event has used up, so that none are saved up for a later flood.

    Those that are still `waiting` to come due do not fade.
    """
    return np.asarray(
        np.maximum(unanswered * 0.5 ** (seconds / DAY), np.minimum(unanswered, waiting))
    )


def are_early(events: Floats, observed: Observations) -> bool:
    """Whether there are more events than the showings now due could have had.

    Learning must then wait, since a fit would find no limit to the rate.
    """
    return bool(events.sum() > EVENTS_OF_A_SHOWING * observed.shown[:, SHOWINGS].sum())


def tempered(
    observed: Observations, events: Floats, expected: Floats, usual_round: float
) -> Observations:
    """The observations with only the believed `events`, and with each item scaled down to count for
    no more than a usual round of all items.
    """
    heeded = np.minimum(1.0, ratio(_LEAST_ROUND + usual_round, expected))
    return observed.scaled(heeded, ratio(heeded * events, observed.events))


def next_usual_round(usual_round: float, events: float) -> float:
    """A moving average of the rounds' events, which a flood can raise only slowly."""
    events = min(events, _FLOOD * (usual_round + _SMALL_ROUND))
    return usual_round + (events - usual_round) / _ROUNDS_REMEMBERED
