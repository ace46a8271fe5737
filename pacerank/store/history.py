"""The history in the store: ended periods and flights, closed from the ledger.

A row is derived from the ledger, so closing it twice is harmless, and a late event corrects it.
Readers derive whatever the job has not closed yet.
"""

import math
from collections.abc import Collection, Iterator

from msgspec import structs

from pacerank.delivery.history import (
    ClosedWindow,
    Era,
    Result,
    flight_promises,
    has_period,
    period_promises,
    plan_at,
)
from pacerank.plan.periods import DAY, Span, open_until
from pacerank.plan.plan import Plan
from pacerank.store.books import (
    RUNNING,
    Entry,
    book_name,
    counted_in,
    entries_of,
    is_period,
    kept_until,
    span_of,
    total,
)
from pacerank.store.changes import Change, Hashes
from pacerank.store.connection import Connection
from pacerank.store.ledger import SINCE, Ledger
from pacerank.store.plans import Plans
from pacerank.store.records import pack, unpack
from pacerank.store.snapshot import Snapshot

CLOSED = "ledger:closed"
DAYS_KEPT = 400
# Beyond the newest FEWEST_PERIODS, periods are kept only within these bounds.
FEWEST_PERIODS, MOST_PERIODS, MOST_ROWS = 400, 10_000, 100_000
_THROUGH = "ledger:closed_through"
_FLIGHT = "flight:"

_TIMES = """#!lua flags=no-writes
return redis.call('MGET', KEYS[1], KEYS[2])
"""

_SET = """#!lua flags=allow-oom
redis.call('SET', KEYS[1], ARGV[1])
"""


