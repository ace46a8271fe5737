"""The history in the store: a row for each ended period or flight, counted from the ledger.

A row follows from the plans and the ledger, so closing it twice is harmless, and a late event
corrects it. Readers work out for themselves whatever the job has not closed yet.

The windows are stored in one Redis hash, so a window's name is called its *field*. A flight's field
is *undated* if it names only the account, as an earlier release's did.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from msgspec import structs

from pacerank.delivery.history import ClosedWindow, Result, endings_of
from pacerank.delivery.owing import Ended, looks_back
from pacerank.delivery.stretches import ALL_TIME
from pacerank.plan.commitment import Commitment
from pacerank.plan.periods import DAY, Calendar, Span
from pacerank.plan.plan import Plan
from pacerank.store.changes import Change, Hashes
from pacerank.store.connection import Connection
from pacerank.store.history_update import (
    CLOSED,
    Gains,
    HistoryUpdate,
    corrected_until,
    is_final,
    is_undated,
)
from pacerank.store.ledger import SINCE, Ledger
from pacerank.store.period_names import is_period, kept_until, period_name, span_of
from pacerank.store.plans import Plans
from pacerank.store.records import pack, unpack
from pacerank.store.snapshot import Snapshot
from pacerank.store.tally import Facts

DAYS_KEPT = 400
# Beyond the newest FEWEST_PERIODS, periods are kept only within these bounds.
FEWEST_PERIODS = 400
MOST_PERIODS = 10_000
MOST_ROWS = 100_000
# Seconds. A row is stored this long after it closes, so that an edit made just before has landed.
SETTLING = 2.0
# This key holds three times: up to when the history is closed, when the site began, and when the
# last plan that the closing knew of took effect.
_THROUGH = "ledger:history_through"
_FLIGHTS_AT_A_TIME = 50
_CLOCK_SKEW = 60.0  # seconds

_TIMES = """#!lua flags=no-writes
return redis.call('MGET', KEYS[1], KEYS[2])
"""

_SET = """#!lua flags=allow-oom
redis.call('SET', KEYS[1], ARGV[1])
"""


class Listing(NamedTuple):
    """The fields of some windows, newest first. `fresh` has the windows that differ from the store's."""

    fields: list[str]
    fresh: dict[str, bytes]


