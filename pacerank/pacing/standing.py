"""Where the rows in force stand as a run begins: what kind each is, and what it still owes."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pacerank.arrays import TINY, Flags, Floats
from pacerank.delivery.progress import Progress
from pacerank.pacing.goals import Schedule
from pacerank.pacing.hard_caps import HardCaps
from pacerank.pacing.horizon import Horizon, horizon_of
from pacerank.pacing.owed import Owed, owed_by
from pacerank.pacing.policy import Memory
from pacerank.pacing.session_forecast import Forecast
from pacerank.pacing.tuning import Tuning
from pacerank.plan.commitment import Commitment
from pacerank.plan.meters import OBJECTIVE, Meters
from pacerank.solver.ceilings import FULL_EFFORT, stated_ceilings
from pacerank.solver.pages import Traffic
from pacerank.solver.program import Rows, Sizes

# A cap is used up when its room is less than this share of what a typical item adds.
_NO_ROOM = 0.01


@dataclass(frozen=True)
class Present:
    """All that is known at one moment."""

    meters: Meters
    progress: Progress
    sample: Traffic
    forecast: Forecast
    memory: Memory
    tuning: Tuning
    schedule: Schedule


class Terms(NamedTuple):
    """What the plan says of each row."""

    commitments: list[Commitment]
    free: Flags  # it has no `max_price`
    full: Floats  # the most that it may pay, in units
    totals: Flags  # it bounds a total, not a share or a mean
    caps_items: Flags  # it is a cap on some items only, which a `where` selects
    even: Flags  # it has `pace: even`
    asap: Flags  # it has `pace: asap`
    careful: Flags  # it has `safety: high`
    # It is a cap that the workers stop in any case, so its chief risk is to leave some room unused.
    patient: Flags


class Sampled(NamedTuple):
    """What the sample delivers under the prices with which the run began."""

    blocks: Floats  # by block of the sample, and by meter
    base_rate: Floats  # each row's base, for one session
    base: Floats  # each row's base, for all the sessions left
    amount: Floats  # each row's amount, for all the sessions left


@dataclass(frozen=True)
class Standing:
    """Where each row stands as a run begins.

    `target` is the amount that the sessions left must give a floor, or may give a cap.
    """

    present: Present
    rows: Rows
    sizes: Sizes  # each row's unit, its typical `entry`, and how many `entries` the sample has
    horizon: Horizon  # the sessions that each row has left
    terms: Terms
    sampled: Sampled
    owed: Owed  # what each row has got and still needs, allowing for late events
    target: Floats
    supplied: Flags  # the sample has items that count for it
    met: Flags  # a floor that has all that it was promised
    spent: Flags  # a cap that has no room left
    paces: Floats  # a floor's planned pace from the `Schedule`, where 1 is an even pace
    # A floor that keeps to a pace below 1, to leave room for a rival that ends sooner.
    waiting: Flags
    hard_caps: HardCaps = field(default_factory=HardCaps)

    def gains(self, prices: Floats) -> Floats:
        """The meters' weights now, under prices in units."""
        return _gains(self.rows, self.horizon, prices * self.sizes.unit)


def standing_of(
    present: Present, rows: Rows, sizes: Sizes, duals: Floats, fixed: Flags
) -> tuple[Standing, Floats]:
    """Returns the standing and the prices to begin with, in units.

    Those are the last `duals`, clipped to each row's limits unless it is `fixed`.
    """
    horizon = horizon_of(
        present.meters, rows.commitment, present.progress, present.forecast, present.sample
    )
    terms = _terms_of(present, rows, sizes, horizon)
    plan = present.meters.plan
    prices = np.where(fixed, duals / sizes.unit, np.clip(duals / sizes.unit, 0, terms.full))
    blocks = present.sample.totals(_gains(rows, horizon, prices * sizes.unit))
    exposed = horizon.exposure.sum(axis=0) + TINY
    base_rate = blocks[:, rows.base].sum(axis=0) / exposed
    amount = blocks[:, rows.amount].sum(axis=0)
    sampled = Sampled(
        blocks, base_rate, base_rate * horizon.sessions, amount / exposed * horizon.sessions
    )
    owed = owed_by(plan, rows, present.progress, present.memory, sampled.base, sizes.entry)
    target = rows.sign * owed.need + rows.per_base * sampled.base
    reached = terms.totals & (rows.sign > 0) & (target <= 0) & (owed.variance == 0)
    paces = [present.schedule.paces.get(each.account, 1.0) for each in terms.commitments]
    standing = Standing(
        present,
        rows,
        sizes,
        horizon,
        terms,
        sampled,
        owed,
        target,
        supplied=(sizes.entries > 0) | blocks[:, rows.amount].any(axis=0),
        met=reached & (amount >= 0),  # a floor with a negative signal can still fall back
        spent=terms.totals & (rows.sign < 0) & (target < sizes.entry * _NO_ROOM),
        paces=np.where(rows.sign > 0, paces, 1.0),
        waiting=np.zeros(len(rows), dtype=bool),
    )
    return standing, prices


def _terms_of(present: Present, rows: Rows, sizes: Sizes, horizon: Horizon) -> Terms:
    plan = present.meters.plan
    commitments = [plan.commitments[index] for index in rows.commitment.tolist()]
    stated = stated_ceilings(rows, plan)
    free = np.isnan(stated)
    totals = np.array([commitment.measure == "total" for commitment in commitments])
    caps_items = (rows.sign < 0) & np.array([bool(commitment.where) for commitment in commitments])
    careful = np.array([commitment.safety == "high" for commitment in commitments])
    is_hard = np.array([commitment.hard for commitment in commitments])
    # Workers stop a hard cap. They also send the items of a used-up soft cap on a total to the
    # bottom if it has no `max_price`, which is relied on until the sample has seen a whole cycle.
    stopped = is_hard | (free & totals & ~careful & horizon.young)
    return Terms(
        commitments,
        free,
        np.where(free, FULL_EFFORT, stated / sizes.unit),
        totals,
        caps_items,
        even=np.array([commitment.pace == "even" for commitment in commitments]),
        asap=np.array([commitment.pace == "asap" for commitment in commitments]),
        careful=careful,
        patient=caps_items & stopped,
    )


def _gains(rows: Rows, horizon: Horizon, duals: Floats) -> Floats:
    """The meters' weights under these duals. A row that is outside its hours has no effect."""
    gains = rows.gains(duals * (horizon.share_now > 0))
    gains[OBJECTIVE] = 1.0
    return gains
