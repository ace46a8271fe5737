"""The shape and the size of a day, before one has been seen."""

from typing import NamedTuple

import numpy as np

from pacerank.arrays import Floats

_DEPTHS = (0.3, 0.6, 1.0, 1.4)
_LOCAL_PEAK = 15 / 24  # the likeliest middle of the waking day
_BINS_IN_AN_OBSERVATION = 2.0  # neighbouring bins err together


class Shape(NamedTuple):
    rates: Floats  # by bin, with a mean of 1
    error: float  # the standard deviation of the logarithm of the traffic ahead


def likely_shape(counts: Floats, watched: Floats, ahead: Floats) -> Shape:
    """Weigh even traffic, and a waking day of each depth and hour, by their fit so far.

    `counts` and `watched` are by bin of the day, and `ahead` is 1 for the bins to forecast.
    """
    bins = len(counts)
    peaks = np.arange(24) / 24
    angle = 2 * np.pi * ((np.arange(bins) + 0.5) / bins - peaks[:, None])
    wave = np.cos(angle) - 0.35 * np.cos(2 * angle)  # a broad day and a narrow night
    shapes = np.exp(np.concatenate([np.zeros((1, bins)), *(depth * wave for depth in _DEPTHS)]))
    shapes /= shapes.mean(axis=1, keepdims=True)
    habit = 0.15 + np.exp(4 * (np.cos(2 * np.pi * (peaks - _LOCAL_PEAK)) - 1))
    prior = np.append(0.25, np.tile(0.75 * habit / habit.sum() / len(_DEPTHS), len(_DEPTHS)))
    if not counts.any():
        return Shape(np.ones(bins), 0.5)

    expected = shapes * watched
    levels = counts.sum() / expected.sum(axis=1)
    seen = watched / watched.max()
    misfit = np.log((counts + 1) / (levels[:, None] * expected + 1)) ** 2 @ seen / seen.sum()
    evidence = (seen.sum() - 1) / _BINS_IN_AN_OBSERVATION
    fit = -evidence / 2 * np.log(misfit + 1e-4)
    belief = prior * np.exp(fit - fit.max())
    belief /= belief.sum()
    logs = np.log(levels[:, None] * shapes)
    traffic = np.log(np.exp(logs) @ ahead)
    rates = np.exp(belief @ logs)
    return Shape(rates / rates.mean(), float(np.sqrt(belief @ (traffic - belief @ traffic) ** 2)))


def reconcile(
    measured: float, error: float, guessed: float, leverage: float
) -> tuple[float, float]:
    """A rate and its log error, from a measured one and the one that the plan's guess implies.

    The guess is likely right to a quarter, and may be off by orders of magnitude. The more it
    disagrees with what was measured, the likelier that is. `leverage` is the period over what is
    left of it, by which an error in the total is one in the rest.
    """
    surprise = np.log(guessed / measured)
    priors = (np.array([0.25, 3.0]) * leverage) ** 2
    spreads = priors + error**2
    fit = np.log([0.7, 0.3]) - (np.log(spreads) + surprise**2 / spreads) / 2
    belief = np.exp(fit - fit.max()) / np.exp(fit - fit.max()).sum()
    shifts = surprise * error**2 / spreads
    variance = belief @ (priors * error**2 / spreads + (shifts - belief @ shifts) ** 2)
    return float(measured * np.exp(belief @ shifts)), float(np.sqrt(variance))
