"""Reckon what an edit of the plan does to what is owed, from the facts in the store."""

import logging
from functools import cache
from itertools import islice
from typing import NamedTuple

from pacerank.billing.invoice import Issued
from pacerank.billing.preview import Owed, owed_between, sells, sides_of
from pacerank.billing.prospect import Prospect
from pacerank.billing.warnings import edit_warnings, unbillable_warnings
from pacerank.delivery.plan_warning import PlanWarning
from pacerank.delivery.plan_warnings import MOST_WARNINGS
from pacerank.errors import StoreError
from pacerank.store.snapshot import Snapshot
from pacerank.store.store import Store

logger = logging.getLogger("pacerank.store")


class Money(NamedTuple):
    """An edit's effect on bills. `owed` is None if that could not be worked out, and a warning says why."""

    owed: list[Owed] | None
    warnings: list[PlanWarning]


class EditMoney:
    """A callback that works out an edit's effect on bills while the edit is being published.

    It keeps its `latest` answer, so that the caller can show the warnings afterwards.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self.latest = Money([], [])

    def __call__(self, old: Snapshot | None, new: Snapshot) -> list[Owed] | None:
        self.latest = money_of(self._store, old, new)
        return self.latest.owed


def money_of(store: Store, old: Snapshot | None, new: Snapshot) -> Money:
    """What an edit does to what is owed.

    A failure becomes a warning, since the edit may be what mends the fault.
    """
    plan_warnings = unbillable_warnings(new.plan)
    if old is None or old.plan_json == new.plan_json or not (sells(old.plan) or sells(new.plan)):
        return Money([], plan_warnings)
    try:
        owed, warnings = _reckoned(store, old, new)
    except Exception as error:
        if not isinstance(error, StoreError):
            logger.exception("what an edit does to what is owed could not be worked out")
        cause = f"What this edit does to what is owed could not be worked out: {error}."
        return Money(None, [PlanWarning(cause), *plan_warnings])
    return Money(owed, warnings + plan_warnings)


def _reckoned(store: Store, old: Snapshot, new: Snapshot) -> Money:
    """Compare the bills under the old plan and the new one, as of the time of the edit.

    A *side* has the runs of the accounts that the edit touches, either before it or after it. A
    `Prospect` is what is owed on one side, and the most that is still to come. `endings` says how
    each account's last period ended, for the floors that carry a shortfall over.
    """
    now = new.plan.lineage.time
    orders = store.billing.terms.orders(old, now)
    sides = sides_of(orders, old.plan, new.plan, new.version)
    old_side, new_side = sides
    runs = {
        account: old_side.runs.get(account, []) + new_runs
        for account, new_runs in new_side.runs.items()
    }
    if not runs:
        return Money([], [])
    deliveries = store.billing.deliveries.read(old, now, runs)
    running = [commitment for side in sides for commitment in side.running_commitments.values()]
    endings = store.history.endings_for(running, old, now)
    before = Prospect(old_side, deliveries, endings)
    after = Prospect(new_side, deliveries, endings)
    invoices = cache(store.invoices.all)

    def last_invoice(customer: str) -> Issued | None:
        theirs = (record for record in reversed(invoices()) if record.is_for(customer))
        return next((record.issued for record in theirs), None)

    warnings = islice(edit_warnings(before, after, last_invoice), MOST_WARNINGS)
    return Money(owed_between(before, after), [PlanWarning(text) for text in warnings])
