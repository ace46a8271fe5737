"""Measure what the sample gives some rows at each price level, while the other prices stay put."""

import numpy as np

from pacerank.arrays import Floats, Ints
from pacerank.pacing.standing import Standing
from pacerank.solver.pages import Curves, Traffic


def curves_of(standing: Standing, chosen: Ints, prices: Floats, levels: Floats) -> Curves:
    """What each `chosen` row gets at each of its `levels`, with no price on its commitment's other
    bound.
    """
    rows = standing.rows
    horizon = standing.horizon
    sampled = standing.sampled
    blocked = standing.hard_caps.blocked
    sample = standing.present.sample
    if not blocked:
        amounts, squares = _curves_on(sample, standing, chosen, prices, levels)
    else:
        amounts, squares = _curves_while_blocked(standing, chosen, prices, levels)
    # A share gets more in a block whose base is larger than usual. That says nothing of its supply,
    # so it is taken out.
    extra_base = (
        sampled.blocks[:, rows.base[chosen]]
        - horizon.exposure[:, chosen] * sampled.base_rate[chosen]
    )
    amounts -= (rows.per_base[chosen] * extra_base)[:, :, None]
    return Curves(amounts, squares)


def _curves_while_blocked(
    standing: Standing, chosen: Ints, prices: Floats, levels: Floats
) -> Curves:
    """The curves, averaged over the time ahead, in part of which used-up hard caps leave items out.

    A used-up cap's own price is dropped, since its items are gone and no price could outbid it. A
    floor that is wholly within such a cap is measured with the items present, since what the
    cap denies it is allowed for elsewhere, by its room. Such a floor is `shut_out`.

    `blocked` lists the parts of the time ahead in which some hard caps are used up.
    """
    caps = standing.hard_caps
    sample = standing.present.sample
    used_up = caps.blocked[0].caps
    is_exempt = np.isin(chosen, [*caps.shut_out, *used_up])
    prices = prices.copy()
    prices[used_up] = 0.0
    amounts = np.zeros((len(standing.horizon.exposure), *levels.shape))
    squares = np.zeros(levels.shape)
    open_shares = np.ones(len(chosen))

    def add(shares: Floats, traffic: Traffic, blocking: Floats | float) -> None:
        if len(places := np.flatnonzero(shares > 1e-9)):
            curves = _curves_on(traffic, standing, chosen[places], prices, levels[places], blocking)
            amounts[:, places] += shares[places, None] * curves.amounts
            squares[places] += shares[places, None] * curves.squares

    for part in caps.blocked:
        shares = part.shares[chosen] * ~is_exempt
        add(shares, part.sample, part.gains)
        open_shares -= shares
    add(open_shares, sample, 0.0)
    return Curves(amounts, squares)


def _curves_on(
    sample: Traffic,
    standing: Standing,
    chosen: Ints,
    prices: Floats,
    levels: Floats,
    blocking: Floats | float = 0.0,
) -> Curves:
    """The curves on one sample. `blocking` is added to the meters' gains, to sink items that are capped."""
    rows = standing.rows
    units = standing.sizes.unit
    gains = standing.gains(prices) + blocking
    signed_prices = prices * units * rows.sign * (standing.horizon.share_now > 0)
    gain_from_others = (
        gains[rows.amount[chosen]]
        - np.bincount(rows.commitment, signed_prices)[rows.commitment[chosen]]
    )
    # A floor does not bid against a hard cap on the same items, since the cap would only raise its
    # own price to match. Such caps are its `twins`, and `exchange` is how much of one it uses for
    # each 1 that it gets.
    for place, row in enumerate(chosen.tolist() if standing.hard_caps.twins else ()):
        for cap, exchange in standing.hard_caps.twins.get(row, ()):
            gain_from_others[place] -= signed_prices[cap] * exchange
    gain_levels = gain_from_others[:, None] + levels * (units * rows.sign)[chosen, None]
    return sample.curves(gains, rows.amount[chosen], gain_levels)
