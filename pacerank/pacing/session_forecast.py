"""Forecast the sessions left in a period, from the shape of past days and weeks.

The forecast is a *shape*, which says how traffic varies over the week, times a *level*, which says
how busy today is. The shape comes from `usual_week.py`, and is flat on a site's first cycle.

A second is *watched* if the job counted the sessions in it. *Usual seconds* are seconds that each
count as many times as the factor that the plan's `traffic` gives them.
"""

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

_CYCLES_KEPT = 28  # how far back the history goes
_SLIVER = 1e-6  # a smaller share of a bin than this is only a rounding error
_LOOP_SECONDS = 0.3  # the delay from a session to new prices; it adds error in short periods
_FEW_SESSIONS = 2  # added to both sides of a bin's ratio, so that thin bins count for little

# These apply once there is a usual week to go by. Today's level is pulled toward 1, as if by this
# share of a usual cycle's sessions, plus this many sessions.
_HABIT_SHARE = 0.01
_HABIT_SESSIONS = 5
# Today's level is read from about this many times as far back as there is time left.
_LOOK_BACK = 2.0
_LEAST_BINS_LEFT = 4  # for that purpose, at least this many bins are taken to be left
_UNWATCHED_ERROR = 0.2  # the relative error that is added while none of today has been watched

# These apply on a site's first cycle. A site whose traffic began within `_OPENING_HOURS` is taken
# to close a `_WORKING_DAY` later.
_FIRST_LOOK_BACK = 0.5  # in place of `_LOOK_BACK`
_FIRST_ERROR = 0.4  # in place of `_UNWATCHED_ERROR`
_OPENING_HOURS = (6 * HOUR, 11 * HOUR)
_WORKING_DAY = 8 * HOUR
_TRICKLE = 0.01  # sessions added to the count, so that the level is above 0 and has a logarithm
# However many sessions have come already, at least this share of what `expected_sessions` gives the
# time left is taken to be still to come.
_LEAST_TO_COME = 0.3
# Trust in `expected_sessions` fades as the logarithm of its ratio to the real traffic passes
# `_STRAY_EARLY` × (1 − s) + `_STRAY_AT_FIRST` / s, where s is the share of the period seen so far.
_STRAY_EARLY = 1.5
_STRAY_AT_FIRST = 0.02
_MOST_DISAGREEMENT = 0.5  # the most error that is added when traffic and the plan disagree
# Without `expected_sessions`, a forecast is tentative until this share of a period or cycle has
# been seen.
_ENOUGH_SEEN = 0.25


class TrafficHistory(Struct):
    """The sessions in each bin of each past cycle (`counts`), and the seconds for which they were
    counted (`watched`).

    Where the plan's `traffic` gives a factor, such as 2 for a sale, each second counts that many
    times. The bin is then listed as `unusual`, and is left out of the usual week.
    """

    cycle: float = DAY
    counts: dict[int, list[float]] = {}
    watched: dict[int, list[float]] = {}
    last: float | None = None  # when a session was last seen
    unusual: dict[int, list[int]] = {}
    # When sessions last came although the plan's `traffic` had a factor of 0, and how many came.
    unforeseen: tuple[float, float] = (0.0, 0.0)


