"""What one of the sessions left will give each row at each price, and how far that may be off."""

from typing import NamedTuple

import numpy as np

from pacerank.arrays import TINY, Floats
from pacerank.pacing.horizon import Horizon
from pacerank.pacing.tuning import Tuning
from pacerank.solver.pages import Curves

# How far back each of the three means in `Supply` looks, in cycles: a week, about seven hours and
# about an hour.
_USUAL = 7.0
_TODAY = 0.3
_LATELY = 0.04


class Supply(NamedTuple):
    """What one session gives, by [row, level], as the sample shows it.

    `usual`, `today` and `lately` are its means over the last week, the last hours and the last
    hour.
    """

    usual: Floats
    today: Floats
    lately: Floats
    noise: Floats  # the variance between sessions
    drift: Floats  # the variance between blocks of the sample, beyond what noise explains
    sampled: Floats  # [row, 1]: how many sampled sessions these figures rest on

    def expected(self, cycles: Floats, tuning: Tuning) -> Floats:
        """What a session will give on average over so many `cycles` ahead.

        Today's departure from the usual supply, and the last hour's departure from today's, each
        fade exponentially. Over c cycles, one that lasts t cycles keeps the share (1 − exp(−c/t)) ·
        t/c.
        """
        trend = -np.expm1(-cycles / tuning.trend) * tuning.trend / cycles
        spell = -np.expm1(-cycles / tuning.spell) * tuning.spell / cycles
        mean = self.usual + trend * (self.today - self.usual) + spell * (self.lately - self.today)
        # A supply that is usually positive is never expected to fall below a tenth of its latest
        # rate.
        return np.asarray(np.where(self.usual > 0, np.maximum(mean, 0.1 * self.lately), mean))


def supply_of(curves: Curves, horizon: Horizon) -> Supply:
    """Estimate the supply from what each block of the sample gave.

    The mean of a short time is pulled toward that of a longer time: strongly if the blocks differ
    only by noise, and weakly if the supply really drifts. In the sums, b is the block, r the row
    and l the level.

    A block's rate is what one of the sessions that count for a row gave it. A sample is `young`
    until it has seen a whole cycle.
    """
    exposure = horizon.exposure
    ages = horizon.ages
    rates = curves.amounts / (exposure[:, :, None] + TINY)
    sampled = exposure * horizon.sampled

    def mean(weights: Floats, prior: Floats | float = 0.0, toward: Floats | float = 0.0) -> Floats:
        """The weighted mean of the blocks' rates, pulled `toward` a value by the weight `prior`."""
        total = np.einsum("br,brl->rl", weights, rates) + prior * toward
        return np.asarray(total / (weights.sum(axis=0)[:, None] + prior + TINY))

    weights = exposure * np.exp(-(ages - ages.min()) / _USUAL)
    usual = mean(weights)
    overall_mean = mean(exposure)
    session_variance = np.maximum(
        0.0, curves.squares / (exposure.sum(axis=0)[:, None] + TINY) - overall_mean**2
    )
    block_shares = weights / (weights.sum(axis=0) + TINY)
    block_variance = np.einsum("br,brl->rl", block_shares, (rates - usual) ** 2)
    # Noise alone would give the blocks this share of the variance between sessions. Only what
    # exceeds that by one standard error of the estimate counts as drift.
    noise_share = np.minimum(1.0, (block_shares / (sampled + TINY)).sum(axis=0))[:, None]
    noise_allowance = 1 + np.sqrt(2 * (block_shares**2).sum(axis=0))[:, None]
    drift = np.maximum(0.0, block_variance - session_variance * noise_share * noise_allowance)
    if horizon.young:
        # A young sample's blocks are so short that one reader can fill one. So only a departure
        # that lasts into the next block counts as drift. It is doubled, to allow for slower drifts
        # that cannot have shown yet.
        lasting = np.einsum(
            "br,brl->rl", block_shares[1:], (rates[1:] - usual) * (rates[:-1] - usual)
        )
        drift = 2 * np.clip(lasting, 0.0, drift)
    # The longer mean weighs as much as this many sessions: the ratio of noise to drift, which is at
    # most 1,000, plus one.
    prior = (session_variance.sum(axis=1) / (drift + 1e-3 * session_variance + TINY).sum(axis=1))[
        :, None
    ] + 1.0
    today = mean(sampled * np.exp(-ages / _TODAY), prior, usual)
    return Supply(
        usual=usual,
        today=today,
        lately=mean(sampled * np.exp(-ages / _LATELY), prior, today),
        noise=session_variance - np.minimum(drift, session_variance),
        drift=drift,
        sampled=sampled.sum(axis=0)[:, None] + 1.0,
    )
