"""Publish the plan file that this host was started with."""

import logging

from pacerank.delivery.arm_checks import experiment_warnings
from pacerank.delivery.plan_warnings import objective_warnings, reset_warnings
from pacerank.errors import InputError
from pacerank.plan.accounts import changes_between
from pacerank.plan.plan import Plan
from pacerank.runtime.process import Clock
from pacerank.store.edit_money import EditMoney
from pacerank.store.snapshot import Snapshot
from pacerank.store.store import Store

logger = logging.getLogger("pacerank.app")


class PlanFile:
    """The plan file, which is published once.

    If it only filled a wiped store, and another host then puts back the plan from before the wipe,
    it is published again over that.
    """

    def __init__(self, store: Store, plan: Plan | None) -> None:
        self._store = store
        self._plan = plan
        self._published: Snapshot | None = None
        self._refused = False

    def is_due(self, stored: Snapshot | None) -> bool:
        if self._plan is None or self._refused:
            return False
        if (published := self._published) is None:
            return True
        # If the store's last edit is older than ours, another host has put its snapshot back. Our
        # plan has version 1 if we found the store empty.
        replaced = stored is not None and stored.edited_at < published.edited_at
        return replaced and published.plan_version == 1

    def publish(self, stored: Snapshot | None, clock: Clock) -> Snapshot | None:
        """Publish the file, which blocks. Returns the snapshot that is then in force."""
        assert self._plan
        money = EditMoney(self._store)
        try:
            new = self._published = self._store.snapshots.publish_file(self._plan, clock, money)
        except InputError as error:
            for line in error.lines:
                logger.error("the plan file is not published, and the store's plan stays: %s", line)
            self._refused = True
            return stored
        if stored and (changes := changes_between(stored.plan, new.plan)):
            progress = self._store.ledger.progress(stored.plan, clock())
            for warning in reset_warnings(stored.plan, new.plan, changes, progress):
                logger.warning("%s", warning)
        warnings = objective_warnings(stored.plan, new.plan, new.held(clock())) if stored else []
        warnings += experiment_warnings(stored.plan, new.plan) if stored else []
        warnings += [warning.text for warning in money.latest.warnings]
        for warning in warnings:
            logger.warning("%s", warning)
        return new