class SessionForecaster:
    """Keeps the history of the site's traffic, and makes a `Forecast` from it."""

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
        """Record that `sessions` came between two times.

        They are spread over that time in proportion to the factors in the plan's `traffic`.
        """
        history = self.history
        span = Span(min(start, end - 1e-3), end)
        history.last = end if sessions else history.last
        usual_seconds = self._plan.traffic.usual_seconds(span)
        if sessions and not usual_seconds:
            when, count = history.unforeseen
            is_same_closure = not self._plan.traffic.usual_seconds(
                Span(when, max(end, when + 1e-3))
            )
            history.unforeseen = end, sessions + count * is_same_closure
        for piece, factor in self._plan.traffic.pieces(span):
            self._record(piece, sessions * factor * piece.seconds / (usual_seconds or 1.0), factor)
        oldest_kept = self.position(end) // BINS - _CYCLES_KEPT
        for cycle in [number for number in history.counts if number < oldest_kept]:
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
        """Share out the sessions and the seconds of a span among the bins that it covers."""
        history = self.history
        width = self.cycle / BINS
        last = self.position(span.end - 1e-6) + 1e-6 / width
        length = span.seconds / width
        first = last - min(length, BINS * _CYCLES_KEPT)
        for index in range(math.floor(first), math.ceil(last)):
            share_of_bin = min(last, index + 1) - max(first, index)
            cycle, bin_number = divmod(index, BINS)
            history.counts.setdefault(cycle, [0.0] * BINS)[bin_number] += (
                sessions * share_of_bin / length
            )
            history.watched.setdefault(cycle, [0.0] * BINS)[bin_number] += (
                share_of_bin * width * factor
            )
            if (
                factor != 1
                and share_of_bin > _SLIVER
                and bin_number not in history.unusual.setdefault(cycle, [])
            ):
                history.unusual[cycle].append(bin_number)

    def _usual_bins(self, cycle: int) -> Flags:
        """The bins of a cycle that no entry of `traffic` covers, either in today's plan or in the
        plan that was in force then.
        """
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
        usual_bins = {
            number: self._usual_bins(number) for number in self.history.counts if number < today
        }
        past_cycles = np.array(
            [
                number
                for number, is_usual in usual_bins.items()
                if (is_usual * self.history.counts[number]).any()
            ]
        )
        counts = np.array([usual_bins[cycle] * self.history.counts[cycle] for cycle in past_cycles])
        watched = np.array(
            [usual_bins[cycle] * self.history.watched[cycle] for cycle in past_cycles]
        )
        if watched.sum() < self.cycle / 2:
            return None
        return usual_week(past_cycles, counts, watched, today, self.cycle)


