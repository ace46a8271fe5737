"""The `from` and `to` of a request."""

import math
import re
from typing import NamedTuple
from zoneinfo import ZoneInfo

from pacerank.errors import InputError, quoted
from pacerank.parsing import parse_time
from pacerank.plan.periods import Span, calendar_of

_HAS_A_CLOCK = re.compile(r":|\dT\d|\d{9}")  # nine digits in a row are a time in epoch seconds


class Dates(NamedTuple):
    """A request's `from` and `to`, kept as text, since what they mean depends on a time zone."""

    start: str | None
    end: str | None

    def span_in(self, timezone: str) -> Span:
        """The dates as a span in this time zone. A bare date in `to` includes that day."""
        zone = ZoneInfo(timezone)
        first = _time("from", self.start, zone) if self.start else -math.inf
        last = _time("to", self.end, zone) if self.end else math.inf
        if self.ends_with_a_day:
            last = calendar_of("day", zone).period_at(last).end
        # Equal times give a span of a millisecond, so that it overlaps whatever holds that moment.
        return Span(first, max(last, first + 1e-3) if last >= first else last)

    def check(self, timezone: str) -> None:
        if self.span_in(timezone).seconds < 0:
            raise InputError.at("to", f"{quoted(self.end)} is before from", "contradiction")

    @property
    def ends_with_a_day(self) -> bool:
        return bool(self.end) and not _HAS_A_CLOCK.search(self.end or "")


def _time(name: str, text: str, zone: ZoneInfo) -> float:
    try:
        # An offset's plus sign becomes a space in a query that was not escaped.
        return parse_time(re.sub(r"(T[\d:.]+) (\d\d:?\d\d)$", r"\1+\2", text), zone)
    except InputError as error:
        raise error.within(name) from None
