"""What the pages that no price moves yield under hard caps.

Prices keep the steered pages within a cap. The unsteered pages show its items until it is used up, and
leave them out from then on. So what they yield is worked out first, and the prices share out what is left.

`rooms` is always by commitment: what is left of its hard cap, or infinity if it has none.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from pacerank.arrays import Flags, Floats, owners
from pacerank.plan.meters import OBJECTIVE, Meters, Scope
from pacerank.plan.plan import Plan
from pacerank.sessions.matching import flags_of, matching_rows, sessions_in
from pacerank.sessions.table import Table
from pacerank.solver.arms import ways_of
from pacerank.solver.compile import compile_pages
from pacerank.solver.pages import BLOCKS, Traffic
from pacerank.solver.program import Segment

# Given `rooms`, what some traffic's unsteered pages add to each meter.
WithinRooms: TypeAlias = Callable[[Floats], Floats]

_SHORTEST_BATCH = 500  # sessions; each batch is compiled by itself


def rooms_of(plan: Plan, portion: Floats) -> Floats:
    """The rooms in this portion of each period or flight. A cap whose portion is 0 is not in force."""
    rooms = np.full(len(plan.commitments), np.inf)
    for index, commitment in enumerate(plan.commitments):
        if commitment.hard and commitment.at_most is not None and portion[index]:
            rooms[index] = commitment.at_most * portion[index]
    return rooms


def held_to_rooms(
    segment: Segment, meters: Meters, rooms: Floats, within_rooms: WithinRooms
) -> Segment:
    """Work out a segment's unsteered pages beforehand, if a hard cap could bear on them.

    The result has only the steered pages as its traffic, and what the others add to each meter as
    `fixed`.
    """
    ways = ways_of(meters)
    if not ways.unsteered or np.isinf(rooms).all():
        return segment
    fixed = _unsteered_totals(segment.traffic, meters)
    if (fixed[meters.amount] > rooms).any():
        fixed = within_rooms(rooms)
    steered = segment.traffic.ranked_in(ways._replace(unsteered=()))
    return segment._replace(traffic=steered, fixed=fixed)


def table_within_rooms(table: Table, meters: Meters, timed: bool, rooms: Floats) -> Floats:
    """A `WithinRooms` for a table, whose sessions it takes in batches, in order of time.

    If a batch would pass a cap, the share of it that fits is counted, and the rest is ranked again
    without that cap's items. With `timed`, a flight counts only in the sessions of its own time.
    """
    order = np.arange(len(table)) if table.times is None else np.argsort(table.times, kind="stable")
    batches = min(BLOCKS, max(1, len(table) // _SHORTEST_BATCH))
    totals = np.zeros(len(meters))
    is_used_up = np.zeros(len(rooms), dtype=bool)
    for sessions in np.array_split(order, batches):
        batch = table.take(sessions)
        share_left = 1.0
        while share_left > 0:
            allowed = _without_items_of(batch, meters.plan, is_used_up, timed)
            of_batch = _unsteered_totals(compile_pages(allowed, meters, timed), meters)
            wanted = of_batch[meters.amount]
            left = np.maximum(0.0, rooms - totals[meters.amount])
            is_spent = (wanted > 0) & ~is_used_up
            fitting = np.divide(left, wanted, out=np.full(len(rooms), np.inf), where=is_spent)
            share = min(share_left, fitting.min())
            totals += share * of_batch
            is_used_up |= fitting <= share
            share_left -= share
    return totals


def _unsteered_totals(traffic: Traffic, meters: Meters) -> Floats:
    unsteered = traffic.ranked_in(ways_of(meters)._replace(steered=()))
    no_prices = np.eye(1, len(meters), OBJECTIVE)[0]
    return np.asarray(unsteered.totals(no_prices).sum(axis=0))


def _without_items_of(table: Table, plan: Plan, caps: Flags, timed: bool) -> Table:
    """The table less the items that count toward the commitments that `caps` marks."""
    session_of = owners(table.starts)
    left_out = np.zeros(table.items, dtype=bool)
    for index in np.flatnonzero(caps).tolist():
        cap = plan.commitments[index]
        matches = flags_of(matching_rows(cap.where, table.attributes, table.items), table.items)
        counts = flags_of(sessions_in(Scope.of(cap), table, timed), len(table))
        left_out |= matches & counts[session_of]
    return table.with_items(~left_out)
