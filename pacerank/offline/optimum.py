"""The hindsight optimum of a whole timeline: every period and flight in one program."""

from typing import NamedTuple

import numpy as np

from pacerank.arrays import Floats
from pacerank.offline.timeline import Timeline, Window
from pacerank.solver.ceilings import stated_ceilings
from pacerank.solver.cost_limit import solve_plan
from pacerank.solver.hindsight import CEILING, default_gap
from pacerank.solver.program import Program, Rows, Segment, sizes_of
from pacerank.solver.reach import idle_rows

_BLOCKS = 128


class Best(NamedTuple):
    totals: Floats  # [stretch, meter]
    prices: Floats  # [stretch, commitment]


def hindsight(timeline: Timeline) -> Best:
    """Solve for the best prices in hindsight. Periods are solved apart, unless a flight spans them."""
    all_rows = Rows.of(timeline.meters)
    units = sizes_of(all_rows, timeline.pages).unit
    totals = np.zeros((len(timeline.stretches), all_rows.meters))
    prices = np.zeros((len(timeline.stretches), len(timeline.plan.commitments)))
    for stretches, windows in _groups(timeline):
        pairs = [
            (row, w) for w in windows for row in np.flatnonzero(all_rows.commitment == w.commitment)
        ]
        origin = np.array([row for row, _ in pairs], dtype=int)
        rows = all_rows.take(origin)
        segments = []
        for number in stretches:
            _, first, last, _ = timeline.stretches[number]
            pages = timeline.pages.take(np.arange(first, last))
            active = np.array([number in window.stretches for _, window in pairs], dtype=float)
            segments.append(Segment(pages.in_blocks(_BLOCKS // len(stretches)), 1.0, active))
        stated = stated_ceilings(rows, timeline.plan)
        ceilings = np.where(np.isnan(stated), CEILING * units[origin], stated)
        ceilings *= ~idle_rows(rows, timeline.plan)
        program = Program(rows, segments, rows.need, ceilings, units[origin])
        gap = max(1e-7, default_gap(len(rows), program.sessions))
        _, optimum = solve_plan(program, timeline.plan, gap)
        blocks = np.cumsum([len(segment.traffic.block_times()) for segment in segments])
        for number, segment, part in zip(stretches, segments, np.split(optimum.totals, blocks)):
            totals[number] = part.sum(axis=0) * timeline.stretches[number].flying
            prices[number] = rows.prices(optimum.duals * segment.active, prices.shape[1])
    return Best(totals, prices)


def _groups(timeline: Timeline) -> list[tuple[range, list[Window]]]:
    """Split the stretches into runs that no window crosses, each with its windows."""
    tied = {number for window in timeline.windows for number in window.stretches[1:]}
    edges = [n for n in range(len(timeline.stretches) + 1) if n not in tied]
    groups: dict[int, tuple[range, list[Window]]] = {
        first: (range(first, last), []) for first, last in zip(edges, edges[1:])
    }
    for window in timeline.windows:
        groups[edges[np.searchsorted(edges, window.stretches[0], "right") - 1]][1].append(window)
    return list(groups.values())
