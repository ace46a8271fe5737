"""The cause of each shortfall that the bookings expect, in the same terms as that of a running promise."""

from collections.abc import Iterable, Iterator
from functools import cache

from msgspec import Struct

from pacerank.delivery.cap_limits import CapLimits
from pacerank.delivery.causes import Cause, cause_from, cause_from_limit
from pacerank.delivery.progress import start_of
from pacerank.delivery.projection import Obstacle
from pacerank.pacing.overbooking import Shortfall
from pacerank.parsing import iso_time
from pacerank.plan.commitment import Commitment
from pacerank.plan.filters import narrows
from pacerank.plan.plan import Plan

_MOST_NAMED = 3  # the most rivals that a cause names


class ComingShortfall(Struct):
    """A promise that is not expected to be kept, and why.

    `start` and `end` take in its flight, or all of its periods that are expected to fall short.
    """

    name: str
    start: str
    end: str
    cause: Cause


def with_causes(shortfalls: Iterable[Shortfall], plan: Plan) -> Iterator[ComingShortfall]:
    """Find each shortfall's cause. `plan` must have one commitment for each value of an `each`."""
    by_name = {commitment.name: commitment for commitment in plan.commitments}
    by_account = {commitment.account: commitment for commitment in plan.commitments}
    zone = plan.calendar.zone

    @cache
    def limits_at(time: float) -> CapLimits:
        """The limits that hard caps put on floors at this time, with nothing delivered yet."""
        return CapLimits(plan.commitments, plan.calendar, start_of(plan, time))

    for short in shortfalls:
        commitment = by_name[short.name]
        start = short.windows[0].start
        if short.beyond_supply and (limit := limits_at(start).out_of_reach(commitment)):
            cause = cause_from_limit(commitment, limit)
        else:
            rivals = [by_name[name] for name in short.rivals]
            obstacle = _obstacle(short, commitment, rivals, plan)
            cause = cause_from(obstacle, commitment, plan, by_account)
        end = short.windows[-1].end
        yield ComingShortfall(short.name, iso_time(start, zone), iso_time(end, zone), cause)


def _obstacle(
    short: Shortfall, commitment: Commitment, rivals: list[Commitment], plan: Plan
) -> Obstacle:
    """What stands in a promise's way.

    `rivals` are all the commitments that pay a high price on the same days, whatever their items.

    `short.reach` is what the promise can get. It is `beyond_supply` if it would fail even with no
    rival.
    """
    sign = 1 if short.reach < short.promised else -1  # 1 for a floor, and -1 for a cap
    caps = [rival for rival in rivals if rival.hard and narrows(commitment.where, rival.where)]
    if short.beyond_supply and caps:
        return Obstacle("others", accounts=[caps[0].account])
    if short.beyond_supply and not short.reach and plan.steered_share:
        return Obstacle("no_match")
    if not short.beyond_supply:
        # A rival with `cap_of` is the daily cap of some deal. It is in the way only if it is hard
        # and covers this promise's items.
        if in_the_way := [rival for rival in rivals if not rival.cap_of or rival in caps]:
            return Obstacle(
                "others", accounts=[commitment.account for commitment in in_the_way[:_MOST_NAMED]]
            )
        if commitment.max_price:
            return Obstacle("price")
    # A steered page gives the commitment at least as much as an unsteered one. So with every page
    # steered it could get up to `reach / steered_share`, which may be enough.
    if plan.steered_share < 1 and short.reach >= short.promised * plan.steered_share:
        return Obstacle("unsteered")
    return Obstacle("supply", sign, alone=short.reach)
