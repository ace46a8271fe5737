"""Keep one absurd value or prediction from ruling a sum, and keep the arithmetic finite."""

import numpy as np

from pacerank.arrays import TINY, Floats
from pacerank.learning.sums import LOG_SUM, PREDICTED, PREDICTED_WEIGHT, Rows

LARGEST_SINGLE = 1e30  # that is put in a float of 32 bits, which leaves room for sums
_LARGEST_LOG = 300.0
_ENOUGH_FOR_A_TAIL = 100  # values
_FARTHEST = 10.0  # that the logarithm of a prediction is taken to be from the centre
_MOST_SKEW = 50.0  # the mean of an item's predictions over their geometric mean
_MOST_VOTES = 10.0  # of one item in a batch
_FARTHEST_VOTE = 3.0  # from the median of the logarithms
_LEAST_TRUST = -1.0
_MOST_TRUST = 3.0
_LONGEST_PULL = 1.0  # on trust, in one round
_ABSURD = 1_000.0  # times the events that came


def ratio(above: Floats | float, below: Floats | float) -> Floats:
    """0 over 0 is 0, and anything else over 0 is huge."""
    return np.asarray(above / np.maximum(below, TINY))


def bounded_log(logs: Floats) -> Floats:
    return np.asarray(logs.clip(-_LARGEST_LOG, _LARGEST_LOG))


def bounded_exp(logs: Floats) -> Floats:
    return np.asarray(np.exp(bounded_log(logs)))


def largest_value(recent: Floats) -> float:
    """The most that one event counts as: far above the median, and above the tail once that is known."""
    median, high = np.quantile(recent, [0.5, 0.95], method="lower")
    if len(recent) < _ENOUGH_FOR_A_TAIL:
        return float(20 * median)
    return float(max(20 * median, 3 * high))


def plausible_logs(centre: float) -> tuple[float, float]:
    return centre - _FARTHEST, centre + _FARTHEST


def plausible_showings(shown: Rows, centre: float) -> Rows:
    """The same showings, with predictions that are absurdly far from the centre brought nearer."""
    low, high = plausible_logs(centre)
    columns = shown.columns.copy()
    weight = columns[:, PREDICTED_WEIGHT]
    columns[:, LOG_SUM] = columns[:, LOG_SUM].clip(weight * low, weight * high)
    least = weight * np.exp(ratio(columns[:, LOG_SUM], weight))
    columns[:, PREDICTED] = columns[:, PREDICTED].clip(least, _MOST_SKEW * least)
    return Rows(shown.keys, columns)


def plausible_pull(pull: float, resistance: float) -> float:
    """G of equation 11 is a slope at the present trust, and says nothing of a trust far from that.

    It moves trust by about pull / resistance.
    """
    longest = _LONGEST_PULL * resistance
    return float(np.clip(pull, -longest, longest))


def plausible_trust(trust: float) -> float:
    """Equation 9 has exp(t²σ²/2), which no fit could come back from if t were far out."""
    return float(np.clip(trust, _LEAST_TRUST, _MOST_TRUST))


def typical_log(logs: Floats, exposure: Floats) -> tuple[float, float]:
    """A mean of items' logarithms that no one item can move far, and the votes that it rests on."""
    votes = exposure.clip(max=_MOST_VOTES)
    median = np.median(logs)
    logs = logs.clip(median - _FARTHEST_VOTE, median + _FARTHEST_VOTE)
    return float(np.average(logs, weights=votes)), float(votes.sum())


def absurdity(expected: float, events: float) -> float:
    """The factor by which a level is cut before a fit, since Newton's steps would take too long."""
    return max(1.0, expected / (_ABSURD * (events + 1)))
