"""95% intervals that allow for one reader's sessions being alike.

Readers are dealt into buckets, which are independent whatever one reader does. A mean is a ratio of two
sums over buckets, and its variance comes from how far it moves when each is left out (the jackknife).
With amounts y and sessions n in B buckets:

    mean = Σy / Σn      move = (y - mean · n) / (Σn - n)      variance = (B - 1) / B · Σ move²
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Sums: TypeAlias = NDArray[np.float64]

_FEWEST_BUCKETS = 5  # an interval needs this many buckets with sessions
_SPARSE_BELOW = 10  # with events in fewer buckets than this, an arm's own variance is not trusted
_Z = 1.959964  # the 97.5th percentile of the normal distribution


class Mean(NamedTuple):
    """A mean and its `variance`, which is NaN if unknown. `buckets` counts those with sessions."""

    value: float
    variance: float
    buckets: int


class Difference(NamedTuple):
    """A difference of two means, and its 95% interval, whose ends are None if it is unknown."""

    value: float
    low: float | None
    high: float | None


def mean_of(
    amounts: ArrayLike,
    sessions: ArrayLike,
    weights: Sequence[float] = (1.0,),
    as_if_even: bool = False,
) -> Mean:
    """The mean amount per session, and its variance by the jackknife.

    The sums are by bucket, or by phase and bucket with a weight for each phase's mean. A reader
    keeps their bucket from phase to phase, so a bucket's moves are added before they are squared.
    `as_if_even` treats all buckets as having equally many sessions, which gives the delta method.
    """
    amounts = np.atleast_2d(amounts)
    sessions = np.atleast_2d(sessions)
    totals = sessions.sum(axis=1, keepdims=True)
    if not totals.all():
        return Mean(0.0, math.nan, 0)
    means = amounts.sum(axis=1, keepdims=True) / totals
    value = float(np.dot(weights, means[:, 0]))
    buckets = int(np.count_nonzero(sessions.sum(axis=0)))
    if buckets < _FEWEST_BUCKETS:
        return Mean(value, math.nan, buckets)
    rest = totals * (buckets - 1) / buckets if as_if_even else np.maximum(totals - sessions, 1)
    moves = np.dot(weights, (amounts - means * sessions) / rest)
    return Mean(value, float(moves @ moves) * (buckets - 1) / buckets, buckets)


def difference_of(mean: Mean, baseline: Mean) -> Difference:
    value = mean.value - baseline.value
    variance = mean.variance + baseline.variance
    if not math.isfinite(variance):
        return Difference(value, None, None)
    margin = student_t(min(mean.buckets, baseline.buckets) - 1) * math.sqrt(variance)
    return Difference(value, value - margin, value + margin)


def compare(
    amounts: Sums, sessions: Sums, base_amounts: Sums, base_sessions: Sums
) -> Difference | None:
    """An arm's mean less its baseline's, from sums by phase and bucket. None if no phase had both.

    They are compared within each phase. Otherwise an arm that grew on a good day would look better.
    """
    weights = precisions(sessions, base_sessions)
    shared = weights > 0
    if not shared.any():
        return None
    shares = (weights[shared] / weights.sum()).tolist()
    mean = mean_of(amounts[shared], sessions[shared], shares)
    baseline = mean_of(base_amounts[shared], base_sessions[shared], shares)
    # A side with hardly any events has hardly any spread, and would seem exact. It is taken to vary
    # from session to session at least as much as the other does.
    size_ratio = float(sessions[shared].sum() / base_sessions[shared].sum())
    variance = mean.variance
    if _is_sparse(amounts[shared]):
        mean = mean._replace(variance=max(variance, baseline.variance / size_ratio))
    if _is_sparse(base_amounts[shared]):
        baseline = baseline._replace(variance=max(baseline.variance, variance * size_ratio))
    return difference_of(mean, baseline)


def precisions(sessions: Sums, base_sessions: Sums) -> Sums:
    """The weight of each phase in a comparison: 1 / (1/n + 1/m), for n and m sessions on its sides."""
    n = sessions.sum(axis=1)
    m = base_sessions.sum(axis=1)
    return np.asarray(n * m / np.maximum(n + m, 1))


def student_t(freedom: int) -> float:
    """The 97.5th percentile of Student's t, to two places.

    It uses the Cornish-Fisher series, so that workers need not load SciPy.
    """
    terms = (
        _Z,
        (_Z**3 + _Z) / 4,
        (5 * _Z**5 + 16 * _Z**3 + 3 * _Z) / 96,
        (3 * _Z**7 + 19 * _Z**5 + 17 * _Z**3 - 15 * _Z) / 384,
    )
    return round(math.fsum(term / freedom**power for power, term in enumerate(terms)), 2)


def _is_sparse(amounts: Sums) -> bool:
    return bool(np.count_nonzero(amounts.any(axis=0)) < _SPARSE_BELOW)
