"""Reads what the sold accounts have been delivered, from the three places where that is kept.

A period or flight that is running is read from the ledger, and one that has closed from its row of the
history. Once a row can no longer be corrected, the job *settles* it: it stores the row's deliveries in a
record that is kept for good, and that is read in the row's place.
"""

import math
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping

import msgspec
from msgspec import Struct, structs

from pacerank.billing.charges import cuts_by_account
from pacerank.billing.deliveries import Deliveries, LedgerView, covers_of, deliveries_in
from pacerank.billing.runs import Run
from pacerank.delivery.owing import carried_into
from pacerank.delivery.stretches import ALL_TIME, Stretch
from pacerank.plan.commitment import ACCOUNT_LENGTH, Commitment
from pacerank.plan.periods import Span
from pacerank.plan.plan import Plan
from pacerank.store.changes import DELIVERIES, Change, Hashes
from pacerank.store.connection import Connection
from pacerank.store.history import StoredHistory
from pacerank.store.ledger import Ledger
from pacerank.store.plans import Plans
from pacerank.store.records import naming, pack, unpack
from pacerank.store.snapshot import Snapshot, plan_of
from pacerank.store.tally import Facts

Runs = Mapping[str, list[Run]]  # by account
_READ = msgspec.msgpack.Decoder(Deliveries).decode


class _Settled(Struct):
    """The deliveries of one settled window of the history, as deflated MessagePack.

    The record is stored under the same field name as the window is in the history.
    """

    deliveries: bytes


class StoredDeliveries:
    def __init__(self, connection: Connection, ledger: Ledger, history: StoredHistory) -> None:
        self._hashes = Hashes(connection)
        self._plans = Plans(connection)
        self._ledger = ledger
        self._history = history
        self._unsold: set[str] = set()  # the fields of final rows that had nothing to settle

    def read(
        self, snapshot: Snapshot, now: float, runs: Runs, times: Collection[float] = ()
    ) -> Deliveries:
        """The deliveries of the accounts that have `runs`, split at each of the `times`."""
        if not runs:
            return {}
        found: Deliveries = defaultdict(list)
        settled = self._hashes.values(DELIVERIES, self._hashes.fields(DELIVERIES))
        for data in settled.values():
            for account, facts in _unpacked(data).items():
                # The account of a value of `each` begins with the account of its deal.
                if account[:ACCOUNT_LENGTH] in runs:
                    found[account] += facts
        # A host may not have heard of the latest plan, or its clock may be behind that plan's time.
        latest = self._plans.since(snapshot, math.inf)[-1]
        plan = plan_of(latest.plan_json)
        now = max(now, latest.time)
        facts_now = self._ledger.facts(plan, now, whole=True)
        ledger = _view_of(facts_now, plan)
        cuts = {
            account: account_cuts.union(times)
            for account, account_cuts in cuts_by_account(runs).items()
        }
        # By account, the time up to which the history's rows cover it. The ledger gives the rest.
        in_rows_until: dict[str, float] = defaultdict(float)
        for window in self._history.closed(snapshot, now, facts_now, but=settled):
            for account, facts in deliveries_in(window, ledger, cuts).items():
                found[account] += facts
            for result in window.results:
                end = covers_of(result, window)[-1].end
                in_rows_until[result.account] = max(in_rows_until[result.account], end)
        running = [
            deal
            for deal in plan.commitments
            if deal.account in runs and now < plan.term_of(deal, now).end
        ]
        endings = self._history.endings_for(running, snapshot, now, facts_now)
        for commitment in running:
            term = plan.term_of(commitment, now)
            # What was delivered before `billed_until` is in rows that an edit has closed.
            since = max(commitment.booking.billed_until, in_rows_until[commitment.account])
            spans = [term.within(Span(since, math.inf))]
            for account in _accounts_of(commitment, ledger):
                facts = ledger.deliveries(account, commitment.measure, commitment.count, spans)
                # What the period before fell short by, which is added to this period's floor.
                if carried := carried_into(commitment, endings.get(account)):
                    facts = [structs.replace(fact, carried=carried) for fact in facts]
                found[account] += facts
        return found

    def settle(self, plan: Plan, facts: Facts, runs: Runs, now: float) -> None:
        """Store for good the deliveries of the rows that are final.

        Call it before the ledger is folded, and before old rows are dropped.
        """
        if not runs:
            return
        ledger = _view_of(facts, plan)
        cuts = cuts_by_account(runs)
        done = self._unsold.union(self._hashes.fields(DELIVERIES))
        for field, window in self._history.final(now, but=done):
            if deliveries := deliveries_in(window, ledger, cuts):
                record = pack(_Settled(zlib.compress(msgspec.msgpack.encode(deliveries))))
                self._hashes.swap([Change(DELIVERIES, field, b"", record, settled=True)], now)
            else:
                self._unsold.add(field)


def _unpacked(data: bytes) -> Deliveries:
    with naming(DELIVERIES):
        return _READ(zlib.decompress(unpack(data, _Settled).deliveries))


def _view_of(facts: Facts, plan: Plan) -> LedgerView:
    def stretches() -> Iterator[Stretch]:
        yield from facts.records.stretches(ALL_TIME.span)
        yield from facts.books.stretches([plan])[0]

    return LedgerView(stretches)


def _accounts_of(commitment: Commitment, ledger: LedgerView) -> list[str]:
    return ledger.values_of(commitment.account) if commitment.each else [commitment.account]
