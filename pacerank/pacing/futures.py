"""Price each row for all the ways in which the rest of its window may go.

Every such future has a hindsight price: the least at which what is owed would be delivered. The
price to publish is a mean of those, so it rises with the risk of a future with a high price, before
that future comes.

The futures are never listed. At each price level, a row's *margin* says by how many standard
deviations its expected amount clears its target, and a logistic curve turns that into a chance.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy  # it loads each of its parts on first use, which many processes never come to

from pacerank.arrays import Flags, Floats
from pacerank.pacing.supply_forecast import Supply
from pacerank.pacing.tuning import Tuning
from pacerank.solver.ceilings import TOKEN_EFFORT

_LOGISTIC = 1.7  # at this slope the logistic curve is near the normal one, with heavier tails
# Keeps divisors above 0. It is larger than `arrays.TINY`, since quotients are multiplied further here.
_LEAST_DIVISOR = 1e-150


class Demand(NamedTuple):
    """What each row asks of the sessions left. A floor needs at least `target`, and a cap at most."""

    sign: Floats
    target: Floats
    fixed: Floats  # the part of the target, from 0 to 1, that does not grow with the sessions
    bound: Floats  # what was promised for the whole window
    variance: Floats  # of the target, which is uncertain where events are counted
    sessions: Floats  # how many are left
    volume_error: Floats  # the standard deviation of the logarithm of `sessions`
    cycles: Floats  # the time left, in cycles
    done: Floats  # the share of the window's sessions that have come
    # The row has a lower ceiling, since the sample is too young to say how long a lull in supply
    # lasts.
    patient: Flags
    firm: Flags  # the row is never given up, however small its chance
    near_miss: Floats  # a row that could come this close to its target is not given up
    # For an average or a share, what the sessions left give if they are exactly at the bound. For a
    # total it is 0.
    at_bound: Floats


@dataclass(frozen=True)
class Futures:
    """The chances and prices of some rows, given what they need and what the sessions can give.

    `levels[row]` are the prices at which the supply was measured, in units, from 0 to the most that
    the row may pay.
    """

    supply: Supply
    demand: Demand
    levels: Floats
    tuning: Tuning

    @cached_property
    def expected(self) -> Floats:
        """By [row, level], what the sessions left will give."""
        demand = self.demand
        mean = self.supply.expected(demand.cycles[:, None], self.tuning) * demand.sessions[:, None]
        sign = demand.sign[:, None]
        # A higher price never does a row less good, whatever the noise in the sample says.
        return np.asarray(sign * np.maximum.accumulate(sign * mean, axis=1))

    @cached_property
    def margins(self) -> Floats:
        """By [row, level], the standard deviations by which the expected amount clears the target."""
        return self._margins(self.demand.target)

    def chances(self, limits: Floats) -> Floats:
        """The probability that each row is kept, if its price may rise to its limit."""
        return np.asarray(
            scipy.special.expit(_LOGISTIC * _interpolated(self.margins, self.levels, limits))
        )

    def expected_at(self, prices: Floats) -> Floats:
        return _interpolated(self.expected, self.levels, prices)

    def error_at(self, prices: Floats) -> Floats:
        """The standard deviation of what the sessions left give, if the prices stay as they are."""
        relative, absolute = self._errors
        return _interpolated(np.sqrt(relative * self.expected**2 + absolute), self.levels, prices)

    def price_for(self, margin: Floats | float) -> Floats:
        """The least price that leaves so many standard deviations to spare, or the most allowed."""
        return _interpolated(self.levels, self.margins, np.broadcast_to(margin, len(self.levels)))

    @cached_property
    def prices(self) -> Floats:
        """The price to publish for each row: a power mean of the futures' prices, each cut off at
        the ceiling.

            price = (∫ P(the row falls short at p) d(p^c)) ^ (1 / c)    for p from 0 to the ceiling

        The exponent c is the tuning's `caution`.
        """
        caution = self.tuning.caution
        area = _area_short(self.margins, self.levels**caution, self._ceilings**caution)
        return np.asarray(area ** (1 / caution))

    @property
    def _ceilings(self) -> Floats:
        """The highest price that any future may ask of each row.

        It starts low, while there is time to see what happens, and rises toward the window's end.
        It is at least twice the price that even a lucky future asks. If only more luck than the
        tuning's `hope` could save a row, it falls to a token price, unless the row is `firm`.
        """
        tuning = self.tuning
        demand = self.demand
        highest_level = self.levels[:, -1]
        relative_drift = self.supply.drift[:, -1] / (self.supply.usual[:, -1] ** 2 + _LEAST_DIVISOR)
        # A supply that drifts more may be paid for sooner. A variance of 0.25 is the most that
        # counts.
        early = tuning.early_ceiling + tuning.fickle_ceiling * np.minimum(relative_drift, 0.25)
        rise = (tuning.late_ceiling - early) * demand.done**tuning.lateness
        lucky_price = self.price_for(np.minimum(-tuning.hope, self.margins[:, -1] - 0.5))
        ceilings = np.maximum(
            (early + rise) * np.where(demand.patient, tuning.patience, 1), 2 * lucky_price
        )
        nearly_the_target = demand.target - demand.sign * demand.near_miss
        # Hope is 1 while the highest price misses by at most `hope` standard deviations, and falls
        # to 0 over one more.
        hope_left = np.clip(self._margins(nearly_the_target)[:, -1] + tuning.hope + 1, 0.0, 1.0)
        faded = TOKEN_EFFORT * (ceilings / TOKEN_EFFORT) ** hope_left
        return np.asarray(np.minimum(highest_level, np.where(demand.firm, ceilings, faded)))

    @cached_property
    def _errors(self) -> tuple[Floats, Floats]:
        """The variance of the amount to come, by [row, level], in two parts.

            variance = relative × expected² + absolute

        It comes from drift in the supply, noise between sessions, the sample's own error, doubt
        about the target, and doubt about how many sessions will come.
        """
        supply = self.supply
        tuning = self.tuning
        fixed = self.demand.fixed[:, None]
        variance = self.demand.variance[:, None]
        sessions = self.demand.sessions[:, None]
        volume_error = self.demand.volume_error[:, None]
        cycles = self.demand.cycles[:, None]
        usual_squared = supply.usual**2 + _LEAST_DIVISOR
        # A sum over all items, such as a page's freshness, varies little between sessions. The
        # least drift that is feared for it is smaller in proportion.
        variability = np.minimum(1.0, supply.noise / usual_squared)
        drift = tuning.drift**2 * supply.drift / (1 + cycles)
        relative = np.minimum(drift / usual_squared, 0.5)
        absolute = sessions**2 * (drift - relative * usual_squared) * (supply.usual <= 0)
        absolute += supply.noise * (sessions + sessions**2 / supply.sampled) + variance
        relative += variability * tuning.least_drift**2
        # An error in the number of sessions matters less to an average or a share that is so far
        # ahead as to need no price. Fewer sessions leave it safe, and more sessions harm it only by
        # as much as each of them falls short of the bound.
        sign = self.demand.sign[:, None]
        at_bound = self.demand.at_bound[:, None]
        target = self.demand.target[:, None]
        is_ahead = (at_bound != 0) & (sign * (at_bound - target) > 0)
        is_ahead &= sign * (self.expected[:, :1] - target) > 0
        shortfall = np.maximum(0.0, sign * (at_bound - self.expected))
        at_stake = np.minimum(fixed, shortfall / (np.abs(self.expected) + _LEAST_DIVISOR))
        at_stake = np.where(is_ahead, at_stake, fixed)
        relative = relative + at_stake**2 * (volume_error**2 + 1 / (sessions + 1))
        return relative, np.maximum(0.0, absolute)

    def _margins(self, target: Floats) -> Floats:
        """By [row, level], the standard deviations by which the expected amount clears the target.

        The arcsinh scale is logarithmic where errors are relative, and linear where they are absolute.
        """
        relative, absolute = self._errors
        spread = np.sqrt(relative + 1e-12)
        least = 1e-9 * (np.abs(self.expected) + np.abs(target[:, None])) + _LEAST_DIVISOR
        scale = spread / (np.sqrt(absolute) + least)
        gap = np.arcsinh(self.expected * scale) - np.arcsinh(target[:, None] * scale)
        return np.maximum.accumulate(self.demand.sign[:, None] * gap / spread, axis=1)


def _area_short(margins: Floats, powers: Floats, ceilings: Floats) -> Floats:
    """The integral over `powers`, up to the ceiling, of the probability of falling short.

    `powers` are the price levels raised to a power. The log-odds are taken to be linear between two
    levels, which gives each piece of the integral a closed form.
    """
    ends = np.minimum(powers, ceilings[:, None])
    clipped_margins = np.where(
        powers > ends, _interpolated(margins, powers, ceilings)[:, None], margins
    )
    log_odds = _LOGISTIC * np.clip(clipped_margins, -1e6, 1e6)
    rises = np.diff(log_odds, axis=1)
    sloped = -np.diff(np.logaddexp(0.0, -log_odds), axis=1) / np.maximum(rises, 1e-6)
    mean_chance_short = np.where(rises > 1e-6, sloped, scipy.special.expit(-log_odds[:, 1:]))
    return np.asarray((mean_chance_short * np.diff(ends, axis=1)).sum(axis=1))


def _interpolated(values: Floats, rising: Floats, where: Floats) -> Floats:
    """Interpolate each row of `values` at the point where that row of `rising` equals `where`.

    It is `np.interp` for many rows at once.
    """
    rows = np.arange(len(values))
    above = np.clip((rising < where[:, None]).sum(axis=1), 1, rising.shape[1] - 1)
    low = rising[rows, above - 1]
    high = rising[rows, above]
    fraction = np.clip(where - low, 0.0, high - low) / (high - low + _LEAST_DIVISOR)
    fraction = np.where(where > high, 1.0, fraction)
    return np.asarray(values[rows, above - 1] * (1 - fraction) + values[rows, above] * fraction)