class StoredHistory:
    """The history in the store.

    A period is stored under its span, and a flight under its account and its span.
    """

    def __init__(self, connection: Connection, ledger: Ledger) -> None:
        self._connection = connection
        self._hashes = Hashes(connection)
        self._ledger = ledger
        self._plans = Plans(connection)

    def is_over(self, size: int) -> bool:
        """Whether the stored history takes more than `size` bytes."""
        return self._hashes.is_over(CLOSED, size)

    def listing(self, snapshot: Snapshot, now: float, span: Span = ALL_TIME.span) -> Listing:
        """The periods and flights that overlap `span`."""
        update = self._up_to_date(snapshot, now)
        plan = snapshot.plan
        fresh = dict(update.windows)
        fields = {*update.fields, *update.windows} - update.superseded
        spans = {field: span_of(field) for field in filter(is_period, fields)}
        unsure = [field for field in fields if field not in spans or spans[field].end > now]
        stored = self._read([field for field in unsure if field not in fresh])
        by_account = {commitment.account: commitment for commitment in plan.commitments}
        for field in (field for field in unsure if field in fresh or field in stored):
            window = fresh.get(field) or unpack(stored[field], ClosedWindow)
            spans[field] = window.shown_span
            ended = [
                row
                for row in window.results
                if not _is_open_again(field, window, plan, by_account.get(row.account), now)
            ]
            # A window that has not ended has no final figures for its holdout either.
            if len(ended) < len(window.results) or window.end > now:
                fresh[field] = structs.replace(window, results=ended, holdout={})
        wanted = sorted(
            (
                field
                for field, shown in spans.items()
                if shown.overlap(span) or span.holds(shown.start)
            ),
            key=lambda field: (-spans[field].end, -spans[field].start, field),
        )
        return Listing(wanted, {field: pack(fresh[field]) for field in wanted if field in fresh})

    def windows(self, listing: Listing) -> Iterator[tuple[str, ClosedWindow]]:
        """Each listed window with its field.

        Periods are read one at a time, since one may have thousands of rows.
        """
        for are_periods, run in groupby(listing.fields, is_period):
            fields = list(run)
            size = 1 if are_periods else _FLIGHTS_AT_A_TIME
            for start in range(0, len(fields), size):
                batch = fields[start : start + size]
                stored = self._read([field for field in batch if field not in listing.fresh])
                for field in batch:
                    if data := listing.fresh.get(field) or stored.get(field):
                        yield field, unpack(data, ClosedWindow)

    def closed(
        self, snapshot: Snapshot, now: float, facts: Facts, but: Collection[str] = ()
    ) -> Iterator[ClosedWindow]:
        """Every window, except those whose fields are in `but`.

        Unlike `listing`, it includes the rows of terms that an edit has set running again.
        """
        update = self._up_to_date(snapshot, now, facts)
        for field in sorted({*update.fields, *update.windows}.difference(update.superseded, but)):
            if window := update.window(field):
                yield window

    def final(self, now: float, but: Collection[str]) -> Iterator[tuple[str, ClosedWindow]]:
        """The stored rows that will not be counted again, by field."""
        for field in set(self._hashes.fields(CLOSED)).difference(but):
            if is_final(field, now) and (data := self._read([field]).get(field)):
                yield field, unpack(data, ClosedWindow)

    def last_results(
        self, snapshot: Snapshot, now: float, facts: Facts | None = None
    ) -> dict[str, Result]:
        """By account, how each promise ended in its period before this one."""
        plan = snapshot.plan
        update = self._up_to_date(snapshot, now, facts)
        accounts: dict[tuple[Calendar, Span], set[str]] = {}
        for commitment in (
            commitment for commitment in plan.commitments if not commitment.whole_flight
        ):
            term = commitment.calendar or plan.calendar, plan.term_of(commitment, now)
            accounts.setdefault(term, set()).add(commitment.account)
        results: dict[str, Result] = {}
        for (calendar, period), of_period in accounts.items():
            if window := update.window(period_name(calendar.period_before(period))):
                window = structs.replace(
                    window, results=[row for row in window.results if row.account in of_period]
                )
                results |= {result.account: result for result in window.standing_to_the_end()}
        return results

    def endings_for(
        self,
        commitments: Iterable[Commitment],
        snapshot: Snapshot,
        now: float,
        facts: Facts | None = None,
    ) -> dict[str, Ended]:
        """By account, how the period before this one ended.

        Nothing is read unless what one of the `commitments` is owed depends on that.
        """
        if not any(map(looks_back, commitments)):
            return {}
        return endings_of(self.last_results(snapshot, now, facts).values())

    def close(self, snapshot: Snapshot, facts: Facts, seen: Facts | None, now: float) -> bool:
        """Store what has closed, and count again what the ledger has gained since it was `seen`.

        Returns whether all of it was stored.
        """
        self._plans.record(snapshot)
        update = self._update(snapshot, facts, now)
        until = max(update.through, now - SETTLING)
        eras = self._plans.eras(snapshot, update.through)
        update.run(eras, until, Gains.between(seen if update.through else None, facts), now)
        new = {field: pack(window) for field, window in update.windows.items()}
        stored = [
            self._hashes.swap([Change(CLOSED, field, update.stored(field), data)], now)
            for field, data in (new | dict.fromkeys(update.superseded, b"")).items()
        ]
        if all(stored):
            planned = max(era.start for era in eras if era is eras[0] or era.start <= until)
            self._connection.run(_SET, [_THROUGH], f"{until!r} {update.begun!r} {planned!r}")
        return all(stored)

    def edges(self, snapshot: Snapshot, facts: Facts, now: float) -> set[float]:
        """The times at which the rows that may still be corrected begin and end."""
        update = self._up_to_date(snapshot, now, facts)
        edges = set[float]()
        recent = (
            name for name in update.fields if not is_period(name) or now < kept_until(span_of(name))
        )
        for field in {*recent, *update.windows}:
            if (window := update.window(field)) and now < corrected_until(field, window.span):
                covers = {result.covers or () for result in window.results}
                edges.update(window.span, *(span for cover in covers for span in cover))
        return edges

    def trim(self, snapshot: Snapshot, now: float) -> None:
        """Delete the oldest rows, and the plans that are no longer needed."""
        fields = self._hashes.fields(CLOSED)
        oldest = now - DAYS_KEPT * DAY
        periods = sorted(filter(is_period, fields), key=lambda field: -span_of(field).end)
        most = min(MOST_PERIODS, MOST_ROWS // max(1, len(snapshot.plan.commitments)))
        surplus = [
            field
            for number, field in enumerate(periods)
            if number >= max(FEWEST_PERIODS, most) or span_of(field).end < oldest
        ]
        # A row that is not final may still be corrected, and bills follow from it, so it is kept.
        # At most 200 periods go in one call, which keeps the call short.
        old = self._read([field for field in surplus if is_final(field, now)][:200])
        flights = [
            name
            for name in fields
            if not is_period(name) and (is_undated(name) or is_final(name, now))
        ]
        for field, data in self._read(flights).items():
            if unpack(data, ClosedWindow).shown_span.end < oldest:
                old[field] = data
        self._hashes.swap([Change(CLOSED, field, data, b"") for field, data in old.items()], now)
        self._plans.trim(now - _CLOCK_SKEW)

    def _up_to_date(
        self, snapshot: Snapshot, now: float, facts: Facts | None = None
    ) -> HistoryUpdate:
        facts = facts or self._ledger.facts(snapshot.plan, now, whole=True)
        update = self._update(snapshot, facts, now)
        eras = self._plans.eras(snapshot, update.through)
        gains = Gains.since(update.through - _CLOCK_SKEW, facts)
        update.run(eras, max(now, eras[-1].start), gains, now)
        return update

    def _update(self, snapshot: Snapshot, facts: Facts, now: float) -> HistoryUpdate:
        since, mark = self._connection.run(_TIMES, [SINCE, _THROUGH])
        fields = set(self._hashes.fields(CLOSED))
        periods = [*map(span_of, filter(is_period, fields)), *facts.books.periods]
        period_starts = [period.start for period in periods]
        begun = min([float(since or now), *facts.records.beginnings(), *period_starts])
        through, begun_then, planned = map(float, (mark or b"0 0 0").split())
        # A host whose clock is behind the job's may date an edit before the time up to which the
        # history is closed. Closing then resumes from just before that edit.
        edits = (*self._plans.times(), snapshot.plan.lineage.time)
        through = min([through, *(time - 1e-3 for time in edits if time > planned)])
        # If the site now seems to have begun earlier, old data has been put back in a wiped store,
        # and the history must be closed again from the start.
        if begun < begun_then:
            through = 0.0
        return HistoryUpdate(self._hashes, facts, fields, begun, through)

    def _read(self, fields: Sequence[str]) -> dict[str, bytes]:
        return self._hashes.values(CLOSED, fields)


def _is_open_again(
    field: str, window: ClosedWindow, plan: Plan, commitment: Commitment | None, now: float
) -> bool:
    """Whether an edit has set a closed row's term running again, so a new row will replace it."""
    if commitment is None or now >= (term := plan.term_of(commitment, now)).end:
        return False
    if is_period(field) or window.is_flight:
        return term == window.span and window.is_flight == bool(commitment.whole_flight)
    # The row is undated. It is open again if it reaches into the part of the present flight that no
    # edit has closed.
    unbilled = max(term.start, commitment.booking.billed_until)
    return bool(commitment.whole_flight) and unbilled < window.end
