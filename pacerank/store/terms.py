"""The terms on which each account has been sold. They are kept for good, unlike the plans.

The job stores what each plan changed. A reader works out from the plans what the job has yet to store.

An *edit* is what one plan changed in those terms. It has a new stint for each account that it
changed. Its `follows` is the time of the edit before it, or None if it lists the whole plan. The
orders are all the edits added up.
"""

import math
from itertools import compress

from msgspec import structs

from pacerank.billing.earlier_terms import stints_before
from pacerank.billing.terms import Orders, TermsEdit
from pacerank.store.changes import TERMS, Change, Hashes
from pacerank.store.connection import Connection
from pacerank.store.history import StoredHistory
from pacerank.store.ledger import Ledger
from pacerank.store.plans import Plans
from pacerank.store.records import naming, pack, unpack
from pacerank.store.snapshot import Snapshot, plan_of


class StoredTerms:
    def __init__(self, connection: Connection, ledger: Ledger, history: StoredHistory) -> None:
        self._hashes = Hashes(connection)
        self._plans = Plans(connection)
        self._ledger = ledger
        self._history = history

    def orders(self, snapshot: Snapshot, now: float) -> Orders:
        orders = Orders(self._stored())
        self._bring_up_to_date(orders, snapshot, now)
        return orders

    def note(self, snapshot: Snapshot, now: float) -> Orders:
        """Bring the orders up to date, and store the edits that are new.

        Call it before old plans are dropped.
        """
        stored = self._stored()
        orders = Orders(stored)
        new = self._bring_up_to_date(orders, snapshot, now)
        # An edit that changed no terms is stored only while it is the latest, to mark how far the
        # stored edits reach.
        is_needed = [edit.follows is None or edit.stints or edit is new[-1] for edit in new]
        changes = [_change(edit, b"", pack(edit)) for edit in compress(new, is_needed)]
        if new and stored and stored[-1].follows is not None and not stored[-1].stints:
            changes.append(_change(stored[-1], pack(stored[-1]), b""))
        # One swap for each, since a change fails if its record was already put back after a wipe.
        for change in changes:
            self._hashes.swap([change], now)
        return orders

    def _stored(self) -> list[TermsEdit]:
        """The stored edits, oldest first.

        An edit has the `version` of the snapshot that published its plan. One of version 1 is
        skipped unless it is the oldest. A later one comes from a host that started during a wipe
        and published its plan file, before the real plan was put back.
        """
        records = self._hashes.values(TERMS, self._hashes.fields(TERMS))
        with naming(TERMS):
            edits = [unpack(data, TermsEdit) for data in records.values()]
        edits.sort(key=lambda edit: edit.time)
        return [edit for edit in edits if edit.version > 1 or edit is edits[0]]

    def _bring_up_to_date(self, orders: Orders, snapshot: Snapshot, now: float) -> list[TermsEdit]:
        """Add to the orders the edits of the plans that they lack, and return those edits."""
        since = -math.inf if orders.time is None else orders.time
        new = []
        for record in self._plans.since(snapshot, since):
            if record.time <= since or (record.version <= 1 and orders.time is not None):
                continue
            edit = orders.edit_to(plan_of(record.plan_json), record.time, record.version)
            if orders.time is None:
                # This is the first edit. Any terms before it are known only from the history.
                facts = self._ledger.facts(snapshot.plan, now, whole=True)
                earlier = stints_before(record.time, self._history.closed(snapshot, now, facts))
                edit = structs.replace(edit, earlier=earlier)
            orders.add(edit)
            new.append(edit)
        return new


def _change(edit: TermsEdit, old: bytes, new: bytes) -> Change:
    return Change(TERMS, repr(edit.time), old, new, settled=True)
