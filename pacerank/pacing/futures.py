"""Price each row for all the ways in which the rest of its window may go.

Every future has a hindsight price: the least at which what is owed would be delivered. The price to
publish is a mean of those, so it rises with the risk of a dear future before that future comes.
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
_TINY = 1e-150


class Demand(NamedTuple):
    """By row: what it asks of the sessions left. A floor needs `target`, and a cap may have it."""

    sign: Floats
    target: Floats
    fixed: Floats  # the part of the target, from 0 to 1, that does not grow with the sessions
    bound: Floats  # for the whole window
    variance: Floats  # of the target
    sessions: Floats
    volume_error: Floats  # the standard deviation of their logarithm
    cycles: Floats
    done: Floats
    patient: (
        Flags  # it pays less against a lull in supply, since no past cycle says how long one lasts
    )
    firm: Flags  # it is never given up
    near_miss: Floats  # a row that could come this close to its target is not given up
    at_bound: Floats  # what the sessions left give at exactly the bound of an average or a share, or else 0


@dataclass(frozen=True)
class Futures:
    """`levels[row]` are prices in units, from 0 to the most that the row may have."""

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
        return np.asarray(sign * np.maximum.accumulate(sign * mean, axis=1))

    @cached_property
    def margins(self) -> Floats:
        """By [row, level], how many standard deviations there are to spare."""
        return self._margins(self.demand.target)

    def chances(self, limits: Floats) -> Floats:
        """The probability that each row is kept, if its price may rise to its limit."""
        return np.asarray(scipy.special.expit(_LOGISTIC * _at(self.margins, self.levels, limits)))

    def expected_at(self, prices: Floats) -> Floats:
        return _at(self.expected, self.levels, prices)

    def error_at(self, prices: Floats) -> Floats:
        """The standard deviation of what the sessions left give, if the prices stay as they are."""
        relative, absolute = self._errors
        return _at(np.sqrt(relative * self.expected**2 + absolute), self.levels, prices)

    def price_for(self, margin: Floats | float) -> Floats:
        """The least price that leaves so many standard deviations to spare, or the most allowed."""
        return _at(self.levels, self.margins, np.broadcast_to(margin, len(self.levels)))

    @cached_property
    def prices(self) -> Floats:
        """The power mean of the futures' prices, each cut off at the ceiling."""
        caution = self.tuning.caution
        area = _area_short(self.margins, self.levels**caution, self._ceilings**caution)
        return np.asarray(area ** (1 / caution))

    @property
    def _ceilings(self) -> Floats:
        """The highest price that any future may ask of each row.

        It is low while there is time to see what happens, but never below what even a lucky future asks.
        For a floor that only more luck than `hope` could save, it falls to a token.
        """
        tuning = self.tuning
        demand = self.demand
        top = self.levels[:, -1]
        drift = self.supply.drift[:, -1] / (self.supply.usual[:, -1] ** 2 + _TINY)
        early = tuning.early_ceiling + tuning.fickle_ceiling * np.minimum(drift, 0.25)
        rise = (tuning.late_ceiling - early) * demand.done**tuning.lateness
        lucky = self.price_for(np.minimum(-tuning.hope, self.margins[:, -1] - 0.5))
        ceilings = np.maximum(
            (early + rise) * np.where(demand.patient, tuning.patience, 1), 2 * lucky
        )
        near = demand.target - demand.sign * demand.near_miss
        alive = np.clip(self._margins(near)[:, -1] + tuning.hope + 1, 0.0, 1.0)
        faded = TOKEN_EFFORT * (ceilings / TOKEN_EFFORT) ** alive
        return np.asarray(np.minimum(top, np.where(demand.firm, ceilings, faded)))

    @cached_property
    def _errors(self) -> tuple[Floats, Floats]:
        """Variances of what will come: relative to it, and absolute."""
        supply = self.supply
        tuning = self.tuning
        fixed = self.demand.fixed[:, None]
        variance = self.demand.variance[:, None]
        sessions = self.demand.sessions[:, None]
        volume = self.demand.volume_error[:, None]
        cycles = self.demand.cycles[:, None]
        squares = supply.usual**2 + _TINY
        # A sum over all items, such as a page's freshness, varies little and drifts as little.
        fickle = np.minimum(1.0, supply.noise / squares)
        drift = tuning.drift**2 * supply.drift / (1 + cycles)
        relative = np.minimum(drift / squares, 0.5)
        absolute = sessions**2 * (drift - relative * squares) * (supply.usual <= 0)
        absolute += supply.noise * (sessions + sessions**2 / supply.sampled) + variance
        relative += fickle * tuning.least_drift**2
        # An average or a share that is so far ahead as to need no price is safe if fewer sessions
        # come. More of them harm it only by as much as each falls short of the bound.
        sign = self.demand.sign[:, None]
        at_bound = self.demand.at_bound[:, None]
        target = self.demand.target[:, None]
        is_ahead = (at_bound != 0) & (sign * (at_bound - target) > 0)
        is_ahead &= sign * (self.expected[:, :1] - target) > 0
        shortfall = np.maximum(0.0, sign * (at_bound - self.expected))
        at_stake = np.minimum(fixed, shortfall / (np.abs(self.expected) + _TINY))
        at_stake = np.where(is_ahead, at_stake, fixed)
        relative = relative + at_stake**2 * (volume**2 + 1 / (sessions + 1))
        return relative, np.maximum(0.0, absolute)

    def _margins(self, target: Floats) -> Floats:
        """By [row, level], the standard deviations by which the expected amount clears the target.

        The arcsinh scale is logarithmic where errors are relative, and linear where they are absolute.
        """
        relative, absolute = self._errors
        spread = np.sqrt(relative + 1e-12)
        least = 1e-9 * (np.abs(self.expected) + np.abs(target[:, None])) + _TINY
        scale = spread / (np.sqrt(absolute) + least)
        gap = np.arcsinh(self.expected * scale) - np.arcsinh(target[:, None] * scale)
        return np.maximum.accumulate(self.demand.sign[:, None] * gap / spread, axis=1)


def _area_short(margins: Floats, powers: Floats, ceilings: Floats) -> Floats:
    """The integral over `powers`, up to the ceiling, of the probability of falling short."""
    ends = np.minimum(powers, ceilings[:, None])
    cut = np.where(powers > ends, _at(margins, powers, ceilings)[:, None], margins)
    odds = _LOGISTIC * np.clip(cut, -1e6, 1e6)
    rises = np.diff(odds, axis=1)
    sloped = -np.diff(np.logaddexp(0.0, -odds), axis=1) / np.maximum(rises, 1e-6)
    short = np.where(rises > 1e-6, sloped, scipy.special.expit(-odds[:, 1:]))
    return np.asarray((short * np.diff(ends, axis=1)).sum(axis=1))


def _at(values: Floats, rising: Floats, where: Floats) -> Floats:
    """`np.interp`, row by row."""
    rows = np.arange(len(values))
    above = np.clip((rising < where[:, None]).sum(axis=1), 1, rising.shape[1] - 1)
    low = rising[rows, above - 1]
    high = rising[rows, above]
    part = np.clip(where - low, 0.0, high - low) / (high - low + _TINY)
    part = np.where(where > high, 1.0, part)
    return np.asarray(values[rows, above - 1] * (1 - part) + values[rows, above] * part)
