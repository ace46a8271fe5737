"""Events come late. So a showing counts only as far as its events should have come by now."""

import numpy as np
from msgspec import Struct, field

from pacerank.arrays import Floats
from pacerank.learning.sums import PREDICTED, PREDICTED_WEIGHT, WEIGHT, Rows

_DELAYS = np.append(0.0, 2.0 ** np.arange(-1, 18, 0.5))  # seconds, up to two days
_MEMORY = 5_000.0  # the histogram of delays remembers about this many events
_NEARLY_ALL = 0.98  # once this share of its events should have come, a showing counts in full
_FINENESS = 0.15  # showings whose ages differ by less than this share are merged


class _Waiting(Struct, array_like=True):
    """Showings from about one `time`, of which the share `due` has been counted."""

    time: float
    rows: Rows
    due: float = 0.0


class Arrivals(Struct):
    """The showings that wait for their events, and how late events come.

    `delays[n]` counts the recent events whose delay after their page was between `_DELAYS[n]` and
    `_DELAYS[n + 1]`.
    """

    waiting: list[_Waiting] = []
    delays: Floats = field(default_factory=lambda: np.zeros(len(_DELAYS) - 1))

    def add(self, time: float, shown: Rows, now: float) -> None:
        """Add the showings of one batch.

        Batches of about the same age are merged, so that few are kept however long the wait.
        """
        arrived = [_Waiting(time, shown)] if len(shown.keys) else []
        kept: list[_Waiting] = []
        for waiting in self.waiting + arrived:
            if kept and abs(waiting.time - kept[-1].time) <= _FINENESS * (now - waiting.time):
                kept[-1] = _joined(kept[-1], waiting)
            else:
                kept.append(waiting)
        self.waiting = kept

    def rescale(self, share: float) -> None:
        """Multiply the exposure of the waiting showings by `share`, and leave their count as it is."""
        for waiting in self.waiting:
            waiting.rows.columns[:, WEIGHT:] *= share

    def drop_predictions(self) -> None:
        """Treat the showings that wait as if they had had no prediction."""
        for waiting in self.waiting:
            waiting.rows.columns[:, PREDICTED_WEIGHT:] = 0

    def note(self, delays: Floats, events: Floats) -> None:
        """Add to the histogram from which the delay curve F of equation 4 is read."""
        self.delays *= _MEMORY / max(_MEMORY, self.delays.sum())
        bins = np.searchsorted(_DELAYS, delays, "right").clip(1, len(self.delays)) - 1
        self.delays += np.bincount(bins, events, len(self.delays))

    def delay(self, share: float) -> float:
        """The seconds within which this share of events come."""
        return float(np.interp(share, self._shares(), _DELAYS)) if self.delays.any() else 0.0

    def share_within(self, seconds: Floats | float) -> Floats:
        """The delay curve F of equation 4: the share of events that come so soon after their page."""
        if not self.delays.any():
            return np.ones(np.shape(seconds))
        shares = np.interp(seconds, _DELAYS, self._shares())
        return np.where(shares >= _NEARLY_ALL, 1.0, shares)

    def due(self, now: float) -> Rows:
        """Equation 4: the showings that have come due since the last `release`.

        They come due in parts. If a fifth more of a batch's events should have come since then,
        this has a fifth of each of its sums.
        """
        parts = [
            _part(waiting.rows, self._due_at(waiting, now) - waiting.due)
            for waiting in self.waiting
        ]
        return Rows.joined([Rows.none(PREDICTED + 1), *parts])

    def release(self, now: float) -> None:
        """Note that what `due` returns has been counted, and drop the showings that are wholly due."""
        for waiting in self.waiting:
            waiting.due = self._due_at(waiting, now)
        self.waiting = [waiting for waiting in self.waiting if waiting.due < 1]

    def pending(self) -> Rows:
        """The showings whose events are still on their way."""
        parts = [_part(waiting.rows, 1 - waiting.due) for waiting in self.waiting]
        return Rows.joined([Rows.none(PREDICTED + 1), *parts])

    def _due_at(self, waiting: _Waiting, now: float) -> float:
        return max(waiting.due, float(self.share_within(now - waiting.time)))

    def _shares(self) -> Floats:
        return np.asarray(np.append(0.0, np.cumsum(self.delays)) / self.delays.sum())


def _joined(older: _Waiting, newer: _Waiting) -> _Waiting:
    """Merge two batches into one that has as much left to come due as both together."""
    due = min(older.due, newer.due)
    parts = [_part(waiting.rows, (1 - waiting.due) / (1 - due)) for waiting in (older, newer)]
    return _Waiting(older.time, Rows.joined(parts).summed(), due)


def _part(rows: Rows, share: float) -> Rows:
    return Rows(rows.keys, rows.columns * share)
