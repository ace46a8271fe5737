"""How observed events compare with the predictions served, and how late they come."""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from pacerank.arrays import TINY, Floats

# The mean delays tried, in periods. The first is no delay at all.
_DELAYS = np.array([1e-9, *2.0 ** np.arange(-9, -1)])
_SHORTEST_STEP = 1e-6  # periods; long enough for the events with no delay to come due
_MEMORY = 2.0  # periods over which old evidence fades
_STRAYS = 0.01  # the share of events that may come at any time, whatever the delay
_PRIOR_EVENTS = 8.0  # the prior of a ratio of 1 weighs as much as this many events
# A feed is silent once this many events were expected and none came. That happens by chance with
# the probability exp(−12), or 1 time in 160,000.
_SILENT_AFTER = 12.0
# Once a silent feed has resumed, its late events are waited for until this many new ones have come
# due.
_PATIENCE = 20.0


def _zeros() -> list[float]:
    return [0.0] * len(_DELAYS)


def _with_strays(due: Floats) -> Floats:
    """Add a little to what is due under every delay, so that one stray event rules no delay out."""
    return np.asarray(due + _STRAYS * due.max())


class Estimate(NamedTuple):
    """What a `Calibration` says of a commitment's events."""

    ratio: float  # observed events for each one predicted
    error: float  # the ratio's relative standard deviation
    event: float  # the size of one event: the variance of a sum of events ÷ the sum
    delay: float  # the mean delay of an event, in periods
    pending: float  # the amount of the events that are still on their way
    silent: bool  # whether the feed seems broken
    unheard: float  # the amount of the events that a silent feed has probably withheld
    due: float  # the recent predictions whose events have had time to come

    def assumed(self, predicted: float, observed: float) -> float:
        """The part of `unheard` that belongs to a window with these sums."""
        return max(0.0, min(self.unheard, self.ratio * predicted - observed - self.pending))


class Calibration(Struct):
    """A running fit of one commitment's events to its predictions.

    Events are taken to be predictions, times a ratio, after an exponential delay. Each list has an
    entry for each delay in `_DELAYS`: the predictions that are not yet due (`pending`), those that
    have come `due`, and the Poisson log-`likelihood` of the events. The last two fade with age, as
    do `events` and `event_squares`. `predicted`, `observed` and `squares` are the ledger's running
    sums as they were last read: of the predictions, of the events' values, and of their squares.
    """

    predicted: float = 0.0
    observed: float = 0.0
    squares: float = 0.0
    events: float = 0.0
    event_squares: float = 0.0
    pending: list[float] = field(default_factory=_zeros)
    due: list[float] = field(default_factory=_zeros)
    likelihood: list[float] = field(default_factory=_zeros)
    gap: list[float] = field(default_factory=_zeros)  # predictions come due since the last event
    resumed: float = 0.0  # predictions come due since a silent feed resumed
    entry: float = 0.0  # a typical prediction
    corrected: bool = False  # whether the predictions are learned ones

    def of_predictions(self, corrected: bool) -> "Calibration":
        """This calibration, or a new one if learning has been turned on or off.

        Learning removes a bias from the predictions, and the old ratio would remove it a second
        time.
        """
        if corrected == self.corrected:
            return self
        return Calibration(self.predicted, self.observed, self.squares, corrected=corrected)

    def observe(
        self,
        periods: float,
        predicted: float,
        observed: float,
        squares: float,
        memory: float = _MEMORY,
    ) -> None:
        """Take in the ledger's running sums, `periods` after the last call. `memory` is in periods."""
        served = max(0.0, predicted - self.predicted)
        events = max(0.0, observed - self.observed)
        event_squares = max(0.0, squares - self.squares)
        self.predicted = predicted
        self.observed = observed
        self.squares = squares
        steps = max(periods, _SHORTEST_STEP) / _DELAYS
        waiting = np.array(self.pending)
        # `steps` is the time passed, in mean delays. Of the predictions that waited, the share
        # exp(−steps) is still not due. Of those served evenly since, it is (1 − exp(−steps)) /
        # steps.
        pending = waiting * np.exp(-steps) - served * np.expm1(-steps) / steps
        due = np.maximum(0.0, waiting + served - pending)
        fade = math.exp(-periods / memory)
        self.pending = pending.tolist()
        silent = self.estimate(self.entry).silent if self.entry else False
        fade = 1.0 if silent else fade  # during a silence the last known ratio stands
        if not events:
            self.gap = (np.array(self.gap) + due).tolist()
            self.due = (fade * np.array(self.due)).tolist()
            self.events = fade * self.events
            self.event_squares *= fade
            self.likelihood = (fade * np.array(self.likelihood)).tolist()
            return
        due = due + self._close_gap(events, due, silent)
        self.due = (fade * np.array(self.due) + due).tolist()
        self.events = fade * self.events + events
        self.event_squares = fade * self.event_squares + event_squares
        fit = np.log(_with_strays(due)) if due.max() > 0 else 0.0
        self.likelihood = (fade * np.array(self.likelihood) + events * fit).tolist()

    def estimate(self, entry: float) -> Estimate:
        """The best fit so far. `entry` is a typical prediction, from which the size of an event is
        guessed until one comes.
        """
        entry = self.entry = float(entry)
        # Until an event comes, a typical prediction is taken for a one in ten chance of an event.
        event_size = (
            self.event_squares / self.events if self.event_squares and self.events else 10 * entry
        )
        due = np.maximum(self.due, TINY)
        fit = (np.array(self.likelihood) - self.events * np.log(_with_strays(due))) / event_size
        fit[0] += 2  # a delay must fit clearly better than none, in log-likelihood
        best = int(np.argmax(fit))
        prior = _PRIOR_EVENTS * event_size
        ratio = (self.events + prior) / (float(due[best]) + prior)
        silent = ratio * self.gap[best] > _SILENT_AFTER * event_size
        if not silent:
            ratio = (self.events + prior) / (float(due[best]) + self.gap[best] + prior)
        error = math.sqrt(event_size / (self.events + prior))
        pending = ratio * self.pending[best]
        unheard = ratio * self.gap[best] * silent
        delay = float(_DELAYS[best])
        return Estimate(ratio, error, event_size, delay, pending, silent, unheard, float(due[best]))

    def _close_gap(self, events: float, due: Floats, silent: bool) -> Floats:
        """Take from `gap` the predictions that these new events account for, and return them.

        Usually that is the whole gap. After a silence, only the events beyond those now due are
        late ones from the gap. If few of those come, the rest were lost. They are then no longer
        assumed to have happened, and do not lower the ratio.
        """
        gap = np.array(self.gap)
        self.gap = _zeros()
        if not silent:
            self.resumed = 0.0
            return gap
        self.gap = gap.tolist()
        estimate = self.estimate(self.entry)
        late = max(0.0, events - estimate.ratio * due.max())
        share_recovered = min(1.0, late / estimate.unheard)
        self.resumed += float(due.max())
        established = self.events > _PRIOR_EVENTS * estimate.event
        if share_recovered > 0.5 or not established:
            self.gap = _zeros()
            self.resumed = 0.0
            return gap
        self.gap = (gap * (1 - share_recovered)).tolist()
        if estimate.ratio * self.resumed > _PATIENCE * estimate.event:
            self.gap = _zeros()
            self.resumed = 0.0
        return np.asarray(gap * share_recovered)
