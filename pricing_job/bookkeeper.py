"""The job's care of the ledger: hold a copy, close ended periods, and enter what prices cost."""

import math
from collections.abc import Collection, Mapping
from contextlib import suppress

from pacerank.delivery.history import Result, final_outcome
from pacerank.delivery.progress import Progress, add
from pacerank.errors import StoreError
from pacerank.plan.periods import Span
from pacerank.plan.plan import Plan
from pacerank.store.books import is_period, span_of
from pacerank.store.history import CLOSED
from pacerank.store.ledger import JOBS
from pacerank.store.ledger_copy import LedgerCopy
from pacerank.store.ledger_writer import LedgerWriter
from pacerank.store.snapshot import Snapshot
from pacerank.store.store import Store

_CLOSE_EVERY = 5.0  # seconds; sooner when a period ends, or the book of an ended one changes
_TIDY_EVERY = 60.0


class Bookkeeper:
    """Every job calls `copy`, so that whichever survives a wipe can mend it. The leader does the rest."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._copy = LedgerCopy(store.connection, "history")
        self._writer = LedgerWriter(JOBS)
        self._plan_json = ""
        self._periods: list[Span] = []
        self._closed_at = self._tidied_at = -math.inf
        self._last_results: dict[str, Result] = {}  # by account

    @property
    def last_outcomes(self) -> dict[str, bool]:
        """By account, whether the promise was kept in the period before."""
        results = self._last_results.items()
        return {key: final_outcome(each.commitment, each.sums) == "kept" for key, each in results}

    @property
    def last_accounts(self) -> Collection[str]:
        return self._last_results.keys()

    def copy(self, now: float) -> None:
        self._copy.refresh(now)

    def close_ended(self, snapshot: Snapshot, now: float) -> None:
        store, changed = self._store, set(self._copy.changed)
        period = snapshot.plan.calendar.period_at(now)
        periods = [period, *(each.period_at(now) for each in snapshot.plan.own_calendars)]
        turned = (periods, snapshot.plan_json) != (self._periods, self._plan_json)
        late = any(is_period(book) and span_of(book).end <= now for book in changed)
        if turned or late or abs(now - self._closed_at) > _CLOSE_EVERY:
            store.history.close(snapshot, now, changed)
            if turned or late or CLOSED in changed:
                self._last_results = store.history.last_results(snapshot.plan, now)
            self._copy.changed -= changed
            self._closed_at, self._periods, self._plan_json = now, periods, snapshot.plan_json
        if turned or abs(now - self._tidied_at) > _TIDY_EVERY:
            store.ledger.keep_books_of(snapshot.plan, period, now)
            store.ledger.fold(period, now)
            store.history.trim(snapshot, now)
            self._tidied_at = now

    def carry_over(self, plan: Plan, progress: Progress) -> None:
        """Enter what each floor missed in its last period. A late event lowers that again."""
        for each in (each for each in plan.commitments if each.carry_over):
            now = progress.now
            if (last := self._last_results.get(each.account)) and progress.window(each).holds(now):
                delivered = last.sums.judged(each)[0]
                carried = each.carried_after(last.commitment.at_least or 0.0, delivered)
                change = carried - progress.count(each).carried
                for book in (self._writer.book, progress.book) * (abs(change) > 1e-9 * carried):
                    add(book(each.period_at(now, progress.span)), f"{each.account}:carried", change)
        if self._writer.changed:
            self._copy.keep(self._writer.write(self._store.ledger, progress.now))

    def enter_costs(
        self, plan: Plan, progress: Progress, rates: Mapping[str, float], now: float
    ) -> None:
        """Charge the sessions that have not been charged yet, at `rates` a session by name."""
        if (sessions := progress.sessions - progress.period.get("costed", 0.0)) <= 0:
            return
        for book in (self._writer.book, progress.book):
            add(book(progress.span), "costed", sessions)
            add(book(progress.span), "given_up", sessions * sum(rates.values()))
            for each in (each for each in plan.commitments if each.name in rates):
                own = book(each.books_at(progress.now, progress.span)[0])
                add(own, f"{each.account}:cost", sessions * rates[each.name])
        self._copy.keep(self._writer.write(self._store.ledger, now))

    def leave(self, now: float) -> None:
        with suppress(StoreError):
            self._writer.write(self._store.ledger, now, final=True)
            self._copy.leave()
