"""Forecast the sessions left in a period, from the shape of past days and weeks."""

import math
from datetime import datetime
from functools import cached_property

import numpy as np
from msgspec import Struct

from pacerank.arrays import Flags, Floats
from pacerank.delivery.progress import Progress
from pacerank.pacing.usual_week import BINS, BURST, Week, smooth, usual_week
from pacerank.plan.periods import DAY, HOUR, Span
from pacerank.plan.plan import Plan

_CYCLES_KEPT = 28
_SLIVER = 1e-6  # of a bin, which is rounding
_LOOP_SECONDS = 0.3  # from a session to the ledger to new prices; it matters in short periods
_FEW_SESSIONS = 2  # added to both sides of a bin's ratio, so that thin bins count for little

# With a usual week to go by.
# The prior that today is a usual day weighs as much as this share of a cycle, plus these sessions.
_HABIT_SHARE = 0.01
_HABIT_SESSIONS = 5
_LOOK_BACK = 2.0  # times what is left of the period; today's level is read from about so far back
_LEAST_BINS_LEFT = 4  # the look back shrinks no further than when so many are left
_UNWATCHED_ERROR = 0.2  # the error of a cycle of which nothing has been watched yet

# On a site's first cycle.
_FIRST_LOOK_BACK = 0.5  # in place of `_LOOK_BACK`
_FIRST_ERROR = 0.4  # in place of `_UNWATCHED_ERROR`
_OPENING_HOURS = (6 * HOUR, 11 * HOUR)
_WORKING_DAY = 8 * HOUR
_TRICKLE = 0.01  # sessions that it is taken to have had, so that the level has a logarithm
_LEAST_TO_COME = 0.3  # of the expected sessions of the time left, however many have come already
# How far, in logs, traffic may stray from `expected_sessions` before that is disbelieved: the first
# times the share of the period still to come, and the second over the share that has been seen.
_STRAY_EARLY = 1.5
_STRAY_AT_FIRST = 0.02
_MOST_DISAGREEMENT = 0.5  # the most error that is added when traffic and the plan disagree
_ENOUGH_SEEN = 0.25  # of a period or cycle; with less and no `expected_sessions`, it is tentative


class TrafficHistory(Struct):
    """Sessions, and the seconds for which they were counted, in each bin of each past cycle.

    A cycle is the local day, or the period if that is shorter than an hour. Under the plan's `traffic`,
    a second counts as its factor, and the bin is `unusual`, so that it does not become a habit.
    """

    cycle: float = DAY
    counts: dict[int, list[float]] = {}
    watched: dict[int, list[float]] = {}
    last: float | None = None  # when a session was last seen
    unusual: dict[int, list[int]] = {}
    # When sessions last came under a factor of 0, and how many.
    unforeseen: tuple[float, float] = (0.0, 0.0)


