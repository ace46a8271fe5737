"""A forward plan from which promises drop out in the order of giving way, until the rest can be kept.

A *bidder* is a promise that pays a high price in it. A bound is `short` if it is not expected to be
kept.
"""

from collections.abc import Iterator

from pacerank.pacing.forward import Bound, ForwardPlan, plan_forward
from pacerank.pacing.outlook import Outlook
from pacerank.plan.meters import Meters
from pacerank.plan.plan import Plan
from pacerank.solver.ceilings import yield_order
from pacerank.solver.pages import Pages
from pacerank.solver.program import Rows

# At a lower price than this, in units, a promise is not outbidding another.
BIDDING = 10.0
_MOST_ROUNDS = 4  # of dropping some bidders and planning again
_LEAVING = 8  # one in so many bidders drops out in a round, and at least one


def places_in_order(meters: Meters, plan: Plan) -> dict[int, int]:
    """By commitment, its place in the order of giving way. The lowest gives way first."""
    rows = Rows.of(meters)
    return dict(zip(rows.commitment.tolist(), yield_order(rows, plan).tolist()))


def plan_in_order(meters: Meters, sample: Pages, outlook: Outlook) -> tuple[ForwardPlan, set[int]]:
    """Returns the forward plan, and the commitments that have dropped out of it."""
    places = places_in_order(meters, meters.plan)
    dropped: set[int] = set()
    forward = plan_forward(meters, sample, outlook)
    for _ in range(_MOST_ROUNDS):
        leaving: set[int] = set()
        for contest in _contests(meters, forward):
            bidders = sorted({bound.window.commitment for bound in contest}, key=places.__getitem__)
            lost = {
                bound.window.commitment for bound in contest if _fails_alone(meters, forward, bound)
            }
            if len(bidders) > 1 and any(bound.short for bound in contest):
                leaving.update(lost or bidders[: 1 + len(bidders) // _LEAVING])
        if not leaving:
            break
        dropped |= leaving
        windows = [window for window in outlook.windows if window.commitment not in dropped]
        forward = plan_forward(meters, sample, outlook._replace(windows=windows))
    return forward, dropped


def _contests(meters: Meters, forward: ForwardPlan) -> Iterator[list[Bound]]:
    """Groups of bounds that bid against each other: they pay a high price, and their windows overlap.

    A commitment with a `max_price`, or a cap on some items, never drops out and is in no group.
    """
    contest: list[Bound] = []
    last = 0
    for bound in sorted(forward.bounds, key=lambda bound: bound.window.first):
        commitment = meters.plan.commitments[bound.window.commitment]
        is_firm = commitment.max_price or (bound.sign < 0 and commitment.where)
        if is_firm or bound.price < BIDDING:
            continue
        if contest and bound.window.first >= last:
            yield contest
            contest = []
        contest.append(bound)
        last = max(last, bound.window.last)
    yield contest


def _fails_alone(meters: Meters, forward: ForwardPlan, bound: Bound) -> bool:
    """Whether a floor would fall short even with no rival.

    Only a whole flight is judged so, since a promise that recurs may be kept in its other periods.
    """
    window = bound.window
    floor = meters.plan.commitments[window.commitment]
    if not (bound.short and bound.sign > 0 and floor.measure == "total" and floor.whole_flight):
        return False
    return window.end_with(forward.most) < bound.promised
