"""What one of the sessions left will give each row at each price, and how far that may be off."""

from typing import NamedTuple

import numpy as np

from pacerank.arrays import TINY, Floats
from pacerank.pacing.horizon import Horizon
from pacerank.pacing.tuning import Tuning
from pacerank.solver.pages import Curves

# In cycles: how far back "usually", "today" and "lately" look.
_USUAL = 7.0
_TODAY = 0.3
_LATELY = 0.04


class Supply(NamedTuple):
    """By [row, level], for one session, as the sample shows it."""

    usual: Floats
    today: Floats
    lately: Floats
    noise: Floats  # the variance between sessions
    drift: Floats  # the variance between stretches of time, less their noise
    sampled: Floats  # [row, 1]: the sessions that these rest on

    def expected(self, cycles: Floats, tuning: Tuning) -> Floats:
        """The mean over so many cycles ahead, in which today's and the last hour's supply wear off."""
        trend, spell = (-np.expm1(-cycles / t) * t / cycles for t in (tuning.trend, tuning.spell))
        mean = self.usual + trend * (self.today - self.usual) + spell * (self.lately - self.today)
        return np.asarray(np.where(self.usual > 0, np.maximum(mean, 0.1 * self.lately), mean))


def supply_of(curves: Curves, horizon: Horizon) -> Supply:
    """A short stretch is believed only as far as drift, and not noise, can explain it."""
    exposure = horizon.exposure
    ages = horizon.ages
    rates = curves.amounts / (exposure[:, :, None] + TINY)
    sampled = exposure * horizon.sampled

    def mean(weights: Floats, prior: Floats | float = 0.0, toward: Floats | float = 0.0) -> Floats:
        total = np.einsum("br,brl->rl", weights, rates) + prior * toward
        return np.asarray(total / (weights.sum(axis=0)[:, None] + prior + TINY))

    weights = exposure * np.exp(-(ages - ages.min()) / _USUAL)
    usual = mean(weights)
    plain = mean(exposure)
    spread = np.maximum(0.0, curves.squares / (exposure.sum(axis=0)[:, None] + TINY) - plain**2)
    parts = weights / (weights.sum(axis=0) + TINY)
    seen = np.einsum("br,brl->rl", parts, (rates - usual) ** 2)
    by_chance = np.minimum(1.0, (parts / (sampled + TINY)).sum(axis=0))[:, None]
    doubt = 1 + np.sqrt(2 * (parts**2).sum(axis=0))[:, None]
    drift = np.maximum(0.0, seen - spread * by_chance * doubt)
    if horizon.young:
        # Blocks are so short that one reader can fill one, so only what lasts into the next is drift.
        # It counts double, for the slower drifts that cannot have shown yet.
        lasting = np.einsum("br,brl->rl", parts[1:], (rates[1:] - usual) * (rates[:-1] - usual))
        drift = 2 * np.clip(lasting, 0.0, drift)
    prior = (spread.sum(axis=1) / (drift + 1e-3 * spread + TINY).sum(axis=1))[:, None] + 1.0
    today = mean(sampled * np.exp(-ages / _TODAY), prior, usual)
    return Supply(
        usual=usual,
        today=today,
        lately=mean(sampled * np.exp(-ages / _LATELY), prior, today),
        noise=spread - np.minimum(drift, spread),
        drift=drift,
        sampled=sampled.sum(axis=0)[:, None] + 1.0,
    )
