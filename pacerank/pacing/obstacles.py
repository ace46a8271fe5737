"""What stands in the way of each promise that is at risk, found by taking things away.

Each row is priced again on the sample, first with no other price and no limit on its own, and then
within its limit. What has to go before its chance recovers is its obstacle.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from pacerank.arrays import TINY, Flags, Floats, Ints
from pacerank.delivery.projection import Obstacle, Projection
from pacerank.pacing.hard_caps import HardCaps
from pacerank.pacing.row_offers import Prospects, offers_for
from pacerank.pacing.row_prices import RowPrices
from pacerank.pacing.standing import Standing
from pacerank.plan.enforcement import is_enforced
from pacerank.plan.meters import Meters
from pacerank.solver.arms import ways_of
from pacerank.solver.ceilings import FULL_EFFORT
from pacerank.solver.pages import Pages, Traffic

_LIKELY = 0.5  # a chance above this counts as likely
_BETTER = 0.1  # a rise in the chance that is worth acting for
_LEAST_PRICE = 1e-9  # units; it stands in for a ceiling of 0
# A price of this many times the highest one in force outbids all the others.
_OVERWHELMING = 100.0
_LEAST_PUSH = 0.25  # a row is taken to need at least this share of the most that it could gain
_MINOR = 0.25  # a rival that is harmed less than this share of the worst harm is not named
_MOST_NAMED = 3  # the most rivals that are named for one row
# These bound the work of a run.
_ROWS_AT_A_TIME = 2_500
_MOST_SEARCHED = 100  # rows whose rivals are looked for, each in a pass of its own
_ENOUGH_SESSIONS = 800  # a larger sample is thinned toward this size for those passes


def obstacles_of(
    run: RowPrices, limited: Flags, projections: Mapping[str, Projection], held: Collection[str]
) -> dict[str, Obstacle]:
    """The obstacle of each promise at risk, by name.

    `limited` marks the rows that yield to `max_cost`, and `held` names the prices that are set by
    hand.
    """
    standing = run.standing
    rows = _rows_at_risk(run, projections)
    obstacles: dict[int, Obstacle] = {}
    for first in range(0, len(rows), _ROWS_AT_A_TIME):
        obstacles |= _diagnosed(run, rows[first : first + _ROWS_AT_A_TIME], limited, held)
    in_conflict = [row for row, obstacle in obstacles.items() if obstacle.kind == "others"]
    if in_conflict:
        sample = standing.present.sample
        stride = len(sample) // _ENOUGH_SESSIONS
        sample = sample.thinned(stride) if stride > 1 else sample
        for row in in_conflict[:_MOST_SEARCHED]:
            rivals = _rivals_of(run, row, sample)
            obstacles[row].accounts = [
                standing.terms.commitments[rival].account for rival in rivals
            ]
    return {standing.terms.commitments[row].name: found for row, found in obstacles.items()}


def _rows_at_risk(run: RowPrices, projections: Mapping[str, Projection]) -> Ints:
    """One row for each commitment at risk. Of two bounds, it is the one with the lower chance."""
    rows: dict[str, int] = {}
    for row in np.argsort(run.prospects.chances, kind="stable").tolist():
        commitment = run.standing.terms.commitments[row]
        is_at_risk = projections[commitment.name].state in ("at_risk", "unreachable")
        sign = run.standing.rows.sign[row]
        if is_at_risk and not (commitment.paused or is_enforced(commitment, sign)):
            rows.setdefault(commitment.name, row)
    return np.array(list(rows.values()), dtype=int)


def _diagnosed(
    run: RowPrices, rows: Ints, limited: Flags, held: Collection[str]
) -> dict[int, Obstacle]:
    """The kind of obstacle that each of these rows has. Rivals are not yet named."""
    standing = run.standing
    terms = standing.terms
    chances = run.prospects.chances[rows]
    is_held = np.array([terms.commitments[row].name in held for row in rows.tolist()])

    def mends(prospects: Prospects) -> Flags:
        """Whether each row would then be likely to be kept, and clearly more so than now."""
        return prospects.chances > np.maximum(_LIKELY, chances + _BETTER)

    # `terms.full` is each row's own ceiling, and `FULL_EFFORT` that of a row with no `max_price`.
    highest = np.maximum(FULL_EFFORT, terms.full[rows])
    alone = _alone(standing, rows, highest)
    allowed = np.where(run.fixed[rows], run.prices[rows], terms.full[rows])
    price_suffices = mends(_alone(standing, rows, np.maximum(allowed, _LEAST_PRICE)))
    steering_mends = np.zeros(len(rows), dtype=bool)
    if standing.present.meters.plan.steered_share < 1:
        steered = _with_every_page_steered(standing)
        steering_mends = mends(_alone(steered, rows, highest)) if steered else ~steering_mends
    # A total's chance is rough while the forecast of traffic has too little history.
    is_rough = standing.present.forecast.tentative & terms.totals[rows]

    # The first that holds is the obstacle.
    tests = {
        "max_cost": mends(alone) & limited[rows],
        "price": mends(alone) & (is_held | ~price_suffices),
        "others": mends(alone),
        "unsteered": steering_mends,
        "supply": alone.chances < _LIKELY,
        "history": is_rough,
    }
    kinds = np.select(list(tests.values()), list(tests), "margin").tolist()
    # Where each row would end if it alone had a price, and paid the highest one.
    owed = standing.owed
    ends = (owed.amount[rows] + owed.ratio[rows] * alone.utmost).tolist()
    bases = (owed.base + owed.base_ratio * standing.sampled.base)[rows].tolist()
    return {
        row: Obstacle(
            kind, int(standing.rows.sign[row]), alone=terms.commitments[row].measured(end, base)
        )
        for row, kind, end, base in zip(rows.tolist(), kinds, ends, bases)
    }


def _alone(standing: Standing, rows: Ints, ceilings: Floats) -> Prospects:
    """Each row's prospects if it were the only one with a price, and no hard cap held its items."""
    standing = replace(standing, hard_caps=HardCaps())
    no_prices = np.zeros(len(standing.rows))
    return offers_for(standing, rows, no_prices, np.zeros(len(rows), dtype=bool), ceilings)[1]


