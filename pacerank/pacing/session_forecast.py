"""Forecast the sessions left in a period, from the shape of past days and weeks."""

import math
from datetime import datetime
from functools import cached_property

import numpy as np
from msgspec import Struct

from pacerank.arrays import Floats
from pacerank.delivery.progress import Progress
from pacerank.pacing.first_day_shape import likely_shape, reconcile
from pacerank.plan.periods import DAY, HOUR
from pacerank.plan.plan import Plan

BINS = 48
_CYCLES_KEPT = 28
_LOOP_SECONDS = 0.3  # from a session to the ledger to new prices; it tells on short periods
_A_SATURDAY = 2  # days from the epoch


class History(Struct):
    """Sessions, and the seconds for which they were counted, in each bin of each past cycle.

    A cycle is the local day, or the period if that is shorter than an hour.
    """

    cycle: float = DAY
    counts: dict[int, list[float]] = {}
    watched: dict[int, list[float]] = {}


class SessionForecaster:
    def __init__(self, plan: Plan, history: History) -> None:
        self._plan = plan
        self.cycle = plan.calendar.seconds if plan.calendar.seconds < HOUR else DAY
        if history.cycle != self.cycle:
            history.cycle, history.counts, history.watched = self.cycle, {}, {}
        self.history = history
        self._week: tuple[int, Floats | None] | None = None

    def position(self, time: float) -> float:
        """A time in bins since the epoch, on the local clock."""
        offset = datetime.fromtimestamp(time, self._plan.calendar.zone).utcoffset()
        local = time + offset.total_seconds() if offset and self.cycle == DAY else time
        return local * BINS / self.cycle

    def observe(self, start: float, end: float, sessions: float) -> None:
        """Record that `sessions` came, evenly, between two times."""
        history, width = self.history, self.cycle / BINS
        last = self.position(end - 1e-6) + 1e-6 / width
        length = max(end - start, 1e-3) / width
        first = last - min(length, BINS * _CYCLES_KEPT)
        for index in range(math.floor(first), math.ceil(last)):
            part = min(last, index + 1) - max(first, index)
            cycle, place = divmod(index, BINS)
            history.counts.setdefault(cycle, [0.0] * BINS)[place] += sessions * part / length
            history.watched.setdefault(cycle, [0.0] * BINS)[place] += part * width
        for cycle in [c for c in history.counts if c < last // BINS - _CYCLES_KEPT]:
            del history.counts[cycle], history.watched[cycle]

    def forecast(self, now: float, progress: Progress) -> "Forecast":
        cycle = int(self.position(now) // BINS)
        if self._week is None or self._week[0] != cycle:
            self._week = (cycle, self._usual_week(cycle))
        return Forecast(self, self._week[1], now, progress, self._plan)

    def knows_a_cycle(self, now: float) -> bool:
        return self._usual_week(int(self.position(now) // BINS)) is not None

    def _usual_week(self, today: int) -> Floats | None:
        """Sessions a second in each bin of this cycle and the next six; None with no history."""
        past = np.array(
            [c for c, counts in self.history.counts.items() if c < today and any(counts)]
        )
        counts = np.array([self.history.counts[cycle] for cycle in past])
        watched = np.array([self.history.watched[cycle] for cycle in past])
        if watched.sum() < self.cycle / 2:
            return None
        week = []
        for cycle in range(today, today + 7):
            likeness = np.ones(len(past))
            if self.cycle == DAY:
                weekend = (past - _A_SATURDAY) % 7 < 2
                likeness = np.where(weekend == ((cycle - _A_SATURDAY) % 7 < 2), 1.0, 0.02)
                likeness *= np.where((cycle - past) % 7 == 0, 5.0, 1.0)
            recency = 0.8 ** (past.max() - past)
            shape = np.ones(BINS)
            for _ in range(3):  # a cycle watched in part needs the shape to give its level
                levels = counts.sum(axis=1) / (watched @ shape)
                weights = recency * np.sqrt(likeness)
                seen, usual = _smooth(weights @ counts), _smooth((weights * levels) @ watched)
                shape = (seen + 0.2) / (usual + 0.2)
            weights = recency * likeness * watched.sum(axis=1)
            week.append(shape * np.average(levels, weights=weights))
        return np.concatenate(week)


class Forecast:
    """The usual traffic, scaled by how the last hours compare with it."""

    def __init__(
        self,
        forecaster: SessionForecaster,
        week: Floats | None,
        now: float,
        progress: Progress,
        plan: Plan,
    ) -> None:
        self._now, self._progress, self._plan = now, progress, plan
        self._cycle = forecaster.cycle
        self._width = forecaster.cycle / BINS
        today, self._at = divmod(forecaster.position(now), BINS)
        self._known = week is not None
        # Without a usual day to compare with, yesterday's last hours count as much as today's.
        cycles = [int(today)] if self._known else [int(today) - 1, int(today)]
        nothing = [0.0] * BINS
        counts = np.array([forecaster.history.counts.get(cycle, nothing) for cycle in cycles])
        watched = np.array([forecaster.history.watched.get(cycle, nothing) for cycle in cycles])
        self._shape_error = 0.0
        if week is None:
            bins_left = (progress.span.end - now) / self._width
            ahead = np.roll(np.arange(BINS) < max(1, bins_left), int(self._at)).astype(float)
            shape = likely_shape(counts.sum(axis=0), watched.sum(axis=0), ahead)
            week, self._shape_error = np.tile(shape.rates, 7), shape.error
        self._cumulative = np.concatenate([[0.0], np.cumsum(week) * self._width])
        self._counts, self._usual = counts.ravel(), (watched * week[:BINS]).ravel()
        self._ages = np.maximum(0, self._at - 0.5 - np.arange(BINS - watched.size, BINS))
        self._watched = min(1.0, watched.sum() / min(forecaster.cycle, progress.span.seconds))

    def sessions(self, times: Floats) -> Floats:
        """The sessions expected from now until each of these times."""
        usual = self._usual_until(times)
        today = self._usual_until(np.minimum(times, self._now + (BINS - self._at) * self._width))
        later = math.sqrt(self._level) if self._known else self._level
        return self._level * today + later * (usual - today)

    @cached_property
    def left(self) -> float:
        """The sessions expected in the rest of the period."""
        return float(self.sessions(np.array([self._progress.span.end]))[0])

    @cached_property
    def rate(self) -> float:
        """Sessions a second, now."""
        return float(self.sessions(np.array([self._now + self._width / 4]))[0] / (self._width / 4))

    @cached_property
    def error(self) -> float:
        """The standard deviation of the log of the sessions left, beyond their own noise."""
        lag = _LOOP_SECONDS / max(self._progress.span.end - self._now, _LOOP_SECONDS)
        if self._known:
            return math.hypot(self._unevenness, 0.2 * (1 - self._watched) ** 2, lag)
        return min(1.0, math.hypot(self._first_level[1], lag))

    @cached_property
    def _level(self) -> float:
        """The factor on the usual rates."""
        if not self._known:
            return self._first_level[0]
        prior, weights = 0.01 * self._cumulative[BINS] + 5, self._recency(2.0)
        return float((weights @ self._counts + prior) / (weights @ self._usual + prior))

    @cached_property
    def _unevenness(self) -> float:
        """How far the last hours have strayed from the usual shape, in logs."""
        weights = np.exp(-self._ages / (BINS / 2))
        counts, usual = _smooth(self._counts), _smooth(self._usual)
        if not counts.any():
            return 0.0
        expected = usual * (weights @ counts) / (weights @ usual)
        logs = np.log((counts + 2) / (expected + 2))
        return math.sqrt(np.average(logs**2, weights=weights * expected))

    @cached_property
    def _first_level(self) -> tuple[float, float]:
        """The level and its error on a first day: what was measured, and `expected_sessions`."""
        weights = self._recency(0.5)
        measured = float((weights @ self._counts + 0.01) / max(weights @ self._usual, 1e-3))
        glimpse = min(30.0, 0.004 / max(self._watched, 1e-9))
        error = math.hypot(self._shape_error, self._unevenness, glimpse)
        if (expected := self._plan.expected_sessions) is None:
            return measured, error
        span, began = self._progress.span, self._progress.first_session or self._now
        start, first, left = self._usual_until(np.array([span.start, began, span.end]))
        whole, left = left - start, max(left, 1e-3)
        owed = expected * (left - first) / whole - self._progress.sessions
        guessed = max(owed / left, 0.3 * expected / whole)
        return reconcile(measured, error, guessed, whole / left)

    def _recency(self, stretch: float) -> Floats:
        left = min(self._progress.span.end - self._now, self._cycle) / self._width
        return np.asarray(np.exp(-self._ages / max(stretch * left, 4 * stretch)))

    def _usual_until(self, times: Floats) -> Floats:
        weeks, bins = np.divmod(self._at + (times - self._now) / self._width, 7 * BINS)
        grid = np.arange(7 * BINS + 1)
        until = weeks * self._cumulative[-1] + np.interp(bins, grid, self._cumulative)
        return np.asarray(until - np.interp(self._at, grid, self._cumulative))


def _smooth(bins: Floats) -> Floats:
    return np.convolve(bins, [0.25, 0.5, 0.25], mode="same")
