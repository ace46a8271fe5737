"""How far ahead of pace to stay, given how far the forecast can be trusted.

Each function works on arrays by row. Amounts are in the row's own unit and prices in `units` (see
`Sizes`), so nothing here depends on the unit of a signal or on the size of a site.
"""

from dataclasses import dataclass

import numpy as np

from pacerank.arrays import Floats
from pacerank.solver.reach import FULL_EFFORT, TOKEN_EFFORT

CLOSING_STRETCH = 0.1  # of a window's sessions
_TINY = 1e-300


def supply_variance(rates: Floats, weights: Floats, block: float, sessions: Floats) -> Floats:
    """The variance of what each row will get from its next `sessions`.

    `rates[b, r]` is what block b gave row r for each session, `weights[b]` adds up to 1, and a
    block holds `block` sampled sessions. Differences between neighbouring blocks are noise, which
    averages out. The rest of their spread is drift, about half of which does not.
    """
    spread = weights @ (rates - weights @ rates) ** 2
    noise = weights[1:] @ np.diff(rates, axis=0) ** 2 / (2 * weights[1:].sum() + _TINY)
    drift = np.maximum(0.0, spread - noise)
    variance: Floats = noise * (block / sessions + weights @ weights) + drift / 2
    return variance * sessions**2


@dataclass(frozen=True)
class SafetyMargin:
    need: Floats
    headroom: Floats  # how much more than its need a row could get
    span: Floats  # from what it gets with no prices to the most that it could get
    deviation: Floats  # of what the sessions left will give it
    closing: Floats  # the same for the closing stretch alone
    volatility: Floats  # the same for a whole window, relative to what that gives
    elapsed: Floats  # the part of its window's sessions that have come
    seen: Floats  # all traffic so far, in windows

    @property
    def bare_need(self) -> Floats:
        """The need, short of the last and dearest part of the span while that is in doubt.

        A drought makes a promise look out of reach for a while. Chasing the last units then would
        cost much and gain little. A promise that is dear but within reach is paid for in full.
        """
        held_back = np.minimum(0.1 * self.span, self.deviation / 2) * (1 - self.elapsed**4)
        return self.need + np.minimum(0.0, self.headroom - held_back)

    @property
    def margin(self) -> Floats:
        """What to deliver ahead of need, if it comes cheaply.

        Cost is convex in what is owed and soars near the most that can be had, so being ahead is
        insurance. The closing stretch, where nothing can be made up, is covered from the start.
        """
        room = np.maximum(self.headroom, _TINY)
        tightness = np.minimum(self.deviation, room) / room
        return np.minimum(self.deviation * (1 + tightness / 2) + 2 * self.closing, 0.7 * room)

    @property
    def premium(self) -> Floats:
        """The most that the margin may add to a price, in units.

        It is small, since a price that swings costs more than it insures. It is larger where supply
        is fickle, and where bad luck would put the promise out of reach.
        """
        spare = np.clip(self.headroom, 0.0, 30 * self.deviation) / (self.deviation + _TINY)
        danger = np.exp(-(spare**2) / 2)
        return 0.06 + 0.55 * self.volatility + 0.3 * danger

    @property
    def ceiling(self) -> Floats:
        """In units. Effort fades as a promise slips out of reach by more than luck could mend."""
        luck = 2 * self.deviation + 0.02 * np.abs(self.need) + _TINY
        lost = np.clip(np.clip(-self.headroom, 0.0, 2 * luck) / luck - 0.5, 0.0, 1.0)
        return FULL_EFFORT * (TOKEN_EFFORT / FULL_EFFORT) ** lost

    @property
    def first_day_discount(self) -> Floats:
        """How far, from 0 to 1, to discount a high price that a site's very first traffic asks for.

        A few hours say little of the day. Waiting is safe while there is headroom to catch up in,
        and needless where all sessions are alike.
        """
        young = np.clip(1 - self.seen, 0.0, 1.0) ** 2
        span = self.span + _TINY
        roomy = np.clip(4 * np.clip(self.headroom, 0.0, span) / span - 1, 0.0, 1.0)
        varied = np.clip(self.volatility / 0.02 - 1, 0.0, 1.0)
        return young * roomy * varied
