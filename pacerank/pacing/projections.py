"""Where each commitment will end, its chance of being kept, and what the operator should know."""

from collections.abc import Iterator, Mapping

import numpy as np

from pacerank.arrays import Flags, Floats
from pacerank.delivery.projection import Projection, State
from pacerank.delivery.steering import unsteered_note
from pacerank.errors import quoted
from pacerank.pacing.row_prices import RowPrices
from pacerank.pacing.track_record import HALF_WAY
from pacerank.plan.periods import Span

# A promise with a lower chance than these is unreachable, or at risk.
_LOST = 0.03
_AT_RISK = 0.8
_TOO_EARLY = "there is too little history yet to forecast its traffic"
_OUTBID = "it cannot be kept beside the others, and gives way to them"
_TOO_DEAR = "keeping it would pass max_cost"
_MOST_NAMED = 5  # the most commitments that one warning names


def projections_of(run: RowPrices, outbid: Flags, limited: Flags) -> dict[str, Projection]:
    """Each commitment's projection, by name.

    `outbid` marks the rows that yield to others, and `limited` those that yield to `max_cost`.
    """
    standing = run.standing
    prospects = run.prospects
    owed = standing.owed
    sign = standing.rows.sign
    # The sessions left give a row its target, but within what it gets at no price (`unaided`) and
    # at its highest (`utmost`). A cap that is used up (`spent`) pays its highest.
    to_come = sign * np.clip(
        sign * standing.target, sign * prospects.unaided, sign * prospects.utmost
    )
    to_come = np.where(standing.spent, prospects.utmost, to_come)
    base = (owed.base + owed.base_ratio * standing.sampled.base).tolist()
    ends = (owed.amount + owed.ratio * to_come).tolist()
    most = (owed.amount + owed.ratio * prospects.utmost).tolist()
    chances = _chances(run)
    tentative = standing.present.forecast.tentative  # there is too little history to rely on
    projections = dict[str, Projection]()
    needs_price = sign * (to_come - prospects.unaided) > 0
    # A commitment with two bounds has two rows, and the later in this order overwrites the earlier.
    # So the row that is reported is the one that needs a price, or else the one with the lower
    # chance.
    for row in np.lexsort((-chances, needs_price)).tolist():
        commitment = standing.terms.commitments[row]
        chance = float(chances[row])
        if other := projections.get(commitment.name):
            # Both bounds must be kept, and at most one can be missed, so their risks add up.
            chance = max(0.0, chance + (other.chance or 0.0) - 1)
        state = _state_at(chance)
        if state == "on_track":
            note = None
        elif outbid[row]:
            note = _OUTBID
        elif limited[row]:
            note = _TOO_DEAR
        else:
            note = unsteered_note(standing.present.meters.plan)
        if tentative and commitment.measure == "total" and state == "on_track":
            state = "at_risk"
            note = _TOO_EARLY
        projections[commitment.name] = Projection(
            projected=commitment.measured(ends[row], base[row]),
            state=state if standing.supplied[row] else "no_supply",
            max_price=float(standing.terms.full[row] * standing.sizes.unit[row]),
            most=commitment.measured(most[row], base[row]) if state == "unreachable" else None,
            observed_ratio=float(owed.ratio[row]) if commitment.count == "observed" else None,
            note=note,
            chance=chance,
            error=commitment.measured(float(owed.ratio[row] * prospects.error[row]), base[row]),
            silent=bool(owed.silent[row]),
        )
    return projections


def _state_at(chance: float) -> State:
    if chance < _LOST:
        return "unreachable"
    return "at_risk" if chance < _AT_RISK else "on_track"


def half_way_chances(run: RowPrices) -> Iterator[tuple[str, Span, float]]:
    """The account, period and uncorrected chance of each recurring promise that is past half-way.

    The job later compares these with the outcomes, to correct the chances that it reports.
    """
    standing = run.standing
    progress = run.standing.present.progress
    commitments = standing.present.meters.plan.commitments
    rows = standing.rows.commitment
    risks = np.bincount(rows, 1 - run.prospects.chances).tolist()
    for index in np.unique(rows[standing.supplied & (standing.horizon.done >= HALF_WAY)]).tolist():
        commitment = commitments[index]
        if not (commitment.whole_flight or commitment.paused):
            yield commitment.account, progress.window(commitment), max(0.0, 1 - risks[index])


def _chances(run: RowPrices) -> Floats:
    """Each row's chance, corrected by how earlier chances turned out unless it is already settled.

    A row that no sampled item matches is certain: it is kept only if it needs nothing more.
    """
    standing = run.standing
    chances = standing.present.memory.record.corrected(run.prospects.chances, standing.horizon.done)
    is_over = standing.met | standing.spent
    chances = np.where(is_over, run.prospects.chances, chances)
    return np.where(standing.supplied, chances, standing.rows.sign * standing.target <= 0)


def warnings_of(projections: Mapping[str, Projection]) -> Iterator[str]:
    if silent := [name for name, projection in projections.items() if projection.silent]:
        yield (
            f"No feedback is arriving for {_first_names(silent)}, though events were due. Pacing goes on by "
            "predictions until it resumes. Check whatever posts to /feedback."
        )
    if dear := [name for name, projection in projections.items() if projection.note == _TOO_DEAR]:
        yield f"The plan's max_cost holds back {_first_names(dear)}."
    if any(projection.note == _TOO_EARLY for projection in projections.values()):
        yield "There is too little history yet to forecast traffic, so projections are rough."


def _first_names(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    named = ", ".join(map(quoted, names[:_MOST_NAMED]))
    return f"{named} and {more} more" if more > 0 else named
