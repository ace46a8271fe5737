"""Billing in the store: read the facts that a bill follows from, and keep them from being lost."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from pacerank.billing.charges import cuts_by_account
from pacerank.billing.reckoning import Reckoning, runs_for
from pacerank.billing.runs import Run
from pacerank.billing.terms import Orders, Stint
from pacerank.plan.periods import DAY, Span
from pacerank.store.changes import DELIVERIES, INVOICES, TERMS, Hashes
from pacerank.store.connection import Connection
from pacerank.store.deliveries import StoredDeliveries
from pacerank.store.history import StoredHistory
from pacerank.store.ledger import Ledger
from pacerank.store.snapshot import Snapshot
from pacerank.store.tally import Facts
from pacerank.store.terms import StoredTerms

_SMALL = 50_000  # the most bytes in a hash of billing that may be read on a thread
_SETTLED_AFTER = 36 * DAY  # by this long after a period or flight ends, its delivery is final


class Unsettled(NamedTuple):
    """What folding the ledger must preserve for bills that can still change.

    No stretches may be joined across the `edges`, and the sums of the `accounts` must be kept.
    """

    edges: set[float]
    accounts: set[str]


class StoredBilling:
    """Reads the terms and deliveries that bills are made from, and stores them for good."""

    def __init__(self, connection: Connection, ledger: Ledger, history: StoredHistory) -> None:
        self._hashes = Hashes(connection)
        self.terms = StoredTerms(connection, ledger, history)
        self.deliveries = StoredDeliveries(connection, ledger, history)

    def is_large(self) -> bool:
        """Whether working out a bill on a thread would hold requests up."""
        return any(self._hashes.is_over(key, _SMALL) for key in (TERMS, DELIVERIES, INVOICES))

    def reckoning(
        self,
        snapshot: Snapshot,
        orders: Orders,
        now: float,
        customer: str | None = None,
        times: Collection[float] = (),
    ) -> Reckoning:
        """Read all that is needed for one customer's bills, or for everyone's.

        `times` are the times at which invoices end.
        """
        runs = runs_for(orders, customer, now)
        deliveries = self.deliveries.read(snapshot, now, runs, times)
        return Reckoning(orders, runs, deliveries, customer, snapshot.plan.currency)

    def keep(self, snapshot: Snapshot, facts: Facts, now: float) -> Unsettled:
        """Store for good the new terms of sale, and the deliveries of the rows that are final.

        The stored history must already be up to date with `facts`.
        """
        orders = self.terms.note(snapshot, now)
        runs = runs_for(orders, None, now)
        self.deliveries.settle(snapshot.plan, facts, runs, now)
        unsettled = Unsettled(set(), set())
        for account, cuts in cuts_by_account(runs).items():
            spans = _terms_of(orders.stints[account], runs[account])
            starts = [term.start for term in spans if now < term.end + _SETTLED_AFTER]
            if starts:
                since = min(starts)
                unsettled.edges.update(cut for cut in cuts if cut >= since)
                unsettled.accounts.add(account)
        return unsettled


def _terms_of(stints: Sequence[Stint], runs: Sequence[Run]) -> Iterator[Span]:
    """Every span for which an account may have a row in the history.

    A row can outlast the periods or flights of its runs, since an edit may stretch a period or
    flight over others that have closed.
    """
    for run in runs:
        yield run.term or Span(run.start, run.end)
    for stint in stints:
        if stint.terms:
            yield stint.terms.term_at(stint.time)
