"""The share of the site's sessions that a commitment's `when` lets through, at each time of day."""

from typing import NamedTuple

import numpy as np

from pacerank.arrays import TINY, Floats
from pacerank.pacing.usual_week import BINS
from pacerank.solver.pages import Timetable

_LATELY = 2.0  # bins over which the present share is measured
_LASTS = 12.0  # bins over which it fades into the overall share
_FEW_SESSIONS = 10  # the present share is pulled toward the overall one as if by this many sessions
_UNSEEN_ERROR = 0.35  # the relative error of a share, at a time of day that the sample has not seen


class Audience(NamedTuple):
    """By [commitment, bin], the `shares` and their `errors`. `now` is by commitment."""

    shares: Floats
    errors: Floats
    now: Floats

    def error_of(self, sessions: Floats) -> Floats:
        """The standard deviation of the audience among these sessions, which are by [commitment, bin].

        It has two parts: the error at times of day that were never sampled, and the risk that the
        largest step between two bins comes one bin early.
        """
        steps = np.abs(self.shares - np.roll(self.shares, -1, axis=1))
        unseen = (self.errors * sessions).sum(axis=1)
        timing = (steps * sessions).max(axis=1)
        return np.asarray(np.hypot(unseen, timing))


def audience_of(table: Timetable, now: int) -> Audience:
    """`now` is the present bin. Where the sample has no sessions yet, the present share wears off."""
    traffic = table.sessions.sum(axis=0)
    ahead = (np.arange(BINS) - now) % BINS
    overall = table.counted.sum(axis=1) / traffic.sum()
    behind = -ahead % BINS
    recency = np.exp(-behind / _LATELY)
    prior = traffic.sum() / table.sampled.sum()
    prior *= _FEW_SESSIONS
    lately = (table.counted @ recency + prior * overall) / (traffic @ recency + prior)
    guessed = overall[:, None] + (lately - overall)[:, None] * np.exp(-ahead / _LASTS)
    is_seen = traffic > prior * (ahead == 0)
    shares = np.where(is_seen, table.counted / (traffic + TINY), guessed)
    errors = _UNSEEN_ERROR * shares * (1 - shares) * ~is_seen
    return Audience(shares, errors, np.maximum(shares[:, now], lately))
