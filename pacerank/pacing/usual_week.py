"""How many sessions each bin of the coming week usually has, judging by past cycles."""

from typing import NamedTuple

import numpy as np

from pacerank.arrays import Flags, Floats, Ints
from pacerank.plan.periods import DAY

BINS = 48
# Traffic of more than this many times the usual is a burst, and is not expected to last.
BURST = 3.0
_STRAY_SESSIONS = 5  # added to a bin's usual count, so that a few sessions are no burst
_CYCLES_FOR_A_MEDIAN = 3  # with fewer past cycles, bursts are not clipped
_A_SATURDAY = 2  # a day that was a Saturday, in days since the epoch
# How much a weekend day counts in forecasting a working day, and the reverse.
_OTHER_KIND_OF_DAY = 0.02
_SAME_WEEKDAY = 5.0  # how much more a past Monday counts in forecasting a Monday
_FADING = 0.8  # the weight of a cycle, relative to the one after it
_ROUNDS = 3  # rounds of fitting the day's shape and each day's level in turn
_EMPTY_CYCLE = 0.2  # sessions spread over each cycle, so that no bin is expected to have none


class Week(NamedTuple):
    """`rates` has the sessions a second in each bin of this cycle and the next six.

    `known` marks the bins in which traffic has been counted in some past cycle.
    """

    rates: Floats
    known: Flags


def usual_week(past: Ints, counts: Floats, watched: Floats, today: int, cycle: float) -> Week:
    """Fit a shape and a level for each of seven cycles, beginning with the cycle numbered `today`.

    `past` has the numbers of the past cycles. `counts` are their sessions, and `watched` the seconds
    for which those were being counted, both by [past cycle, bin]. `cycle` is a cycle's length in
    seconds. The *shape* is how sessions spread over the bins, and a *level* here is how busy one
    cycle is.
    """
    if len(past) >= _CYCLES_FOR_A_MEDIAN:  # clip bursts, so that they are not expected again
        rates = np.median(counts / np.maximum(watched, 1e-9), axis=0)
        counts = np.minimum(counts, BURST * (smooth(rates) * watched + _STRAY_SESSIONS))
    week = []
    known = watched.sum(axis=0) > 0
    recency = _FADING ** (past.max() - past)
    for day in range(today, today + 7):
        likeness = _likeness(past, day) if cycle == DAY else np.ones(len(past))
        shape = np.ones(BINS)
        weights = recency * np.sqrt(likeness)
        # The level of a cycle that was watched in part depends on the shape.
        for _ in range(_ROUNDS):
            levels = counts.sum(axis=1) / (watched @ shape)
            seen = smooth(weights @ counts)
            usual = smooth((weights * levels) @ watched)
            shape = (seen + _EMPTY_CYCLE * usual / usual.mean() / BINS) / np.maximum(usual, 1e-9)
            shape = np.interp(range(BINS), np.flatnonzero(known), shape[known], period=BINS)
        week.append(shape * np.average(levels, weights=recency * likeness * watched.sum(axis=1)))
    return Week(np.concatenate(week), known)


def smooth(bins: Floats) -> Floats:
    """Each bin keeps half, and gives a quarter to each neighbour."""
    return np.convolve(bins, [0.25, 0.5, 0.25], mode="same")


def _likeness(past: Ints, day: int) -> Floats:
    """How much each past day counts in forecasting `day`, by their places in the week."""
    weekend = (past - _A_SATURDAY) % 7 < 2
    kind = np.where(weekend == ((day - _A_SATURDAY) % 7 < 2), 1.0, _OTHER_KIND_OF_DAY)
    return np.asarray(kind * np.where((day - past) % 7 == 0, _SAME_WEEKDAY, 1.0))
