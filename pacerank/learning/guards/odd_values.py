"""Keep one absurd value or prediction from dominating a sum, and keep the arithmetic finite."""

import numpy as np

from pacerank.arrays import TINY, Floats
from pacerank.learning.sums import LOG_SUM, PREDICTED, PREDICTED_WEIGHT, Rows

LARGEST_SINGLE = 1e30  # the most that is put in a float of 32 bits, which leaves room for sums
_LARGEST_LOG = 300.0
_ENOUGH_FOR_A_TAIL = 100  # the 95th percentile is used only with this many values
_FARTHEST = 10.0  # the logarithm of a prediction is clipped to this distance from the centre
_MOST_SKEW = 50.0  # the limit on the mean of an item's predictions over their geometric mean
_MOST_VOTES = 10.0  # the most exposure that one item counts for in `typical_log`
_FARTHEST_VOTE = 3.0  # there, logarithms are also clipped to this distance from their median
_LEAST_TRUST = -1.0
_MOST_TRUST = 3.0
_LONGEST_PULL = 1.0  # the most that G of equation 11 may move trust in one round
_ABSURD = 1_000.0  # expecting this many times the events that came is absurd


def ratio(above: Floats | float, below: Floats | float) -> Floats:
    """Divide safely: 0 over 0 is 0, and anything else over 0 is huge."""
    return np.asarray(above / np.maximum(below, TINY))


def bounded_log(logs: Floats) -> Floats:
    return np.asarray(logs.clip(-_LARGEST_LOG, _LARGEST_LOG))


def bounded_exp(logs: Floats) -> Floats:
    return np.asarray(np.exp(bounded_log(logs)))


def largest_value(recent: Floats) -> float:
    """The most that one event's value counts as: 20 times the median, or 3 times the 95th percentile."""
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
    # The predictions add up to at least their weight times their geometric mean.
    least_sum = weight * np.exp(ratio(columns[:, LOG_SUM], weight))
    columns[:, PREDICTED] = columns[:, PREDICTED].clip(least_sum, _MOST_SKEW * least_sum)
    return Rows(shown.keys, columns)


def plausible_pull(pull: float, resistance: float) -> float:
    """Limit the `pull`, which moves trust by about pull / resistance.

    The two are G and H of equation 11. G is a slope at the present trust, and says nothing of a
    trust far from that.
    """
    longest = _LONGEST_PULL * resistance
    return float(np.clip(pull, -longest, longest))


def plausible_trust(trust: float) -> float:
    """Limit trust t. If it were far out, exp(t²σ²/2) in equation 9 would be too large to recover from."""
    return float(np.clip(trust, _LEAST_TRUST, _MOST_TRUST))


def typical_log(logs: Floats, exposure: Floats) -> tuple[float, float]:
    """A mean of items' logarithms that no one item can move far, and the exposure that it rests on."""
    votes = exposure.clip(max=_MOST_VOTES)
    median = np.median(logs)
    logs = logs.clip(median - _FARTHEST_VOTE, median + _FARTHEST_VOTE)
    return float(np.average(logs, weights=votes)), float(votes.sum())


def absurdity(expected: float, events: float) -> float:
    """The factor by which to cut an absurdly high level before a fit, or else 1.

    Newton's steps would take too long to come down from such a level.
    """
    return max(1.0, expected / (_ABSURD * (events + 1)))
