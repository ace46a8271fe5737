"""The site's habit: how many sessions each bin of the coming week usually has."""

from typing import NamedTuple

import numpy as np

from pacerank.arrays import Flags, Floats, Ints
from pacerank.plan.periods import DAY

BINS = 48
BURST = 3.0  # times the usual traffic; more is not expected to last
_STRAY_SESSIONS = 5  # so many more than usual in a bin are never a burst
_CYCLES_FOR_A_MEDIAN = 3
_A_SATURDAY = 2  # days from the epoch
_OTHER_KIND_OF_DAY = 0.02  # the weight of a weekend for a working day, and the other way round
_SAME_WEEKDAY = 5.0  # the weight of a Monday for a Monday
_FADING = 0.8  # the weight of a cycle, relative to the one after it
_ROUNDS = 3  # of fitting the shape and the levels in turn
_EMPTY_CYCLE = 0.2  # sessions that a cycle is taken to have had, so that no bin expects none


class Week(NamedTuple):
    """Sessions a second in each bin of this cycle and the next six, and the bins ever watched."""

    rates: Floats
    known: Flags


def usual_week(past: Ints, counts: Floats, watched: Floats, today: int, cycle: float) -> Week:
    """`counts` and the seconds `watched` are by past cycle and by bin."""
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
        for _ in range(_ROUNDS):  # a cycle watched in part needs the shape to give its level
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
    weekend = (past - _A_SATURDAY) % 7 < 2
    kind = np.where(weekend == ((day - _A_SATURDAY) % 7 < 2), 1.0, _OTHER_KIND_OF_DAY)
    return np.asarray(kind * np.where((day - past) % 7 == 0, _SAME_WEEKDAY, 1.0))
