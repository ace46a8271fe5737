"""Bring the stored history up to date, in memory: close what has ended, and count it again.

The job stores the result. A reader works it out too, so it never waits for the job.

Each window is one field of the hash `CLOSED`. It is named `ledger:<start>:<end>` for a period, and
`flight:<account>:<start>:<end>` for a flight.
"""

import heapq
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

from pacerank.delivery.closing import Era, closings
from pacerank.delivery.history import ClosedWindow, endings_of
from pacerank.delivery.stretches import ALL_TIME, Stretch
from pacerank.plan.periods import DAY, Calendar, Span
from pacerank.store.changes import Hashes
from pacerank.store.period_names import is_period, kept_until, period_name, span_of
from pacerank.store.records import unpack
from pacerank.store.tally import Facts

CLOSED = "ledger:closed"
_FLIGHTS_CORRECTED = 35 * DAY  # for so long after its end, late delivery changes a flight's row


class Gains(NamedTuple):
    """The spans of time for which the ledger may have gained delivery since the rows were stored.

    With `every_flight`, any flight may have gained, whatever its dates.
    """

    spans: list[Span]
    every_flight: bool

    @staticmethod
    def between(seen: Facts | None, facts: Facts) -> "Gains":
        """The gains from the ledger as it was `seen` to the `facts` now. With None, that is all."""
        if seen is None:
            return Gains([ALL_TIME.span], True)
        records = facts.records
        old = seen.records.fields
        sheets = (
            records.sheets[name] for name, data in records.loose.items() if old.get(name) != data
        )
        spans = [
            Span(part.first, part.last) for part in records.index.parts if part.name not in old
        ]
        spans += [
            Span(stretch.first, stretch.last) for sheet in sheets for stretch in sheet.stretches
        ]
        books = facts.books.changed_from(seen.books)
        return Gains([*spans, *books.periods], books.flights)

    @staticmethod
    def since(time: float, facts: Facts) -> "Gains":
        """The gains that the job may not have counted, if it last stored rows at about `time`."""
        sheets = (
            sheet for sheet in facts.records.sheets.values() if sheet.final or sheet.stamp > time
        )
        spans = [
            Span(stretch.first, stretch.last) for sheet in sheets for stretch in sheet.stretches
        ]
        books = facts.books.written_after(time)
        return Gains([*spans, *books.periods], books.flights)

    def touch(self, field: str, span: Span) -> bool:
        """Whether the window in this field, which covers `span`, may have gained."""
        if self.every_flight and not is_period(field):
            return True
        return any(part.start < span.end and part.end >= span.start for part in self.spans)


