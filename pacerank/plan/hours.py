"""The hours of the week in which a commitment counts."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from pacerank.errors import InputError, did_you_mean, quoted
from pacerank.plan.periods import DAY, Span

if TYPE_CHECKING:
    from pacerank.arrays import Flags, Floats

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_CLOCK = r"(\d{1,2})(?::(\d\d)(?::(\d\d))?)?"
_FORM = re.compile(rf"([^\d]*?)\s*(?:{_CLOCK}\s*-\s*{_CLOCK})?")
_EXAMPLE = 'write it as "08:00-12:00" or "mon-fri 22:00-02:00"'
_WEEK = 7 * DAY
_A_MONDAY = 4 * DAY  # the epoch began on a Thursday
_QUARTER = 900  # seconds; clocks change on a quarter of an hour


@dataclass(frozen=True)
class Hours:
    """`texts` are as the user wrote them. They follow the wall clock of `zone`."""

    texts: tuple[str, ...]
    zone: ZoneInfo

    def holds(self, time: float) -> bool:
        second = (time + _offset(time, self.zone) - _A_MONDAY) % _WEEK
        return any(start <= second < end for start, end in self._spans)

    def meet(self, span: Span) -> bool:
        """Whether any of these hours fall within a span."""
        # The hours repeat weekly, so two weeks of a long span are enough, even if clocks change.
        edges = self.edges(Span(span.start, min(span.end, span.start + 2 * _WEEK)))
        return any(self.holds(time) for time in (span.start, *edges) if time < span.end)

    def hold(self, times: "Floats") -> "Flags":
        """`holds`, for many times at once."""
        import numpy as np  # imported here, so that reading a plan does not load numpy

        quarters, which = np.unique(times // _QUARTER, return_inverse=True)
        offsets = np.array(
            [_offset(quarter * _QUARTER, self.zone) for quarter in quarters.tolist()]
        )
        seconds = (times + offsets[which] - _A_MONDAY) % _WEEK
        # A time is inside a span if an odd number of the spans' edges have passed.
        return np.asarray(np.searchsorted(np.ravel(self._spans), seconds, "right") % 2 == 1)

    def edges(self, span: Span) -> list[float]:
        """The times within a span, its ends included, at which these hours may begin or end."""
        found = []
        for start, end in _steady_clocks(span, self.zone):
            shift = _A_MONDAY - _offset(start, self.zone)
            weeks = range(int((start - shift) // _WEEK), int((end - shift) // _WEEK) + 1)
            times = (
                week * _WEEK + shift + edge
                for week in weeks
                for span in self._spans
                for edge in span
            )
            found += [start] * (start > span.start) + [
                time for time in times if start <= time <= end
            ]
        return found

    @cached_property
    def _spans(self) -> list[tuple[float, float]]:
        """The open hours in seconds from the start of Monday, sorted, and merged where they touch."""
        merged: list[tuple[float, float]] = []
        for start, end in sorted(span for text in self.texts for span in spans_of(text)):
            if merged and start <= merged[-1][1]:
                start = merged[-1][0]
                end = max(end, merged.pop()[1])
            merged.append((start, end))
        return merged


def spans_of(text: str) -> list[tuple[float, float]]:
    """Seconds from the start of Monday. A span that crosses midnight belongs to its first day.

    >>> spans_of("sun 23:00-01:00")
    [(601200.0, 604800.0), (0.0, 3600.0)]
    """
    match = _FORM.fullmatch(re.sub("[–—]", "-", text.strip().lower()))
    if not match:
        raise InputError(f"{quoted(text)} is not a span of hours; {_EXAMPLE}")
    start = 0.0
    end = DAY
    # Group 1 has the days. Groups 2 to 4 have the start's h:m:s, and 5 to 7 the end's.
    if match[2]:
        start = _clock(match.group(2, 3, 4), text)
        end = _clock(match.group(5, 6, 7), text)
    if start in (end, DAY):
        raise InputError(f"{quoted(text)} holds no time; for a whole day write 00:00-24:00")
    end += DAY * (end < start)
    spans = []
    for day in _days(match[1]):
        spans.append((day * DAY + start, min(_WEEK, day * DAY + end)))
        spans += [(0.0, day * DAY + end - _WEEK)] * (day * DAY + end > _WEEK)
    return spans


def _clock(parts: Iterable[str | None], text: str) -> float:
    hour, minute, second = (int(part or 0) for part in parts)
    if max(minute, second) > 59 or (seconds := hour * 3600.0 + minute * 60 + second) > DAY:
        raise InputError(f"{quoted(text)} has a time that is not from 00:00 to 24:00; {_EXAMPLE}")
    return seconds


def _days(text: str) -> list[int]:
    days: list[int] = []
    for part in re.sub(r"\s*-\s*", "-", text).replace(",", " ").split():
        first, last = (_day(word) for word in (part.partition("-")[0], part.rpartition("-")[2]))
        days += [(first + step) % 7 for step in range((last - first) % 7 + 1)]
    return days or list(range(7))


def _day(word: str) -> int:
    for number, name in enumerate(_DAYS):
        if len(word) >= 3 and name.startswith(word):
            return number
    short = [name[:3] for name in _DAYS]
    hint = did_you_mean(word, [*short, *_DAYS])
    raise InputError(f"{quoted(word)} is not a day; write one of {', '.join(short)}{hint}")


def _offset(time: float, zone: ZoneInfo) -> float:
    """The seconds by which the zone's clocks are ahead of UTC at this time."""
    offset = datetime.fromtimestamp(math.floor(time), zone).utcoffset()
    return offset.total_seconds() if offset else 0.0


def _steady_clocks(span: Span, zone: ZoneInfo) -> Iterator[Span]:
    """The span, cut wherever the zone's clocks change."""
    start, end = span
    while _offset(start, zone) != _offset(end, zone):
        low = int(start // _QUARTER)
        high = int(end // _QUARTER)
        while high - low > 1:
            middle = (low + high) // 2
            same = _offset(middle * _QUARTER, zone) == _offset(start, zone)
            low, high = (middle, high) if same else (low, middle)
        yield Span(start, high * _QUARTER)
        start = high * _QUARTER
    yield Span(start, end)
