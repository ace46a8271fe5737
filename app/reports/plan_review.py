"""Review an edit of the plan against the ledger and the sample."""

from itertools import islice

from app.reports.forecast import live_evidence
from app.reports.overbooking import booking_warnings
from pacerank.delivery.arm_checks import check_arm_objectives
from pacerank.delivery.calendar_warnings import calendar_warnings
from pacerank.delivery.plan_warning import PlanWarning
from pacerank.delivery.plan_warnings import (
    MOST_WARNINGS,
    floor_warnings,
    reset_warnings,
    supply_warnings,
)
from pacerank.plan.accounts import changes_between
from pacerank.plan.fields import parse_document
from pacerank.plan.plan import Plan
from pacerank.store.snapshot import Snapshot
from pacerank.store.store import Store


def check_arms(store: Store, body: bytes) -> None:
    """Refuse a plan with an arm whose objective is in none of the sample's sessions."""
    plan = Plan.parse(body)
    table = store.sample.read(plan).table
    if table.items:
        check_arm_objectives(plan, table.signals, parse_document(body, "plan"))


def edit_warnings(
    store: Store, old: Snapshot | None, new: Snapshot, now: float
) -> list[PlanWarning]:
    """What to tell whoever replaces `old` with `new`. `old` is None for a site's first plan."""
    plan = new.plan
    warnings: list[PlanWarning] = []
    changes = changes_between(old.plan if old else None, plan)
    if old and changes:
        progress = store.ledger.progress(old.plan, now)
        warnings += map(PlanWarning, reset_warnings(old.plan, plan, changes, progress))
    edited = {change.name for change in changes}
    warnings += floor_warnings(plan, edited)
    old_plan = old.plan if old else None
    table = store.sample.lately(plan, now, old_plan) if plan.commitments else None
    evidence = live_evidence(store, plan, table, now) if table else None
    if evidence:
        # The plan with each slot's chance of being seen, as the job has measured it.
        as_seen = plan.seeing(evidence.memory.seen.chances)
        is_guess = evidence.is_rough and not plan.expected_sessions
        doubt = f" {evidence.basis}" if is_guess else ""
        # What was edited comes first, since only so many warnings are kept.
        for names in (edited, {commitment.name for commitment in plan.stated} - edited):
            found = supply_warnings(as_seen, names, evidence.table, evidence.period_sessions)
            for warning in islice(found, MOST_WARNINGS):
                warnings.append(PlanWarning(warning.text + doubt, warning.commitments))
    already_warned = {name for warning in warnings for name in warning.commitments}
    warnings += map(PlanWarning, calendar_warnings(plan, edited, now))
    if table is not None:
        warnings += booking_warnings(store, old_plan, plan, edited, already_warned, evidence, now)
    warnings.sort(key=lambda warning: warning.is_about_others(edited))
    return warnings[:MOST_WARNINGS]