class HistoryUpdate:
    """The changes that would bring the stored history up to date.

    `windows` are new or differ from the stored ones, and `superseded` are the fields to remove.
    `fields` are those in the store, which has everything that closed up to the time `through`. The
    site has run since `begun`.
    """

    def __init__(
        self, hashes: Hashes, facts: Facts, fields: set[str], begun: float, through: float
    ) -> None:
        self._hashes = hashes
        self._facts = facts
        self.fields = fields
        self.begun = begun
        self.through = through
        self.windows: dict[str, ClosedWindow] = {}
        self.superseded: set[str] = set()
        self._stored: dict[str, bytes] = {}

    def stored(self, field: str) -> bytes:
        """A field as it was first read from the store, or empty if the store lacks it."""
        if field in self.fields and field not in self._stored:
            self._stored |= self._hashes.values(CLOSED, [field])
        return self._stored.get(field, b"")

    def window(self, field: str) -> ClosedWindow | None:
        return self.windows.get(field) or self._stored_window(field)

    def run(self, eras: Sequence[Era], until: float, gains: Gains, now: float) -> None:
        """Close what has ended up to `until`, and count again the rows that may have gained.

        `eras` must reach back to `through`.
        """
        due = self._closed(eras, until, now)
        for field in self.fields - due.keys() - self.superseded:
            named = None if is_undated(field) else span_of(field)
            if named and not (now < corrected_until(field, named) and gains.touch(field, named)):
                continue
            window = self._stored_window(field) if named or gains.every_flight else None
            if (
                window
                and now < corrected_until(field, window.span)
                and gains.touch(field, window.reach)
            ):
                due[field] = window
        self._count(due, eras, now)

    def _closed(self, eras: Sequence[Era], until: float, now: float) -> dict[str, ClosedWindow]:
        """The windows that gain rows from the terms that end after `through` and up to `until`."""
        beginnings = [*self._facts.records.beginnings()]
        beginnings += [period.start for period in self._facts.books.periods]

        def periods(calendar: Calendar, since: float, until: float) -> Iterator[Span]:
            """The periods to make rows for.

            A period with no delivery gets rows only if the site ran then, and not long ago.
            """
            found = {calendar.period_at(time) for time in sorted(beginnings) if time < until}
            period = calendar.period_at(until)
            earliest = max(since, self.begun, eras[0].start)
            while period.start > earliest and now < kept_until(period):
                period = calendar.period_before(period)
                found.add(period)
            return (period for period in sorted(found) if since < period.end <= until)

        due: dict[str, ClosedWindow] = {}
        for closing in closings(eras, self.through, until, periods):
            if not (closing.results or closing.has_holdout) or self._has_undated_row(closing):
                continue
            field = _field_of(closing)
            if (
                field in self.fields
                and not self.through
                and now >= corrected_until(field, closing.span)
            ):
                continue  # keep this final window, whose stretches may now be folded with others
            known = due.get(field) or self._stored_window(field)
            if (joined := known.joined(closing) if known else closing) != known:
                due[field] = joined
        return due

    def _count(self, due: dict[str, ClosedWindow], eras: Sequence[Era], now: float) -> None:
        """Count the `due` windows again, oldest first, since a period carries over from the last."""

        @cache
        def in_books(for_periods: bool) -> list[Stretch]:
            return self._facts.books.stretches((era.plan for era in eras), for_periods)[0]

        queue = sorted((window.end, field) for field, window in due.items())
        while queue:
            _, field = heapq.heappop(queue)
            window = due.pop(field)
            previous = self.window(period_name(window.follows)) if window.follows else None
            before = endings_of(previous.standing_to_the_end()) if previous else {}
            stretches = [
                *self._facts.records.stretches(window.span),
                *in_books(is_period(field)),
            ]
            old = self._stored_window(field)
            new = window.counted(stretches, before, old.time if old else now)
            if not old and window.end <= eras[0].start:  # the plan of that time is not known
                new.results = [result for result in new.results if any(result.sums)]
            if new == old or not (new.results or new.has_holdout):
                continue
            new.time = now
            self.windows[field] = new
            # If a stored period has changed, so may what it carries over to those that start at its
            # end.
            prefix = f"ledger:{window.end!r}:"
            for later in [name for name in self.fields if name.startswith(prefix)] if old else ():
                if later not in due and (next_one := self.window(later)) and next_one.follows:
                    due[later] = next_one
                    heapq.heappush(queue, (next_one.end, later))

    def _stored_window(self, field: str) -> ClosedWindow | None:
        return unpack(data, ClosedWindow) if (data := self.stored(field)) else None

    def _has_undated_row(self, closing: ClosedWindow) -> bool:
        """Whether an earlier release has stored a row for this flight already.

        It kept one row for each account. If the flight was since extended, that row is marked as
        superseded.
        """
        field = f"flight:{closing.results[0].account}" if closing.is_flight else ""
        if (row := self._stored_window(field)) is None:
            return False
        if closing.shown_span.end <= row.end:
            return True
        if (closing.results[0].covers or [closing.span])[0].start < row.end:
            self.superseded.add(field)
        return False


def corrected_until(field: str, term: Span) -> float:
    """Until when a row is counted again if the ledger gains something for its term."""
    return kept_until(term) if is_period(field) else term.end + _FLIGHTS_CORRECTED


def is_final(field: str, now: float) -> bool:
    """Whether its rows will not be counted again, or replaced."""
    return not is_undated(field) and now >= corrected_until(field, span_of(field))


def _field_of(window: ClosedWindow) -> str:
    if window.is_flight:
        return f"flight:{window.results[0].account}:{window.start!r}:{window.end!r}"
    return period_name(window.span)


def is_undated(field: str) -> bool:
    """Whether a field names a flight's row by its account alone, as an earlier release did."""
    return field.count(":") == 1