class SessionForecaster:
    def __init__(self, plan: Plan, history: TrafficHistory) -> None:
        self._plan = plan
        self.cycle = plan.calendar.seconds if plan.calendar.seconds < HOUR else DAY
        if history.cycle != self.cycle:
            history.cycle = self.cycle
            history.counts = {}
            history.watched = {}
            history.unusual = {}
        self.history = history
        self._week: tuple[int, Week | None] | None = None

    def position(self, time: float) -> float:
        """A time in bins since the epoch, on the local clock."""
        offset = datetime.fromtimestamp(time, self._plan.calendar.zone).utcoffset()
        local = time + offset.total_seconds() if offset and self.cycle == DAY else time
        return local * BINS / self.cycle

    def observe(self, start: float, end: float, sessions: float) -> None:
        """Record that `sessions` came between two times, evenly but for the plan's `traffic`."""
        history = self.history
        span = Span(min(start, end - 1e-3), end)
        history.last = end if sessions else history.last
        usual = self._plan.traffic.usual_seconds(span)
        if sessions and not usual:
            when, count = history.unforeseen
            is_same = not self._plan.traffic.usual_seconds(Span(when, max(end, when + 1e-3)))
            history.unforeseen = end, sessions + count * is_same
        for piece, factor in self._plan.traffic.pieces(span):
            self._record(piece, sessions * factor * piece.seconds / (usual or 1.0), factor)
        for cycle in [c for c in history.counts if c < self.position(end) // BINS - _CYCLES_KEPT]:
            del history.counts[cycle], history.watched[cycle]
            history.unusual.pop(cycle, None)

    def warnings(self, period: Span) -> list[str]:
        when, count = self.history.unforeseen
        if when < period.start or self._plan.traffic.factor_at(when - 1e-4):
            return []
        return [
            f"The calendar is wrong: {count:,.0f} sessions have come while the plan's traffic has a factor "
            "of 0. They are ranked and counted as usual, but prices are set as if no more would come."
        ]

    def _record(self, span: Span, sessions: float, factor: float) -> None:
        history = self.history
        width = self.cycle / BINS
        last = self.position(span.end - 1e-6) + 1e-6 / width
        length = span.seconds / width
        first = last - min(length, BINS * _CYCLES_KEPT)
        for index in range(math.floor(first), math.ceil(last)):
            part = min(last, index + 1) - max(first, index)
            cycle, place = divmod(index, BINS)
            history.counts.setdefault(cycle, [0.0] * BINS)[place] += sessions * part / length
            history.watched.setdefault(cycle, [0.0] * BINS)[place] += part * width * factor
            if (
                factor != 1
                and part > _SLIVER
                and place not in history.unusual.setdefault(cycle, [])
            ):
                history.unusual[cycle].append(place)

    def _usual_bins(self, cycle: int) -> Flags:
        """The bins of a cycle that no entry of `traffic` covers, in the plan of that time or in today's."""
        times = (cycle * BINS + np.arange(BINS) + 0.5) * self.cycle / BINS
        times -= self.position(times[BINS // 2]) * self.cycle / BINS - times[BINS // 2]
        usual: Flags = np.array(
            [self._plan.traffic.factor_at(time) == 1 for time in times.tolist()]
        )
        usual[self.history.unusual.get(cycle, [])] = False
        return usual

    def forecast(self, now: float, progress: Progress) -> "Forecast":
        cycle = int(self.position(now) // BINS)
        if self._week is None or self._week[0] != cycle:
            self._week = (cycle, self._usual_week(cycle))
        return Forecast(self, self._week[1], now, progress, self._plan)

    def knows_a_cycle(self, now: float) -> bool:
        return self._usual_week(int(self.position(now) // BINS)) is not None

    def _usual_week(self, today: int) -> Week | None:
        usual_bins = {c: self._usual_bins(c) for c in self.history.counts if c < today}
        past = np.array(
            [c for c, is_usual in usual_bins.items() if (is_usual * self.history.counts[c]).any()]
        )
        counts = np.array([usual_bins[cycle] * self.history.counts[cycle] for cycle in past])
        watched = np.array([usual_bins[cycle] * self.history.watched[cycle] for cycle in past])
        if watched.sum() < self.cycle / 2:
            return None
        return usual_week(past, counts, watched, today, self.cycle)


class Forecast:
    """The usual traffic, scaled by how the hours up to the last session compare with it.

    The silence since then can only lower it. `error` is the standard deviation of the logarithm of
    the sessions left, beyond their own noise. `tentative` says that there is too little history.
    """

    error: float
    tentative: bool
    _sums: Floats

    def __init__(
        self,
        forecaster: SessionForecaster,
        week: Week | None,
        now: float,
        progress: Progress,
        plan: Plan,
    ) -> None:
        self.now = now
        self.cycle = forecaster.cycle
        self._progress = progress
        self._width = forecaster.cycle / BINS
        history = forecaster.history
        today, self._at = divmod(forecaster.position(now), BINS)
        self.shift = forecaster.position(now) * self._width - now  # from the epoch's clock to ours
        self._midnight = now + (BINS - self._at) * self._width
        # Without a usual day to compare with, yesterday's last hours count as much as today's.
        cycles = [int(today)] if week else [int(today) - 1, int(today)]
        counts, watched = (
            np.ravel([bins.get(cycle, [0.0] * BINS) for cycle in cycles])
            for bins in (history.counts, history.watched)
        )
        self._silence = max(0.0, now - (history.last or now))
        self._traffic = plan.traffic
        self._missed = plan.traffic.usual_seconds(Span(now - self._silence, now))
        heard = watched - np.diff(np.minimum(self._missed, _cumulative(watched[::-1])))[::-1]
        heard = np.maximum(0.0, heard)  # rounding can leave a hair below 0
        ages = self._at - 0.5 - np.arange(BINS - len(counts), BINS) - self._silence / self._width
        self._ages = np.maximum(0.0, ages)
        self._closes = math.inf
        if week:
            self._sums = _cumulative(week.rates) * self._width
            usual = week.rates[:BINS] * week.known
            self._from_habit(counts * week.known, heard * usual, float((watched - heard) @ usual))
            self.error = math.hypot(
                self.error, _UNWATCHED_ERROR * max(0.0, 1 - watched.sum() / self.cycle) ** 2
            )
        else:
            self._sums = np.linspace(0.0, 7 * self.cycle, 7 * BINS + 1)
            self._from_scratch(counts, heard, plan.expected_sessions)
        lag = _LOOP_SECONDS / max(progress.span.end - now, _LOOP_SECONDS)
        self.error = min(1.0, math.hypot(self.error, lag))

    def sessions(self, times: Floats) -> Floats:
        """The sessions expected from now until each of these times."""
        if not self._traffic.entries:
            return self.if_usual(times)
        pieces = self._traffic.pieces(Span(self.now, max(self.now, times.max(initial=self.now))))
        starts, factors = np.array([(piece.start, factor) for piece, factor in pieces]).T
        usual = self.if_usual(starts)
        piece_of = np.searchsorted(starts[1:], times, "right")
        before = _cumulative(np.diff(usual) * factors[:-1])
        return np.asarray(
            before[piece_of] + factors[piece_of] * (self.if_usual(times) - usual[piece_of])
        )

    def if_usual(self, times: Floats) -> Floats:
        """The same, were there no `traffic` in the plan."""
        midnight = self._midnight
        today = self._usual_until(np.minimum(times, min(midnight, self._closes)))
        later = self._usual_until(times) - self._usual_until(np.minimum(times, midnight))
        return self._level * today + self._later_level * later

    @cached_property
    def left(self) -> float:
        """The sessions expected in the rest of the period."""
        return float(self.sessions(np.array([self._progress.span.end]))[0])

    @cached_property
    def rate(self) -> float:
        """Sessions a second, now."""
        return float(self.sessions(np.array([self.now + self._width / 4]))[0] / (self._width / 4))

    def _from_habit(self, counts: Floats, usual: Floats, unheard: float) -> None:
        """`unheard` is how many sessions would usually have come during the silence."""
        prior = _HABIT_SHARE * self._sums[BINS] + _HABIT_SESSIONS
        weights = self._recency(_LOOK_BACK)
        if usual.any():
            ratios = (counts + _FEW_SESSIONS)[usual > 0] / (usual + _FEW_SESSIONS)[usual > 0]
            typical = np.quantile(ratios, 0.5)
            counts = np.minimum(counts, BURST * max(1.0, typical) * (usual + _FEW_SESSIONS))
        self._level = float((weights @ counts + prior) / (weights @ usual + prior + unheard))
        self._later_level = math.sqrt(self._level)
        self.error = self._unevenness(counts, usual)
        self.tentative = False

    def _from_scratch(self, counts: Floats, heard: Floats, expected: float | None) -> None:
        """On a first day, traffic is taken to go on as it is, weighed against `expected_sessions`.

        A site that began in the morning may keep office hours. It is safer to finish within them.
        """
        span = self._progress.span
        weights = self._recency(_FIRST_LOOK_BACK)
        active = float(heard.sum())
        last = self.now - self._silence
        part = active / min(self.cycle, span.seconds)
        began = last - active
        usual_seconds = self._traffic.usual_seconds
        if (
            self.cycle == DAY
            and usual_seconds(span) == span.seconds  # else the operator has said when it closes
            and _OPENING_HOURS[0] <= (began + self.shift) % DAY <= _OPENING_HOURS[1]
        ):
            same_day = (began + self.shift) // DAY == (self.now + self.shift) // DAY
            closing = began + _WORKING_DAY
            self._closes = (
                (closing if self.now < closing else self.now + HOUR) if same_day else math.inf
            )
        self._level = self._later_level = float(
            (weights @ counts + _TRICKLE) / max(float(weights @ heard), 1e-3)
        )
        unevenness = self._unevenness(counts, heard)
        self.error = math.hypot(unevenness, _FIRST_ERROR * max(0.0, 1 - part) ** 2)
        if expected and last < span.end:
            shut = max(0.0, min(span.end, self._midnight) - self._closes)
            left = usual_seconds(Span(last, span.end))
            open_for = max(left - shut, 1e-3)
            start = max(span.start, self._progress.first_session or last)
            planned = expected * usual_seconds(Span(start, span.end)) / span.seconds
            owed = planned - self._progress.sessions
            at_least = _LEAST_TO_COME * expected * max(left, 1e-3) / span.seconds
            guessed = max(owed, at_least) / open_for
            surprise = math.log(guessed / self._level)
            seen = max(active / span.seconds, 1e-12)
            allowed = _STRAY_EARLY * max(0.0, 1 - seen) + _STRAY_AT_FIRST / seen
            trust = math.exp(-((surprise / allowed) ** 2))
            self._level = self._later_level = self._level * math.exp(trust * surprise)
            self.error = math.hypot(
                self.error * (1 - trust / 2),
                min(_MOST_DISAGREEMENT, trust * (1 - trust) * abs(surprise)),
            )
        patience = max(active, self._width / 2)
        self._level = self._later_level = self._level * patience / (patience + self._missed)
        self.tentative = self._missed > patience or (not expected and part < _ENOUGH_SEEN)

    def _unevenness(self, counts: Floats, usual: Floats) -> float:
        """How far the last hours have strayed from the usual shape, in logs."""
        weights = np.exp(-self._ages / (BINS / 2))
        counts = smooth(counts)
        usual = smooth(usual)
        if not (counts.any() and usual.any()):
            return 0.0
        expected = usual * (weights @ counts) / (weights @ usual)
        logs = np.log((counts + _FEW_SESSIONS) / (expected + _FEW_SESSIONS))
        return math.sqrt(np.average(logs**2, weights=weights * expected))

    def _recency(self, stretch: float) -> Floats:
        left = min(self._progress.span.end - self.now + self._silence, self.cycle) / self._width
        return np.asarray(np.exp(-self._ages / max(stretch * left, _LEAST_BINS_LEFT * stretch)))

    def _usual_until(self, times: Floats) -> Floats:
        ahead = np.maximum(0.0, times - self.now) / self._width
        weeks, bins = np.divmod(self._at + ahead, 7 * BINS)
        grid = np.arange(7 * BINS + 1)
        until = weeks * self._sums[-1] + np.interp(bins, grid, self._sums)
        return np.asarray(until - np.interp(self._at, grid, self._sums))


def _cumulative(bins: Floats) -> Floats:
    return np.concatenate([[0.0], np.cumsum(bins)])
