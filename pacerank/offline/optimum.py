"""The hindsight optimum of a whole timeline: every period and flight in one program."""

from functools import partial
from typing import NamedTuple

import numpy as np

from pacerank.arrays import Floats
from pacerank.offline.timeline import Timeline, Window
from pacerank.solver.ceilings import stated_ceilings
from pacerank.solver.cost_limit import solve_plan
from pacerank.solver.hindsight import CEILING, default_gap
from pacerank.solver.program import Program, Rows, Segment, sizes_of
from pacerank.solver.reach import idle_rows
from pacerank.solver.unsteered import held_to_rooms, table_within_rooms

_BLOCKS = 128  # how many groups of sessions the solver sums separately, shared among the stretches


class Best(NamedTuple):
    """What the hindsight optimum delivers, and at what prices."""

    totals: Floats  # [stretch, meter]
    prices: Floats  # [stretch, commitment]


def hindsight(timeline: Timeline) -> Best:
    """Solve for the best prices in hindsight. Periods are solved apart, unless a flight spans them."""
    all_rows = Rows.of(timeline.meters)
    units = sizes_of(all_rows, timeline.pages).unit
    totals = np.zeros((len(timeline.stretches), all_rows.meters))
    prices = np.zeros((len(timeline.stretches), len(timeline.plan.commitments)))
    fixed = np.zeros_like(totals)  # what is yielded by the pages that prices do not move
    for stretches, windows in _groups(timeline):
        # The program has a row for each bound in each window, which is one period or flight of it.
        pairs = [
            (row, window)
            for window in windows
            for row in np.flatnonzero(all_rows.commitment == window.commitment)
        ]
        origin = np.array([row for row, _ in pairs], dtype=int)
        rows = all_rows.take(origin)
        segments = []
        for number in stretches:
            _, first, last, _ = timeline.stretches[number]
            pages = timeline.pages.take(np.arange(first, last))
            active = np.array([number in window.stretches for _, window in pairs], dtype=float)
            segment = Segment(pages.in_blocks(_BLOCKS // len(stretches)), 1.0, active)
            rooms = _rooms_in(timeline, number, windows, fixed)
            within_rooms = partial(_stretch_within_rooms, timeline, number)
            segment = held_to_rooms(segment, timeline.meters, rooms, within_rooms)
            if segment.fixed is not None:
                fixed[number] = segment.fixed
            segments.append(segment)
        stated = stated_ceilings(rows, timeline.plan)
        ceilings = np.where(np.isnan(stated), CEILING * units[origin], stated)
        ceilings *= ~idle_rows(rows, timeline.plan)
        program = Program(rows, segments, rows.need, ceilings, units[origin])
        gap = max(1e-7, default_gap(len(rows), program.sessions))
        _, optimum = solve_plan(program, timeline.plan, gap)
        blocks = np.cumsum([len(segment.traffic.block_times()) for segment in segments])
        for number, segment, part in zip(stretches, segments, np.split(optimum.totals, blocks)):
            # `flying` is 0 for the meters whose flight or hours are off in the stretch.
            totals[number] = part.sum(axis=0) * timeline.stretches[number].flying
            prices[number] = rows.prices(optimum.duals * segment.active, prices.shape[1])
    return Best(totals, prices)


def _rooms_in(timeline: Timeline, stretch: int, windows: list[Window], fixed: Floats) -> Floats:
    """The room of each hard cap: what the unsteered pages of earlier stretches have left of it."""
    rooms = np.full(len(timeline.plan.commitments), np.inf)
    for index, _, stretches in windows:
        cap = timeline.plan.commitments[index]
        if cap.hard and cap.at_most is not None and stretch in stretches:
            rooms[index] = cap.at_most - fixed[stretches, timeline.meters.amount[index]].sum()
    return rooms


def _stretch_within_rooms(timeline: Timeline, stretch: int, rooms: Floats) -> Floats:
    """What a stretch's unsteered pages yield, by meter, if no hard cap may pass its room."""
    _, first, last, _ = timeline.stretches[stretch]
    table = timeline.as_learned().take(timeline.order[first:last])
    return table_within_rooms(table, timeline.meters, True, rooms)


def _groups(timeline: Timeline) -> list[tuple[range, list[Window]]]:
    """Split the stretches into runs that no window crosses, each with its windows."""
    tied = {number for window in timeline.windows for number in window.stretches[1:]}
    edges = [index for index in range(len(timeline.stretches) + 1) if index not in tied]
    groups: dict[int, tuple[range, list[Window]]] = {
        first: (range(first, last), []) for first, last in zip(edges, edges[1:])
    }
    for window in timeline.windows:
        groups[edges[np.searchsorted(edges, window.stretches[0], "right") - 1]][1].append(window)
    return list(groups.values())
