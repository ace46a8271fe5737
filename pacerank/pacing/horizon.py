"""The time ahead, cut where a period or flight starts or ends, with the sessions expected in it."""

from dataclasses import dataclass

import numpy as np

from pacerank.arrays import Flags, Floats, Ints
from pacerank.delivery.progress import Progress
from pacerank.pacing.session_forecast import Forecast
from pacerank.plan.plan import Plan
from pacerank.solver.program import Rows

_MOST_SEGMENTS = 5
_FEWEST_SESSIONS = 0.5


@dataclass(frozen=True)
class Horizon:
    """The rows that bear on today's prices.

    Those `on` are in force now. The others are flights to come, and the plan's later periods while
    a flight lasts: they show a flight what competition is ahead.
    """

    rows: Rows
    origin: Ints  # by row: its place among the plan's rows
    on: Flags
    periods: Floats  # by row: how many times its bound is owed
    seconds: Floats  # by row: until it ends
    sessions: Floats  # by row: expected while it is on
    active: Floats  # [segment, row]
    segment_sessions: Floats
    segment_seconds: Floats  # from now to the segment's end

    @property
    def covered(self) -> Floats:
        """By row, the sessions in the segments that have it on."""
        return self.segment_sessions @ self.active


def horizon_of(
    plan: Plan, every: Rows, now: float, progress: Progress, forecast: Forecast
) -> Horizon:
    windows = np.array([progress.window(each) for each in plan.commitments]).reshape(-1, 2)
    starts, ends = windows[every.commitment].T
    end = ends[(starts <= now) & (now < ends)].max(initial=progress.span.end)
    kept = np.flatnonzero((now < ends) & (starts < end))
    recurring = np.array([not plan.commitments[index].flight for index in every.commitment], bool)
    again = np.flatnonzero(recurring & (end > progress.span.end))
    starts = np.append(np.maximum(now, starts[kept]), np.full(len(again), progress.span.end))
    ends = np.append(ends[kept], np.full(len(again), end))
    later = (end - progress.span.end) / progress.span.seconds

    edges = np.unique(np.clip([now, end, *starts, *ends], now, end))
    if len(edges) > _MOST_SEGMENTS + 1:
        spread = np.geomspace(1, len(edges) - 1, _MOST_SEGMENTS).round().astype(int)
        edges = edges[np.unique([0, *spread])]
    middles = (edges[1:, None] + edges[:-1, None]) / 2
    return Horizon(
        rows=every.take(np.append(kept, again)),
        origin=np.append(kept, again),
        on=starts <= now,
        periods=np.append(np.ones(len(kept)), np.full(len(again), later)),
        seconds=ends - now,
        sessions=np.maximum(_FEWEST_SESSIONS, forecast.sessions(ends) - forecast.sessions(starts)),
        active=((starts <= middles) & (middles < ends)).astype(float),
        segment_sessions=np.maximum(_FEWEST_SESSIONS, np.diff(forecast.sessions(edges))),
        segment_seconds=edges[1:] - now,
    )


def block_weights(ages: Floats, sessions: Floats, seconds: float) -> Floats:
    """How much each block of the sample says about one session in the next `seconds`.

    The past counts about as far back as the forecast looks ahead, with a heavy tail. So early in a
    period a drought is one episode among many, and near the end it is all that matters.
    """
    ages = np.maximum(0.0, ages - ages[sessions > 0].min())
    fewest = np.sort(ages[sessions > 0])[:4][-1]
    memory = max(0.3 * seconds, fewest, 1e-9)
    weights = (1 + ages / memory) ** -2.0
    return np.asarray(weights / (weights @ sessions))
