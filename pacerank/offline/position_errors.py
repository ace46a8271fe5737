"""The error of a slot's weight, when the rows of one reader, page or item are alike.

A weight is the ratio of two rates, r[s] / r[1], and each rate is Σ clicks / Σ chances over its slot's rows.
For independent rows, Katz's variance of its logarithm is

    v = 1/clicks[s] − 1/rows[s] + 1/clicks[1] − 1/rows[1]

For a way of grouping the rows, the jackknife's variance sums the moves from leaving out each group g:

    move[g, s] = (clicks[g, s] − r[s] · chances[g, s]) / (r[s] · (chances[s] − chances[g, s]))
    v[grouping] = Σ (move[g, s] − move[g, 1])²

One reader meets many items and one item many readers, so neither grouping contains the other. What
each grouping's variance has beyond v is therefore added to v. That part is known only as well as
the number of groups allows, so it takes Student's t in place of the normal quantile.
"""

from collections.abc import Sequence

import numpy as np
import scipy  # it loads each of its parts on first use, which many processes never come to

from pacerank.arrays import Floats, Ints, offsets
from pacerank.files.clicks import Clicks

_Z = 1.959964  # for 95% intervals
# A group counts as at most this share of its slot, or leaving it out would leave no rate.
_MOST_LEFT_OUT = 0.9
_WIDEST = 20.0  # the largest error that is returned


def errors_of(log: Clicks, chances: Floats, groupings: Sequence[Ints]) -> Floats:
    """By slot, half the width of the 95% interval of the logarithm of its weight.

    `chances` has each row's chances of a click. Each of the `groupings` has each row's group.
    """
    clicks = np.bincount(log.slots - 1, log.clicks)
    rows = np.bincount(log.slots - 1, log.impressions)
    # Half a click is added, so that a slot with none has a finite variance.
    variances = np.maximum(0.0, 1 / (clicks + 0.5) - 1 / (rows + 0.5))
    independent = variances + variances[0]
    squares = _Z**2 * independent
    for groups in groupings:
        grouped, counts = _jackknife(log, chances, groups)
        quantiles = scipy.special.stdtrit(np.maximum(1.0, counts - 1), 0.975)
        squares += quantiles**2 * np.maximum(0.0, grouped - independent)
    squares[0] = 0.0
    return np.asarray(np.minimum(_WIDEST, np.sqrt(squares)))


def _jackknife(log: Clicks, chances: Floats, groups: Ints) -> tuple[Floats, Floats]:
    """By slot, the jackknife's variance, and the effective number of groups that it rests on."""
    by_slot = np.argsort(log.slots, kind="stable")
    starts = offsets(np.bincount(log.slots - 1))
    size = groups.max() + 1

    def moves_in(slot: int) -> tuple[Floats, float]:
        rows = by_slot[starts[slot] : starts[slot + 1]]
        clicks = np.bincount(groups[rows], log.clicks[rows], size)
        shares = np.bincount(groups[rows], chances[rows], size) / chances[rows].sum()
        surprises = clicks / clicks.sum() - shares if clicks.any() else np.zeros(size)
        return surprises / (1 - np.minimum(shares, _MOST_LEFT_OUT)), float(1 / (shares @ shares))

    top_moves, top_count = moves_in(0)
    variances = []
    counts = []
    for slot in range(len(starts) - 1):
        moves, count = moves_in(slot)
        variances.append(np.square(moves - top_moves).sum())
        counts.append(min(count, top_count))
    return np.array(variances), np.array(counts)