class History:
    """A period is stored under its book's name, and a flight under "flight:" and its account."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._hashes = connection, Hashes(connection)
        self._ledger, self._plans = Ledger(connection), Plans(connection)

    def windows(self, snapshot: Snapshot, now: float, span: Span) -> list[ClosedWindow]:
        """The periods and flights that overlap `span`, newest first."""
        fields = self._hashes.fields(CLOSED)
        wanted = [f for f in fields if not is_period(f) or span_of(f).overlap(span)]
        stored = self._hashes.values(CLOSED, wanted)
        windows = {field: unpack(data, ClosedWindow) for field, data in stored.items()}
        for field, _, window in self._due(snapshot, now, fields, span, None):
            windows[field] = window
        for each in snapshot.plan.commitments:
            if each.whole_flight and now < each.whole_flight.end:  # it was extended, or put back
                windows.pop(_FLIGHT + each.account, None)
        inside = (each for each in windows.values() if Span(each.start, each.end).overlap(span))
        return sorted(inside, key=lambda each: (-each.end, -each.start))

    def last_results(self, plan: Plan, now: float) -> dict[str, Result]:
        """By account, how each promise ended in its period before this one."""
        results: dict[str, Result] = {}
        for calendar in (plan.calendar, *plan.own_calendars):
            field = book_name(calendar.period_at(calendar.period_at(now).start - 1e-3))
            for data in self._hashes.values(CLOSED, [field]).values():
                results |= {each.account: each for each in unpack(data, ClosedWindow).promises()}
        return results

    def close(self, snapshot: Snapshot, now: float, changed: Collection[str]) -> None:
        """Store what has ended, and count again what rests on a `changed` book."""
        self._plans.record(snapshot)
        fields, stored_all = self._hashes.fields(CLOSED), True
        for field, old, window in self._due(snapshot, now, fields, Span(0, math.inf), changed):
            stored_all &= self._hashes.swap([Change(CLOSED, field, old, pack(window))], now)
        if stored_all:
            self._connection.run(_SET, [_THROUGH], repr(now))

    def trim(self, snapshot: Snapshot, now: float) -> None:
        fields, oldest = self._hashes.fields(CLOSED), now - DAYS_KEPT * DAY
        periods = sorted(filter(is_period, fields), key=lambda field: -span_of(field).end)
        most = min(MOST_PERIODS, MOST_ROWS // max(1, len(snapshot.plan.commitments)))
        spare = [
            field
            for number, field in enumerate(periods)
            if number >= max(FEWEST_PERIODS, most) or span_of(field).end < oldest
        ]
        old = self._hashes.values(CLOSED, spare[:200])
        flights = self._hashes.values(CLOSED, [f for f in fields if not is_period(f)])
        old |= {f: data for f, data in flights.items() if unpack(data, ClosedWindow).end < oldest}
        self._hashes.swap([Change(CLOSED, field, data, b"") for field, data in old.items()], now)
        self._plans.trim(snapshot.plan.calendar.period_at(now).start)

    def _due(
        self,
        snapshot: Snapshot,
        now: float,
        closed: list[str],
        within: Span,
        changed: Collection[str] | None,
    ) -> Iterator[tuple[str, bytes, ClosedWindow]]:
        """The windows that are new or have other sums than stored, each with its stored form.

        With no `changed`, any book that can still change is taken to have.
        """
        times = self._connection.run(_TIMES, [SINCE, _THROUGH])
        since, through = float(times[0] or now), float(times[1] or 0.0)
        books, known = self._ledger.periods(), set(closed)
        spans = [span_of(name) for name in books]
        since = min([since, *(span_of(n).start for n in (*books, *filter(is_period, closed)))])
        unclosed = [span for span in spans if book_name(span) not in known and span.end <= now]
        current = snapshot.plan.calendar.period_at(through).start if through else 0.0
        eras = self._plans.eras(snapshot, min([current, *(span.start for span in unclosed)]))
        begun = max(since, eras[0].start, through)
        quiet = [*_periods(eras, begun, now), *_own_periods(snapshot.plan, begun, now)]
        stale = [
            span
            for name, span in zip(books, spans)
            if name in known
            and (through < open_until(span) if changed is None else name in changed)
        ]
        periods = {*unclosed, *stale, *(span for span in quiet if book_name(span) not in known)}
        for period in sorted(span for span in periods if span.overlap(within)):
            field = book_name(period)
            old = self._hashes.values(CLOSED, [field]).get(field, b"")
            window = unpack(old, ClosedWindow) if old else period_promises(period, eras)
            read = self._hashes.read([n for n, s in zip(books, spans) if s.overlap(period)])
            new = window.counted(total(_entries(period, read, eras)).sums, now)
            if not old and period.end <= eras[0].start:  # who was promised then is not known
                new.results = [each for each in new.results if any(each.sums)]
            if not old or _corrects(new, window):
                yield field, old, new
        yield from self._flights(eras, now, through, closed)

    def _flights(
        self, eras: list[Era], now: float, through: float, closed: list[str]
    ) -> Iterator[tuple[str, bytes, ClosedWindow]]:
        stored = self._hashes.values(CLOSED, [field for field in closed if not is_period(field)])
        old = {field: unpack(data, ClosedWindow) for field, data in stored.items()}
        windows = {f: each for f, each in old.items() if each.end > through - 35 * DAY}
        for window, live in flight_promises(eras, now):
            field = _FLIGHT + window.results[0].account
            known = windows.get(field) or old.get(field)
            # An edit after a flight's end does not change what had been promised.
            settled = known and known.end == window.end and (field in old or not live)
            if not settled and window.end > now - DAYS_KEPT * DAY:
                windows[field] = window
        if windows:
            running = total(entries_of(self._hashes.read([RUNNING])[RUNNING]).values()).sums
            for field, window in windows.items():
                new = window.counted(running, now)
                if field not in old or new.end != old[field].end or _corrects(new, old[field]):
                    yield field, stored.get(field, b""), new


def _corrects(new: ClosedWindow, old: ClosedWindow) -> bool:
    """A ledger that has lost something does not lower a row."""
    return structs.replace(new, time=old.time) != old and new.order[0] >= old.order[0]


def _periods(eras: list[Era], since: float, now: float) -> Iterator[Span]:
    """The periods that ended between two times, as far back as their books would still be kept."""
    period = eras[-1].plan.calendar.period_at(now)
    while period.start > since:
        era = plan_at(eras, period.start)
        period = era.plan.calendar.period_at(period.start - 1e-3)
        if period.end <= now and has_period(plan_at(eras, period.end).plan, period):
            if kept_until(period) < now:
                return
            yield period


def _own_periods(plan: Plan, since: float, now: float) -> Iterator[Span]:
    """The same for the commitments that have a period of their own."""
    for calendar in plan.own_calendars:
        period = calendar.period_at(now)
        while period.start > since and kept_until(period) > now:
            yield (period := calendar.period_at(period.start - 1e-3))


def _entries(period: Span, books: dict[str, dict[str, bytes]], eras: list[Era]) -> list[Entry]:
    """If a change of calendar cut the period short, what the new calendar counts is left out."""
    changed_at, plan = plan_at(eras, period.end)
    if has_period(plan, period):
        return list(counted_in(period, books))
    own = entries_of(books.get(book_name(period), {})).values()
    return [e for e in own if not e.first or plan.calendar.period_at(e.first).end <= changed_at]