def _with_every_page_steered(standing: Standing) -> Standing | None:
    """The standing if prices steered all pages. None on a cluster, whose arms cannot be changed."""
    present = standing.present
    if not isinstance(present.sample, Pages):
        return None
    ways = ways_of(Meters(present.meters.plan.steering_all()))
    sample = present.sample.ranked_in(ways)
    return replace(standing, present=replace(present, sample=sample))


def _rivals_of(run: RowPrices, row: int, sample: Traffic) -> list[int]:
    """The rows that would lose most if this one took what it needs, the worst first.

    They are found by trying a huge price on this row. The present prices would not show them, since
    the row and its rivals may all have given up and dropped to a very low price.
    """
    standing = run.standing
    is_same_commitment = standing.rows.commitment == standing.rows.commitment[row]
    prices = np.where(is_same_commitment, 0.0, run.prices)
    spare_before = _spare(standing, sample, prices)
    prices[row] = _OVERWHELMING * max(FULL_EFFORT, np.abs(run.prices).max())
    gained = _spare(standing, sample, prices) - spare_before
    share_needed = np.clip(-spare_before[row] / max(gained[row], TINY), _LEAST_PUSH, 1.0)
    lost = np.maximum(0.0, -share_needed * gained)
    # A loss is weighed by the price that is paid to avoid it. Any part of it that would break a
    # bound is added once more.
    broken = np.maximum(0.0, lost - np.maximum(0.0, spare_before))
    harm = (lost * np.maximum(0.0, run.prices) + broken) * standing.sizes.unit
    harm[
        is_same_commitment
        | [commitment.paused and not commitment.hard for commitment in standing.terms.commitments]
    ] = 0.0
    worst = np.argsort(-harm, kind="stable")[:_MOST_NAMED]
    return [rival for rival in worst.tolist() if harm[rival] > _MINOR * harm.max()]


def _spare(standing: Standing, sample: Traffic, prices: Floats) -> Floats:
    """By row, how far on the right side of its bound it ends under these prices."""
    horizon = standing.horizon
    given = standing.rows.values(sample.totals(standing.gains(prices)).sum(axis=0))
    rates = given / (horizon.exposure.sum(axis=0) + TINY)
    return np.asarray(rates * horizon.sessions - standing.owed.need)
