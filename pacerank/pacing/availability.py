"""How much of a group of items is still free to sell, and which deals are for the same items."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pacerank.arrays import Flags, Floats, owners
from pacerank.errors import listed, quoted
from pacerank.pacing.bookings import ENDLESS, Bookings
from pacerank.plan.commitment import Commitment
from pacerank.plan.filters import Filter, narrows
from pacerank.plan.periods import NO_END, Span
from pacerank.plan.plan import Plan
from pacerank.sessions.matching import flags_of, matching_rows
from pacerank.sessions.table import Table

_ITEMS_COMPARED = 20_000  # a larger sample is thinned to about this many items


class Availability(NamedTuple):
    """What is sold and unsold of a group of items, in each stretch of the forward plan.

    `booked` is what the floors within the group need of it. `free` is what the group could get on
    top of that, with every other promise kept.
    """

    booked: Floats
    free: Floats


def availability_of(bookings: Bookings) -> Availability:
    """The availability of the items selected by the proposal, the plan's last commitment."""
    commitments = bookings.plan.commitments
    # The forward plan if the proposal were a floor (sign 1) that takes all it can get.
    utmost = bookings.tried(1, ENDLESS)
    needs = np.zeros(utmost.amounts.shape)
    floors = set()
    for window, sign, promised, expected, *_ in utmost.bounds:
        index = window.commitment
        days = slice(window.first, window.last)
        # A `window` is one period or flight, and its `amount` has been delivered already.
        is_booked = sign > 0 and index not in bookings.proposed and expected > window.amount
        if is_booked and _is_within(commitments[index], commitments[-1]):
            share_needed = np.clip(
                (promised - window.amount) / (expected - window.amount), 0.0, 1.0
            )
            needs[days, index] = share_needed * utmost.amounts[days, index]
            floors.add(index)
    items = Items(bookings.table)
    booked = _counted_once(
        [(items.of(commitments[index]), needs[:, index]) for index in sorted(floors)], len(needs)
    )
    booked = np.minimum(booked, utmost.amounts[:, -1])
    return Availability(booked, utmost.amounts[:, -1] - booked)


class Items:
    """Which of the sample's items count toward a commitment."""

    def __init__(self, table: Table) -> None:
        self._table = table.take(np.arange(0, len(table), 1 + table.items // _ITEMS_COMPARED))
        self._known: dict[tuple[Filter, Filter], Flags] = {}

    def of(self, deal: Commitment) -> Flags:
        table = self._table
        key = (deal.where, deal.when)
        if key not in self._known:
            pages = flags_of(matching_rows(deal.when, table.context, len(table)), len(table))
            items = flags_of(matching_rows(deal.where, table.attributes, table.items), table.items)
            self._known[key] = items & pages[owners(table.starts)]
        return self._known[key]

    def are_shared(self, one: Commitment, other: Commitment) -> bool:
        """Whether some items count toward both, as their filters or else the sample show."""
        for inner, outer in ((one, other), (other, one)):
            if narrows(inner.where, outer.where) and narrows(inner.when, outer.when):
                return True
        return bool((self.of(one) & self.of(other)).any())


def overlap_warnings(plan: Plan, deal: Commitment, items: Items, now: float) -> Iterator[str]:
    """A warning if other floors count some of the deal's items at the same time."""
    ahead = Span(now, NO_END).within(deal.flight)
    others = [
        other
        for other in plan.stated
        if other.name != deal.name
        and ahead.overlap(other.flight or ahead)
        and _count_alike(deal, other)
        and _share_hours(deal, other, ahead.within(other.flight))
        and items.are_shared(deal, other)
    ]
    if others:
        is_billed_twice = deal.is_sold and any(other.is_sold for other in others)
        billing = ", and are billed to both" if is_billed_twice else ""
        yield (
            f"{quoted(deal.name)} overlaps with {listed([quoted(other.name) for other in others])}: some "
            f"of the same items count toward both{billing}. The "
            "calendar counts them once, and not as free."
        )


def _count_alike(one: Commitment, other: Commitment) -> bool:
    """Whether they are floors that are both sold, or that add up the same thing."""
    if not (one.at_least and other.at_least) or one.paused or other.paused:
        return False
    are_sums = one.measure == other.measure == "total" and one.signal == other.signal
    return are_sums or (one.is_sold and other.is_sold)


def _share_hours(one: Commitment, other: Commitment, span: Span) -> bool:
    """Whether the two commitments' `hours` coincide at some time in the span's first week."""
    if not (one.hours and other.hours):
        return True
    week = span.start + np.arange(0.5, 7 * 96) * 900  # the middle of each quarter of an hour
    return bool((one.hours.hold(week) & other.hours.hold(week) & (week < span.end)).any())


def _counted_once(floors: list[tuple[Flags, Floats]], stretches: int) -> Floats:
    """What floors need together, given each one's items and its need by stretch.

    The floor with the fewest items goes first. Each later floor adds only what its items have not
    been given already, spread evenly over them.
    """
    if not floors:
        return np.zeros(stretches)
    # Items that count toward the same floors are of one kind. Each floor gets a random number, so
    # that the sum of those numbers over an item's floors tells its kind.
    floor_numbers = np.random.default_rng(0).random(len(floors))
    sums = sum(mark * items for mark, (items, _) in zip(floor_numbers, floors))
    _, examples, counts = np.unique(sums, return_index=True, return_counts=True)
    # By [stretch, kind], what the floors so far need of the items of that kind.
    load = np.zeros((stretches, len(counts)))
    unsampled_need = np.zeros(stretches)
    for items, need in sorted(floors, key=lambda floor: floor[0].sum()):
        kinds = np.flatnonzero(items[examples])
        lacking = np.maximum(0.0, need - load[:, kinds].sum(axis=1))
        load[:, kinds] += np.outer(lacking, counts[kinds] / counts[kinds].sum())
        unsampled_need += need * (not len(kinds))
    return np.asarray(load.sum(axis=1) + unsampled_need)


def _is_within(floor: Commitment, group: Commitment) -> bool:
    """Whether a floor is a total of the group's signal, over none but the group's items."""
    is_alike = (floor.signal, floor.of, floor.measure) == (group.signal, group.of, "total")
    return is_alike and narrows(floor.where, group.where) and narrows(floor.when, group.when)
