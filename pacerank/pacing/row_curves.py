"""What the sample gives some rows at each of their prices, while those of the others stay."""

import numpy as np

from pacerank.arrays import Floats, Ints
from pacerank.pacing.standing import Standing
from pacerank.solver.pages import Curves, Traffic


def curves_of(standing: Standing, chosen: Ints, prices: Floats, levels: Floats) -> Curves:
    """Each row's amounts when its commitment's price is that of the row alone."""
    rows = standing.rows
    horizon = standing.horizon
    sampled = standing.sampled
    blocked = standing.hard_caps.blocked
    sample = standing.present.sample
    if not blocked:
        amounts, squares = _curves_on(sample, standing, chosen, prices, levels)
    else:
        amounts, squares = _curves_while_blocked(standing, chosen, prices, levels)
    # Take out what a share got in a block only because its base was larger than usual there.
    extra = (
        sampled.blocks[:, rows.base[chosen]]
        - horizon.exposure[:, chosen] * sampled.base_rate[chosen]
    )
    amounts -= (rows.per_base[chosen] * extra)[:, :, None]
    return Curves(amounts, squares)


def _curves_while_blocked(
    standing: Standing, chosen: Ints, prices: Floats, levels: Floats
) -> Curves:
    """The mean over the time ahead, in which the items of a used-up hard cap are gone until it renews.

    Such a cap's price stands for their being gone, and is no price that could be outbid. A floor that is
    all within it takes the items as they are, since its `Room` says what it cannot have.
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

    def add(shares: Floats, traffic: Traffic, sunk: Floats | float) -> None:
        if len(places := np.flatnonzero(shares > 1e-9)):
            curves = _curves_on(traffic, standing, chosen[places], prices, levels[places], sunk)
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
    sunk: Floats | float = 0.0,
) -> Curves:
    """`sunk` is added to the meters' gains."""
    rows = standing.rows
    units = standing.sizes.unit
    gains = standing.gains(prices) + sunk
    signed = prices * units * rows.sign * (standing.horizon.share_now > 0)
    others = (
        gains[rows.amount[chosen]] - np.bincount(rows.commitment, signed)[rows.commitment[chosen]]
    )
    # A floor does not bid against a hard cap on the same items, which could only answer in kind.
    for place, row in enumerate(chosen.tolist() if standing.hard_caps.twins else ()):
        for cap, exchange in standing.hard_caps.twins.get(row, ()):
            others[place] -= signed[cap] * exchange
    at = others[:, None] + levels * (units * rows.sign)[chosen, None]
    return sample.curves(gains, rows.amount[chosen], at)
