"""The job's bookkeeping: hold a copy of the ledger, write ended periods to the history, fold old
sheets together, and record what prices cost.
"""

import math
from collections.abc import Collection, Mapping
from contextlib import suppress

from pacerank.delivery.history import Result, endings_of
from pacerank.delivery.owing import Ended, looks_back
from pacerank.delivery.progress import Progress
from pacerank.delivery.stretches import merge, terms_at
from pacerank.errors import StoreError
from pacerank.plan.meters import Meters
from pacerank.plan.periods import Span
from pacerank.plan.plan import Plan
from pacerank.store.billing import Unsettled
from pacerank.store.changes import Hashes
from pacerank.store.folding import FOLD_AFTER, fold, ripe_sheets
from pacerank.store.history import SETTLING
from pacerank.store.ledger import JOBS
from pacerank.store.ledger_copy import LedgerCopy
from pacerank.store.ledger_writer import LedgerWriter
from pacerank.store.snapshot import Snapshot
from pacerank.store.store import Store
from pacerank.store.tally import Facts, ProgressTally

_CLOSE_EVERY = 5.0  # seconds; sooner when a period has just ended, or the plan has changed
_TIDY_EVERY = 60.0


class Bookkeeper:
    """Keeps the ledger and the history in order.

    Every job calls `copy`, so that whichever job survives a wipe of the store can write the ledger
    back. Only the job with the lease does the rest.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self._copy = LedgerCopy(store.connection, "history")
        self._writer = LedgerWriter(JOBS)
        self._tally = ProgressTally()
        self._plan_json = ""
        self._periods: list[Span] = []
        # When a period or the plan last changed, when the history was last written, and when the
        # ledger was last folded and the history trimmed.
        self._turned_at = self._closed_at = self._tidied_at = -math.inf
        self._seen: Facts | None = None  # the facts that the stored rows of the history reflect
        self._last_results: dict[str, Result] = {}  # by account
        # How each account's last period ended, if any promise of the plan depends on that.
        self._endings: dict[str, Ended] = {}
        # By account, whether its last period was kept, if anything was owed in it.
        self.last_outcomes: dict[str, bool] = {}

    @property
    def last_accounts(self) -> Collection[str]:
        """The accounts that have a result for their last period in the history."""
        return self._last_results.keys()

    def copy(self, now: float) -> None:
        self._copy.refresh(now)

    def progress(self, plan: Plan, now: float) -> Progress:
        self._copy.refresh(now)
        progress = self._tally.progress(self._copy.facts(), plan, now, running=True)
        progress.before = self._endings
        progress.last_kept = self.last_outcomes
        return progress

    def close_ended(self, snapshot: Snapshot, now: float) -> None:
        """Write ended periods and flights to the history.

        Now and then, also store what bills need for good, fold the ledger and trim the history.
        """
        plan = snapshot.plan
        history = self._store.history
        if snapshot.plan_json != self._plan_json:
            self._writer.begin(plan, now)
        periods = [calendar.period_at(now) for calendar in (plan.calendar, *plan.own_calendars)]
        if turned := (periods, snapshot.plan_json) != (self._periods, self._plan_json):
            self._turned_at = now
        # The workers' last sums for a period come a flush or two after its end. So for a moment
        # after that end, any change in the ledger has the history written again.
        gained = self._copy.changed and now < self._turned_at + SETTLING
        if not (turned or gained or abs(now - self._closed_at) > _CLOSE_EVERY):
            return
        self._closed_at = -math.inf  # set only once all has worked, so that a failure is retried
        facts = self._copy.facts()
        self._copy.changed.clear()
        if stored := history.close(snapshot, facts, self._seen, now):
            self._seen = facts
        self._note(plan, history.last_results(snapshot, now, facts))
        self._periods = periods
        self._plan_json = snapshot.plan_json
        if stored and abs(now - self._tidied_at) > _TIDY_EVERY:
            self._store.ledger.keep_terms_of(plan, now)
            unsettled = self._store.billing.keep(snapshot, facts, now)
            self._fold(snapshot, facts, unsettled, now)
            history.trim(snapshot, now)
            self._tidied_at = now
        self._closed_at = now

    def enter_costs(
        self, meters: Meters, progress: Progress, rates: Mapping[str, float], now: float
    ) -> None:
        """Record the cost of the sessions that have none yet.

        `rates` has each commitment's cost for one session, by name.
        """
        # "costed" counts the sessions whose cost is recorded, and "given_up" is that cost in all.
        if (sessions := progress.sessions - progress.sums.get("costed", 0.0)) <= 0:
            return
        sums = {"costed": sessions, "given_up": sessions * sum(rates.values())}
        for commitment in (
            commitment for commitment in meters.plan.commitments if commitment.name in rates
        ):
            sums[f"{commitment.account}:cost"] = sessions * rates[commitment.name]
        merge(progress.sums, sums)
        self._writer.add(meters.steady_span(progress.now), progress.now, progress.now, sums)
        self._copy.keep(self._writer.write(self._store.ledger, now))

    def leave(self, now: float) -> None:
        with suppress(StoreError):
            self._writer.write(self._store.ledger, now, final=True)
            self._copy.leave()

    def _note(self, plan: Plan, results: dict[str, Result]) -> None:
        outcomes = (
            (account, result.outcome(result.commitment)) for account, result in results.items()
        )
        self._last_results = results
        self.last_outcomes = {account: word == "kept" for account, word in outcomes if word}
        is_needed = any(map(looks_back, plan.commitments))
        self._endings = endings_of(results.values()) if is_needed else {}

    def _fold(self, snapshot: Snapshot, facts: Facts, unsettled: Unsettled, now: float) -> None:
        """Fold old sheets of the ledger together. The history must already reflect these facts.

        It waits a while after the store was restored, since some sheets may not be back yet.
        """
        # Ripe sheets are those that will not change again.
        ripe = ripe_sheets(facts.records, now)
        plan = snapshot.plan
        if not (ripe or facts.records.spare) or now < self._copy.mended_at + FOLD_AFTER:
            return
        # The times that no folded stretch may cross, since a row, a bill or a total starts or ends
        # there. `billed_until` is where an edit closed an account's row, and `earlier_units` are
        # the earlier objectives, whose costs must be kept apart.
        edges = self._store.history.edges(snapshot, facts, now) | unsettled.edges
        edges.update(*(term.span for term in set(terms_at(plan, now).values())))
        edges.update(booking.billed_until for booking in plan.lineage.bookings.values())
        edges.update(unit.until for unit in plan.lineage.earlier_units)
        changes = fold(facts.records, ripe, plan, sorted(edges), now, unsettled.accounts)
        if Hashes(self._store.connection).swap(changes, now):
            self._copy.keep(change for change in changes if change.new)
