"""The sessions that prices are solved on: all of the recent ones, and ever fewer of the old."""

import numpy as np

from pacerank.arrays import Floats, Ints
from pacerank.pacing.rarity import Rarity
from pacerank.solver.pages import Pages

_SLACK = 1.2  # thinning waits until the sample is this much too large
_ABSURD = 1_000.0  # a signal is absurd if it is this many times the 90th percentile of its meter
_LONGEST_STREAK = 30  # after more absurd sessions than this in a row, they are taken to be normal


class Sample:
    """A priority sample (Duffield, Lund and Thorup), in order of time.

    A session's chance to stay falls with its age. It is higher if the session has items of a
    commitment whose items are on few pages. Its weight changes to match, so the weights always
    add up to about the traffic that the sample stands for. `ids` are the caller's numbers for the
    sessions.
    """

    def __init__(self, size: int, period: float, rng: np.random.Generator) -> None:
        self.size = size
        self.pages: Pages | None = None
        self.ids: Ints = np.empty(0, dtype=np.int64)
        # By meter, the 90th percentile of the largest value that each session has for it.
        self.large: Floats = np.empty(0)
        self._streak = 0
        self._horizon = period / 4  # the age at which a session's priority has halved
        self._rng = rng
        # Each session's first weight over a uniform random number: its priority before ageing.
        self._keys: Floats = np.empty(0)

    def __len__(self) -> int:
        return len(self.ids)

    def add(self, batch: Pages, ids: Ints) -> None:
        if not len(batch):
            return
        keys = batch.arrays.weights / (1 - self._rng.random(len(batch)))
        self.pages = batch if self.pages is None else Pages.joined([self.pages, batch])
        self.ids = np.append(self.ids, ids)
        self._keys = np.append(self._keys, keys)
        # Workers flush in turn, so times arrive a little out of order. That does no harm, so the
        # sessions are sorted only if one is late by over a hundredth of a period.
        times = self.pages.times
        if (np.maximum.accumulate(times) - times).max() > self._horizon / 25:
            self._keep(np.argsort(times, kind="stable"))

    def recompile(self, every: Pages) -> None:
        """Replace the sessions with the same ones as compiled anew, keeping their weights.

        The session with the id n is number n in `every`.
        """
        if self.pages is not None:
            self.pages = every.take(self.ids).weighted(self.pages.arrays.weights)

    def thin(self, now: float, size: int | None = None) -> Ints:
        """Cut the sample to its size if it has outgrown it. Returns the ids dropped."""
        if self.pages is None or len(self) <= (size or self.size * _SLACK):
            return self.ids[:0]
        ages = np.maximum(0.0, now - self.pages.times)
        recency = Rarity(self.pages).by_session() / (ages + self._horizon)
        priority = self._keys * recency
        threshold = np.sort(priority)[-1 - (size or self.size)]
        self.pages = self.pages.weighted(np.maximum(self.pages.arrays.weights, threshold / recency))
        return self._keep(np.flatnonzero(priority > threshold))

    def drop_absurd(self, newest: int) -> Ints:
        """Drop the sessions with a signal far beyond all others, and return their ids.

        `newest` is how many sessions were just added. If mostly absurd ones arrive for a while, the
        signal's unit has changed, and the old sessions are dropped instead.
        """
        if self.pages is None:
            return self.ids[:0]
        peaks, self.large = self.pages.peaks()
        absurd = (peaks > _ABSURD * self.large).any(axis=1)
        self._streak = self._streak + newest if absurd.sum() > newest / 2 else 0
        if self._streak > _LONGEST_STREAK:
            self._streak = 0
            self.large = np.empty(0)
            absurd = ~absurd
        return self._keep(np.flatnonzero(~absurd)) if absurd.any() else self.ids[:0]

    def _keep(self, kept: Ints) -> Ints:
        assert self.pages is not None
        dropped = np.delete(self.ids, kept)
        self.pages = self.pages.take(kept)
        self.ids = self.ids[kept]
        self._keys = self._keys[kept]
        return dropped
