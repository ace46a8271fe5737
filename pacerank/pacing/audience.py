"""The share of the site's sessions that a commitment's `when` lets through, at each time of day."""

from typing import NamedTuple

import numpy as np

from pacerank.arrays import TINY, Floats
from pacerank.pacing.usual_week import BINS
from pacerank.solver.pages import Timetable

_RECENT_BINS = 2.0  # the present share is measured over about this many past bins
_FADING_BINS = 12.0  # the present share fades into the overall share over about this many bins
_FEW_SESSIONS = 10  # the present share is pulled toward the overall one as if by this many sessions
_UNSEEN_ERROR = 0.35  # the relative error of a share, at a time of day that the sample has not seen


class Audience(NamedTuple):
    """The share of sessions that pass each commitment's `when`.

    `shares` and their standard `errors` are by [commitment, bin]. `now` is each commitment's share
    at present.
    """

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
    """Measure the shares on the sample. `now` is the number of the present bin.

    A bin in which the sample has no sessions gets a guess, which moves from the recent share to the
    overall share the further ahead the bin is.

    `table` counts the sampled sessions in each bin: all of them, and those that pass each `when`.
    """
    traffic = table.sessions.sum(axis=0)
    bins_ahead = (np.arange(BINS) - now) % BINS
    overall = table.counted.sum(axis=1) / traffic.sum()
    bins_behind = -bins_ahead % BINS
    recency = np.exp(-bins_behind / _RECENT_BINS)
    # The weight of `_FEW_SESSIONS` typical sessions of the sample.
    prior = traffic.sum() / table.sampled.sum()
    prior *= _FEW_SESSIONS
    recent = (table.counted @ recency + prior * overall) / (traffic @ recency + prior)
    guessed = overall[:, None] + (recent - overall)[:, None] * np.exp(-bins_ahead / _FADING_BINS)
    # The present bin has only begun, so it needs more than a few sessions to count as seen.
    is_seen = traffic > prior * (bins_ahead == 0)
    shares = np.where(is_seen, table.counted / (traffic + TINY), guessed)
    errors = _UNSEEN_ERROR * shares * (1 - shares) * ~is_seen
    return Audience(shares, errors, np.maximum(shares[:, now], recent))
