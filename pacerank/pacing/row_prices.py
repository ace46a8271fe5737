"""The steps by which a run prices its rows. Each takes `RowPrices` and returns new ones."""

from dataclasses import dataclass, replace

import numpy as np

from pacerank.arrays import TINY, Flags, Floats, Ints
from pacerank.pacing.row_offers import Prospects, offers_for
from pacerank.pacing.standing import Standing

_MOST_GROUPS = 4  # groups of rows that are priced in turn, unless they would be too large
# About the most rows in a group, which limits the memory for their supply at every level.
_ROWS_AT_A_TIME = 2_500
# To save time in a plan with more than `_FEW_ROWS`, a row with `_SAFE` standard deviations to spare
# is not measured at other prices.
_FEW_ROWS = 50
_SAFE = 5.0
# Such a row's error is guessed as these shares of its amount, and of the spread between its blocks.
_ROUGH_DRIFT = 0.15
_SHARE_OF_SPREAD = 1 / 8
_SMALL_PRICE = 0.05  # units; added to a price before its relative move is measured


@dataclass(frozen=True)
class RowPrices:
    """The state of a pricing run: each row's price and prospects.

    Prices are the dual variables, in units, so a cap's is positive too. Only a price that is
    `fixed` can be below 0. `ceilings` are the most that each row may pay in this run.
    """

    standing: Standing
    prices: Floats
    fixed: Flags
    ceilings: Floats
    prospects: Prospects

    def moved_from(self, earlier: "RowPrices") -> float:
        """The largest relative move of a price."""
        moves = np.abs(self.prices - earlier.prices) / (_SMALL_PRICE + np.abs(earlier.prices))
        return float(moves.max())


def begun(standing: Standing, prices: Floats, fixed: Flags, ceilings: Floats) -> RowPrices:
    """The state at the start of a run. Each row is expected to go on as it does under these prices."""
    as_is = standing.sampled.amount
    drift = standing.present.tuning.least_drift
    error = np.hypot(drift * as_is, np.sqrt(np.abs(as_is * standing.sizes.entry)))
    prospects = Prospects(np.zeros(len(prices)), np.ones(len(prices)), as_is, as_is, as_is, error)
    return RowPrices(standing, prices, fixed, ceilings, prospects)


def swept(run: RowPrices) -> RowPrices:
    """Price every row once. Rows are taken in a few groups, each with the others' latest prices.

    A row that is not `supplied` has no items in the sample, and gets no price unless it is fixed.
    """
    standing = run.standing
    rows = np.flatnonzero(standing.supplied & ~_safe(run))
    run = replace(run, prices=np.where(standing.supplied | run.fixed, run.prices, 0.0))
    _, commitment_numbers = np.unique(standing.rows.commitment[rows], return_inverse=True)
    groups = max(
        min(_MOST_GROUPS, commitment_numbers.max(initial=-1) + 1), len(rows) // _ROWS_AT_A_TIME
    )
    for group in range(groups):
        run = _priced(run, rows[commitment_numbers % groups == group])
    return run


def under(run: RowPrices, ceilings: Floats) -> RowPrices:
    """Price the rows again, under other ceilings."""
    prices = np.where(run.fixed, run.prices, np.minimum(run.prices, ceilings))
    return swept(replace(run, prices=prices, ceilings=ceilings))


def held_back(run: RowPrices, factors: Floats) -> RowPrices:
    """Lower prices by these factors, and project the lowered rows as if they could pay no more."""
    lowered = factors < 1
    run = replace(run, prices=run.prices * factors, fixed=run.fixed | lowered)
    return _priced(run, np.flatnonzero(lowered))


def given_up(run: RowPrices, rows: Flags) -> RowPrices:
    """Set the chance of these rows to 0."""
    chances = np.where(rows, 0.0, run.prospects.chances)
    return replace(run, prospects=run.prospects._replace(chances=chances))


def _priced(run: RowPrices, chosen: Ints) -> RowPrices:
    offers, prospects = offers_for(
        run.standing, chosen, run.prices, run.fixed[chosen], run.ceilings[chosen]
    )
    return replace(
        run,
        prices=_with_replaced(
            run.prices, chosen, np.where(run.fixed[chosen], run.prices[chosen], offers)
        ),
        prospects=Prospects(
            *(_with_replaced(old, chosen, new) for old, new in zip(run.prospects, prospects))
        ),
    )


def _with_replaced(values: Floats, places: Ints, new: Floats) -> Floats:
    values = values.copy()
    values[places] = new
    return values


def _safe(run: RowPrices) -> Flags:
    """In a large plan, the rows that are so far from needing a price that they need not be measured."""
    standing = run.standing
    unaided = run.prospects.unaided  # what the sessions left give each row at no price
    rows = standing.rows
    horizon = standing.horizon
    terms = standing.terms
    if len(rows) <= _FEW_ROWS:
        return np.zeros(len(rows), dtype=bool)
    unaided = standing.hard_caps.given(np.arange(len(rows)), unaided)
    # While a hard cap is used up, a floor can count only on the items that are not left out.
    for part in standing.hard_caps.blocked[:1]:
        totals = part.sample.totals(standing.gains(run.prices) + part.gains).sum(axis=0)
        left = totals[rows.amount] / (horizon.exposure.sum(axis=0) + TINY) * horizon.sessions
        unaided = np.where(rows.sign > 0, np.minimum(unaided, left), unaided)
    rates = standing.sampled.blocks[:, rows.amount] / (horizon.exposure + TINY)
    noise = np.sqrt(np.abs(unaided * standing.sizes.entry))
    spread = rates.std(axis=0) * horizon.sessions * _SHARE_OF_SPREAD
    error = _ROUGH_DRIFT * np.abs(unaided) + noise + spread
    roomy = rows.sign * (unaided - standing.target) > _SAFE * error
    return np.asarray((roomy | standing.met) & (run.prices == 0) & ~terms.even & ~terms.asap)
