"""The periods of a plan, on the calendar of its time zone."""

import math
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property, lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from pacerank.parsing import parse_duration

HOUR = 3600.0
DAY = 86400.0
# The end of a flight that has none: the year 2200, which no time in a plan reaches.
NO_END = 7_258_118_400.0
NAMED_PERIODS = {"hour": HOUR, "day": DAY, "week": 7 * DAY, "month": 30.4375 * DAY}
_A_MONDAY = datetime(1970, 1, 5)


class Span(NamedTuple):
    """From `start` up to but not including `end`, in epoch seconds."""

    start: float
    end: float

    @property
    def seconds(self) -> float:
        return self.end - self.start

    def holds(self, time: float) -> bool:
        return self.start <= time < self.end

    def overlap(self, other: "Span") -> float:
        return max(0.0, min(self.end, other.end) - max(self.start, other.start))

    def within(self, other: "Span | None") -> "Span":
        """The part that is also in `other`, if that is given. Its length is 0 or less if they do
        not meet.
        """
        return Span(max(self.start, other.start), min(self.end, other.end)) if other else self

    def without(self, other: "Span | None") -> "list[Span]":
        """The parts before the other and after it."""
        parts = [self]
        if other:
            parts = [
                Span(self.start, min(self.end, other.start)),
                Span(max(self.start, other.end), self.end),
            ]
        return [part for part in parts if part.seconds > 0]


@dataclass(frozen=True)
class Calendar:
    """Cuts time into periods of one length, such as days, in one time zone."""

    period: str
    zone: ZoneInfo
    # A cache of the period last asked for. It is not an argument, so that a copy gets its own.
    _last: list[Span] = field(
        default_factory=lambda: [Span(0, 0)], init=False, compare=False, repr=False
    )

    @cached_property
    def seconds(self) -> float:
        """The usual length of a period."""
        return NAMED_PERIODS.get(self.period) or parse_duration(self.period)

    def period_at(self, time: float) -> Span:
        """The period that holds `time`.

        Whole days, and parts of a day longer than an hour, follow the wall clock, so a day may
        have 23 or 25 hours. Any other period is a fixed number of seconds.
        """
        if not (period := self._last[0]).holds(time):
            period = self._last[0] = self._find(time)
        return period

    def period_in(self, flight: Span | None, time: float) -> Span:
        """The period at `time`. Outside the flight, if there is one, it is the flight's first or last."""
        if flight:
            time = min(max(time, flight.start), flight.end - 1e-3)
        return self.period_at(time)

    def period_before(self, period: Span) -> Span:
        return self._find(period.start - 1e-3)

    def _find(self, time: float) -> Span:
        local = datetime.fromtimestamp(time, self.zone)
        if self.period == "month":
            first = datetime(local.year, local.month, 1)
            return Span(self._epoch(first), self._epoch((first + timedelta(32)).replace(day=1)))
        length = self.seconds
        if length % DAY == 0 or (length > HOUR and DAY % length == 0):
            step = timedelta(seconds=length)
            wall = _A_MONDAY + (local.replace(tzinfo=None) - _A_MONDAY) // step * step
            # A clock change can put `time` on the far side of the nearest wall-clock boundary.
            edges = [self._epoch(wall + shift * step) for shift in (-1, 0, 1, 2)]
            return Span(
                max(edge for edge in edges if edge <= time),
                min(edge for edge in edges if edge > time),
            )
        # Hours start on the local hour, even in a zone that is half an hour off.
        shift = (local.utcoffset() or timedelta()).total_seconds() % HOUR if length == HOUR else 0
        index = math.floor((time + shift) / length)
        edges = [(index + step) * length - shift for step in (-1, 0, 1, 2)]
        return Span(
            max(edge for edge in edges if edge <= time), min(edge for edge in edges if edge > time)
        )

    def _epoch(self, wall: datetime) -> float:
        return wall.replace(tzinfo=self.zone).timestamp()


@lru_cache(maxsize=256)
def calendar_of(period: str, zone: ZoneInfo) -> Calendar:
    return Calendar(period, zone)


def open_until(window: Span) -> float:
    """Until when a late event still counts toward a period that has ended.

    The wait is two days, but at least one period's length and at most a hundred times that.
    """
    return window.end + max(window.seconds, min(2 * DAY, 100 * window.seconds))
