"""The sessions still to come in which each commitment counts."""

from functools import cache
from typing import NamedTuple

import numpy as np

from pacerank.arrays import TINY, Floats, Ints
from pacerank.delivery.progress import Progress
from pacerank.pacing.audience import Audience, audience_of
from pacerank.pacing.session_forecast import Forecast
from pacerank.pacing.usual_week import BINS
from pacerank.plan.hours import Hours
from pacerank.plan.meters import Meters
from pacerank.plan.periods import Span
from pacerank.solver.pages import Traffic

_FEWEST_SESSIONS = 0.5  # a row is taken to have at least this many left, to avoid dividing by 0
_CYCLES_IN_DETAIL = 14  # the rest of a longer window is taken to be like its first cycles


class Horizon(NamedTuple):
    """The sessions that each row has left, which are those that its `when` and `hours` let through.

    The last axis of each array is the row, except in the last two, which are the same for all rows.
    """

    sessions: Floats
    audience_error: Floats  # the relative error that `when` adds to `sessions`
    done: Floats  # the share of its window's sessions that have come
    # The time left, in cycles. It is twice the mean wait for the row's sessions, since sessions
    # that are spread evenly over a time come halfway through it on average.
    cycles: Floats
    seconds: Floats  # the time left until its window ends
    share_now: Floats  # the share of the site's sessions that count for it at present
    # [block, row]: how many of the block's sessions would usually count for the row
    exposure: Floats
    sampled: Floats  # [block, 1]: the share of the block's sessions that are in the sample
    ages: Floats  # [block, 1]: the age of each block, in cycles

    @property
    def young(self) -> bool:
        """Whether the sample has yet to see a whole cycle."""
        return bool(self.ages.max() < 1)

    def take(self, rows: Ints) -> "Horizon":
        return Horizon._make([*(array[..., rows] for array in self[:-2]), self.sampled, self.ages])


def horizon_of(
    meters: Meters, commitments: Ints, progress: Progress, forecast: Forecast, sample: Traffic
) -> Horizon:
    """The site's forecast, times the share of sessions that match at each time of day."""
    row_commitments = [meters.commitments[index] for index in commitments.tolist()]
    targeted = np.array([bool(commitment.when) for commitment in row_commitments])
    # The meters that count the sessions of the commitments with a `when`.
    counters, counter_of_row = np.unique(
        np.array(meters.sessions)[commitments[targeted]], return_inverse=True
    )
    # `forecast.shift` turns a time into local time.
    sessions_by_bin = sample.timetable(counters, forecast.cycle, forecast.shift, BINS)
    present_bin = int((forecast.now + forecast.shift) * BINS / forecast.cycle % BINS)
    audience = Audience(
        *(part[counter_of_row] for part in audience_of(sessions_by_bin, present_bin))
    )
    shares = np.ones((len(row_commitments), BINS))
    share_now = np.ones(len(row_commitments))
    errors = np.zeros(len(row_commitments))
    shares[targeted] = audience.shares
    share_now[targeted] = audience.now

    @cache
    def ahead_until(end: float, hours: Hours | None) -> Floats:
        return _ahead(forecast, end, hours)

    ends = np.array([progress.window(commitment).end for commitment in row_commitments])
    ahead = np.array(
        [
            ahead_until(end, commitment.hours)
            for end, commitment in zip(ends.tolist(), row_commitments)
        ]
    )
    coming = ahead[:, 0] * shares
    waits = (ahead[:, 1] * shares).sum(axis=1)
    sessions = np.maximum(_FEWEST_SESSIONS, coming.sum(axis=1))
    so_far = np.array([progress.count(commitment).sessions for commitment in row_commitments])
    in_block = sessions_by_bin.sessions.sum(axis=1, keepdims=True) + TINY
    errors[targeted] = audience.error_of(ahead[targeted, 0])
    return Horizon(
        sessions=sessions,
        audience_error=np.minimum(1.0, errors / sessions),
        done=so_far / (so_far + sessions),
        cycles=np.maximum(2 * waits / sessions / forecast.cycle, 1e-6),
        seconds=ends - forecast.now,
        share_now=share_now
        * [commitment.counts_at(forecast.now) for commitment in row_commitments],
        exposure=sessions_by_bin.sessions @ shares.T,
        sampled=sessions_by_bin.sampled[:, None] / in_block,
        ages=np.maximum(0.0, forecast.now - sample.block_times())[:, None] / forecast.cycle,
    )


def _ahead(forecast: Forecast, end: float, hours: Hours | None) -> Floats:
    """The site's sessions from now until `end` that are within `hours`, by bin of the cycle.

    The first array of the result counts them, and the second adds up the seconds until each comes.
    """
    now = forecast.now
    width = forecast.cycle / BINS
    detailed_until = min(end, now + _CYCLES_IN_DETAIL * forecast.cycle)
    bin_edges = np.arange(now - (now + forecast.shift) % width + width, detailed_until, width)
    edges = np.unique(
        [
            now,
            *bin_edges,
            *(hours.edges(Span(now, detailed_until)) if hours else ()),
            detailed_until,
        ]
    )
    expected = forecast.sessions(np.append(edges, end))
    middles = (edges[1:] + edges[:-1]) / 2
    sessions = np.diff(expected[:-1])
    sessions *= expected[-1] / (expected[-2] + TINY) * (hours.hold(middles) if hours else 1.0)
    bin_numbers = ((middles + forecast.shift) // width % BINS).astype(int)
    waits = sessions * (middles - now) * (end - now) / (detailed_until - now)
    return np.array([np.bincount(bin_numbers, amounts, BINS) for amounts in (sessions, waits)])
