"""How observed events compare with the predictions served, and how late they come."""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

# The mean delays tried, in periods. The first is no delay at all.
_DELAYS = np.array([1e-9, *2.0 ** np.arange(-9, -1)])
_MEMORY = 2.0  # periods
_PRIOR_EVENTS = 8.0


def _zeros() -> list[float]:
    return [0.0] * len(_DELAYS)


class Estimate(NamedTuple):
    ratio: float  # observed ÷ predicted
    error: float  # the ratio's relative standard deviation
    event: float  # the size of one event: the variance of a sum of events ÷ the sum
    delay: float  # the mean, in periods
    pending: float  # observed units that are on their way


class Calibration(Struct):
    """Events are taken to be predictions, times a ratio, after an exponential delay.

    For each delay tried it keeps the predictions not yet due, those that have come due, and the
    Poisson log-likelihood of the events. All but the first fade with age.
    """

    predicted: float = 0.0
    observed: float = 0.0
    squares: float = 0.0
    events: float = 0.0
    event_squares: float = 0.0
    pending: list[float] = field(default_factory=_zeros)
    due: list[float] = field(default_factory=_zeros)
    likelihood: list[float] = field(default_factory=_zeros)

    def observe(self, periods: float, predicted: float, observed: float, squares: float) -> None:
        """Take in the ledger's running sums, `periods` after the last call."""
        served, events = max(0.0, predicted - self.predicted), max(0.0, observed - self.observed)
        event_squares = max(0.0, squares - self.squares)
        self.predicted, self.observed, self.squares = predicted, observed, squares
        steps = max(periods, 1e-12) / _DELAYS
        waiting = np.array(self.pending)
        pending = waiting * np.exp(-steps) - served * np.expm1(-steps) / steps
        due = np.maximum(0.0, waiting + served - pending)
        fade = math.exp(-periods / _MEMORY)
        self.pending = pending.tolist()
        self.due = (fade * np.array(self.due) + due).tolist()
        self.events = fade * self.events + events
        self.event_squares = fade * self.event_squares + event_squares
        fit = np.log(due + 0.01 * due.max()) if due.max() > 0 else 0.0
        self.likelihood = (fade * np.array(self.likelihood) + events * fit).tolist()

    def estimate(self, entry: float) -> Estimate:
        """`entry` is a typical prediction, which stands in for an event's size until one comes."""
        event = (
            self.event_squares / self.events if self.event_squares and self.events else 10 * entry
        )
        due = np.maximum(self.due, 1e-300)
        fit = (np.array(self.likelihood) - self.events * np.log(due)) / event
        fit[0] += 2  # a delay has to earn its place
        best = int(np.argmax(fit))
        prior = _PRIOR_EVENTS * event
        ratio = (self.events + prior) / (due[best] + prior)
        error = math.sqrt(event / (self.events + prior))
        return Estimate(ratio, error, event, _DELAYS[best], ratio * self.pending[best])
