"""The axis of time in a replay's charts."""

import math
from datetime import datetime

from pacerank.offline.timeline import Timeline
from pacerank.plan.periods import DAY, HOUR, Calendar
from pacerank_cli.report.chart import Axis, number_axis

_MOST_STEPS = 4  # the most steps between the first time and the last; rounding outward may add one
_MINUTES = (1, 5, 15, 30, 60, 120, 180, 360, 720)  # the steps between ticks that are under a day


def time_axis(timeline: Timeline, first: float, last: float) -> Axis:
    """Dates and times of day in the plan's time zone, for points that are in epoch seconds."""
    if not timeline.timed:
        return _undated_axis(timeline.stretches[0].period.start, first, last)
    zone = timeline.plan.calendar.zone
    calendar = Calendar(_step(last - first), zone)
    edges = list(calendar.period_at(first))
    while edges[-1] < last:
        edges.append(calendar.period_at(edges[-1]).end)
    ticks = {edge: _tick_text(datetime.fromtimestamp(edge, zone)) for edge in edges}
    dates = {datetime.fromtimestamp(time, zone).date().isoformat() for time in (first, last)}
    return Axis(f"{' to '.join(sorted(dates))}, {zone.key}", ticks)


def _step(seconds: float) -> str:
    """The time between ticks, as a plan would write a period."""
    shortest = seconds / _MOST_STEPS
    for minutes in _MINUTES:
        if 60 * minutes >= shortest:
            return f"{minutes}m"
    return f"{math.ceil(shortest / DAY)}d"


def _tick_text(moment: datetime) -> str:
    is_midnight = moment.hour == 0 and moment.minute == 0
    return f"{moment:%b} {moment.day}" if is_midnight else f"{moment:%H:%M}"


def _undated_axis(start: float, first: float, last: float) -> Axis:
    """An axis for a file without times, which counts hours or days from `start`."""
    is_long = last - start > 2 * DAY
    unit = DAY if is_long else HOUR
    elapsed = [(first - start) / unit, (last - start) / unit]
    axis = number_axis("days" if is_long else "hours", elapsed)
    return Axis(axis.label, {start + place * unit: text for place, text in axis.ticks.items()})