class Forecast:
    """The sessions to come, as seen at one moment.

    It is the usual traffic, scaled by how the hours up to the last session compare with it. The
    *silence*, which is the time since that session, can only lower the forecast.

    `error` is the standard deviation of the logarithm of the sessions left, beyond their Poisson
    noise. `tentative` says that there is too little history to rely on.
    """

    error: float
    tentative: bool
    _usual_sums: Floats  # the sessions at a level of 1, from today's start to each bin of a week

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
        self._bin_seconds = forecaster.cycle / BINS
        history = forecaster.history
        today, self._bin_now = divmod(forecaster.position(now), BINS)
        # Add it to a time to get the local time.
        self.shift = forecaster.position(now) * self._bin_seconds - now
        self._midnight = now + (BINS - self._bin_now) * self._bin_seconds
        # Without a usual day to compare with, yesterday's last hours count as much as today's.
        cycles = [int(today)] if week else [int(today) - 1, int(today)]
        counts = _bins_of(history.counts, cycles)
        watched = _bins_of(history.watched, cycles)
        self._silence = max(0.0, now - (history.last or now))
        self._traffic = plan.traffic
        self._silent_seconds = plan.traffic.usual_seconds(Span(now - self._silence, now))
        # The silence is taken out of the seconds watched, from the latest bin backward.
        silent_since = np.minimum(self._silent_seconds, _cumulative(watched[::-1]))
        silent_by_bin = np.diff(silent_since)[::-1]
        active_seconds = np.maximum(0.0, watched - silent_by_bin)  # rounding can go just below 0
        # The age of each bin is counted in bins, from its middle to the last session.
        bin_numbers = np.arange(BINS - len(counts), BINS)
        ages = self._bin_now - 0.5 - bin_numbers - self._silence / self._bin_seconds
        self._ages = np.maximum(0.0, ages)
        self._closing_time = math.inf
        if week:
            self._usual_sums = _cumulative(week.rates) * self._bin_seconds
            usual = week.rates[:BINS] * week.known
            self._fit_to_usual_week(
                counts * week.known,
                active_seconds * usual,
                float((watched - active_seconds) @ usual),
            )
            self.error = math.hypot(
                self.error, _UNWATCHED_ERROR * max(0.0, 1 - watched.sum() / self.cycle) ** 2
            )
        else:
            self._usual_sums = np.linspace(0.0, 7 * self.cycle, 7 * BINS + 1)
            self._fit_to_first_cycle(counts, active_seconds, plan.expected_sessions)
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
        """The sessions expected from now until each of these times, ignoring the plan's `traffic`."""
        midnight = self._midnight
        today = self._usual_until(np.minimum(times, min(midnight, self._closing_time)))
        later = self._usual_until(times) - self._usual_until(np.minimum(times, midnight))
        return self._level * today + self._later_level * later

    @cached_property
    def left(self) -> float:
        """The sessions expected in the rest of the period."""
        return float(self.sessions(np.array([self._progress.span.end]))[0])

    @cached_property
    def rate(self) -> float:
        """The sessions expected each second, at present."""
        return float(
            self.sessions(np.array([self.now + self._bin_seconds / 4]))[0] / (self._bin_seconds / 4)
        )

    def _fit_to_usual_week(self, counts: Floats, usual: Floats, missed_sessions: float) -> None:
        """Set the level and the error by comparing today's `counts` with the `usual` ones, by bin.

        `missed_sessions` is how many would usually have come during the silence. Bursts are
        clipped. What makes today unusual may not last, so later days get the square root of its
        level.
        """
        prior = _HABIT_SHARE * self._usual_sums[BINS] + _HABIT_SESSIONS
        weights = self._recency(_LOOK_BACK)
        if usual.any():
            ratios = (counts + _FEW_SESSIONS)[usual > 0] / (usual + _FEW_SESSIONS)[usual > 0]
            typical = np.quantile(ratios, 0.5)
            counts = np.minimum(counts, BURST * max(1.0, typical) * (usual + _FEW_SESSIONS))
        self._level = float(
            (weights @ counts + prior) / (weights @ usual + prior + missed_sessions)
        )
        self._later_level = math.sqrt(self._level)
        self.error = self._unevenness(counts, usual)
        self.tentative = False

    def _fit_to_first_cycle(
        self, counts: Floats, active_seconds: Floats, expected: float | None
    ) -> None:
        """Set the level and the error on a first day, when there is no usual week.

        Traffic is taken to go on as it is, weighed against the plan's `expected` sessions.
        `active_seconds` has the seconds watched in each bin, leaving out the silence.
        """
        span = self._progress.span
        weights = self._recency(_FIRST_LOOK_BACK)
        active = float(active_seconds.sum())
        last_session = self.now - self._silence
        share_watched = active / min(self.cycle, span.seconds)
        self._closing_time = self._guessed_closing_time(last_session - active)
        recent_seconds = max(float(weights @ active_seconds), 1e-3)
        self._level = float((weights @ counts + _TRICKLE) / recent_seconds)
        unevenness = self._unevenness(counts, active_seconds)
        self.error = math.hypot(unevenness, _FIRST_ERROR * max(0.0, 1 - share_watched) ** 2)
        if expected and last_session < span.end:
            self._lean_toward(self._planned_level(expected, last_session), active)
        # A silence lowers the level, the more so the longer it is beside the time with traffic.
        patience = max(active, self._bin_seconds / 2)
        self._level = self._level * patience / (patience + self._silent_seconds)
        self._later_level = self._level
        is_barely_watched = not expected and share_watched < _ENOUGH_SEEN
        self.tentative = self._silent_seconds > patience or is_barely_watched

    def _guessed_closing_time(self, began: float) -> float:
        """When today's traffic may end, or infinity.

        A site whose traffic `began` this morning may keep office hours, and it is safer to finish
        within those. No guess is made if the plan's `traffic` describes the period.
        """
        span = self._progress.span
        is_undescribed = self.cycle == DAY and self._traffic.usual_seconds(span) == span.seconds
        in_the_morning = _OPENING_HOURS[0] <= (began + self.shift) % DAY <= _OPENING_HOURS[1]
        is_today = (began + self.shift) // DAY == (self.now + self.shift) // DAY
        if not (is_undescribed and in_the_morning and is_today):
            return math.inf
        closing = began + _WORKING_DAY
        return closing if self.now < closing else self.now + HOUR

    def _planned_level(self, expected: float, last_session: float) -> float:
        """The sessions a second that would bring the period to its `expected` sessions."""
        span = self._progress.span
        usual_seconds = self._traffic.usual_seconds
        seconds_closed = max(0.0, min(span.end, self._midnight) - self._closing_time)
        seconds_left = usual_seconds(Span(last_session, span.end))
        seconds_open = max(seconds_left - seconds_closed, 1e-3)
        start = max(span.start, self._progress.first_session or last_session)
        planned = expected * usual_seconds(Span(start, span.end)) / span.seconds
        still_expected = planned - self._progress.sessions
        at_least = _LEAST_TO_COME * expected * max(seconds_left, 1e-3) / span.seconds
        return max(still_expected, at_least) / seconds_open

    def _lean_toward(self, planned_level: float, seconds_watched: float) -> None:
        """Move the level toward the plan's, as far as the traffic so far leaves that believable."""
        surprise = math.log(planned_level / self._level)
        share_seen = max(seconds_watched / self._progress.span.seconds, 1e-12)
        allowed_surprise = _STRAY_EARLY * max(0.0, 1 - share_seen) + _STRAY_AT_FIRST / share_seen
        trust = math.exp(-((surprise / allowed_surprise) ** 2))
        self._level *= math.exp(trust * surprise)
        disagreement = min(_MOST_DISAGREEMENT, trust * (1 - trust) * abs(surprise))
        self.error = math.hypot(self.error * (1 - trust / 2), disagreement)

    def _unevenness(self, counts: Floats, usual: Floats) -> float:
        """How far the last hours have strayed from the usual shape, as a standard deviation of
        logarithms.
        """
        weights = np.exp(-self._ages / (BINS / 2))
        counts = smooth(counts)
        usual = smooth(usual)
        if not (counts.any() and usual.any()):
            return 0.0
        expected = usual * (weights @ counts) / (weights @ usual)
        logs = np.log((counts + _FEW_SESSIONS) / (expected + _FEW_SESSIONS))
        return math.sqrt(np.average(logs**2, weights=weights * expected))

    def _recency(self, look_back: float) -> Floats:
        """A weight for each past bin, which fades over `look_back` times what is left of the period."""
        bins_left = (
            min(self._progress.span.end - self.now + self._silence, self.cycle) / self._bin_seconds
        )
        return np.asarray(
            np.exp(-self._ages / max(look_back * bins_left, _LEAST_BINS_LEFT * look_back))
        )

    def _usual_until(self, times: Floats) -> Floats:
        """The sessions from now until each of these times, at a level of 1."""
        ahead = np.maximum(0.0, times - self.now) / self._bin_seconds
        weeks, bins = np.divmod(self._bin_now + ahead, 7 * BINS)
        grid = np.arange(7 * BINS + 1)
        until = weeks * self._usual_sums[-1] + np.interp(bins, grid, self._usual_sums)
        return np.asarray(until - np.interp(self._bin_now, grid, self._usual_sums))


def _bins_of(by_cycle: dict[int, list[float]], cycles: list[int]) -> Floats:
    """The bins of these cycles, end to end, with zeros for a cycle that has no record."""
    return np.ravel([by_cycle.get(cycle, [0.0] * BINS) for cycle in cycles])


def _cumulative(bins: Floats) -> Floats:
    return np.concatenate([[0.0], np.cumsum(bins)])
