"""Review an edit of the plan against the store. It blocks, so callers keep it off the event loop."""

from itertools import islice

from app.reports.forecast import overbooking_warnings
from pacerank.delivery.arm_checks import check_arm_objectives
from pacerank.delivery.calendar_warnings import calendar_warnings
from pacerank.delivery.plan_warning import PlanWarning
from pacerank.delivery.plan_warnings import (
    MOST_WARNINGS,
    floor_warnings,
    reset_warnings,
    supply_warnings,
)
from pacerank.pacing.policy import Memory
from pacerank.plan.accounts import changes_between
from pacerank.plan.fields import parse_document
from pacerank.plan.plan import Plan
from pacerank.store.snapshot import Snapshot
from pacerank.store.store import Store

_FEWEST_SESSIONS = 100  # before the job's forecast is trusted over the plan's guess


def check_arms(store: Store, body: bytes) -> None:
    """Refuse a plan with an arm whose objective is in none of the sample's sessions."""
    plan = Plan.parse(body)
    table = store.sample.read(plan).table
    if table.items:
        check_arm_objectives(plan, table.signals, parse_document(body, "plan"))


def edit_warnings(
    store: Store, old: Snapshot | None, new: Snapshot, now: float
) -> list[PlanWarning]:
    plan = new.plan
    warnings: list[PlanWarning] = []
    changes = changes_between(old.plan if old else None, plan)
    if old and changes:
        progress = store.ledger.progress(old.plan, now)
        warnings += map(PlanWarning, reset_warnings(old.plan, plan, changes, progress))
    report, sessions = store.job_state.report(), plan.expected_sessions
    same_period = old is not None and old.plan.period == plan.period
    if report and same_period and report.sessions >= _FEWEST_SESSIONS:
        sessions = max(report.period_sessions, sessions or 0.0)
    # What was edited comes first, since only so many are examined.
    edited = {change.name for change in changes}
    warnings += floor_warnings(plan, edited)
    old_plan = old.plan if old else None
    table = store.sample.read(plan, also_for=old_plan).table if plan.commitments else None
    if table:
        memory = store.job_state.memory(Memory) or Memory()
        as_seen = plan.seeing(memory.seen.chances)
        for names in (edited, {commitment.name for commitment in plan.stated} - edited):
            warnings += islice(supply_warnings(as_seen, names, table, sessions), MOST_WARNINGS)
    warnings += map(PlanWarning, calendar_warnings(plan, edited, now))
    if table is not None:
        warnings += map(PlanWarning, overbooking_warnings(store, old_plan, plan, table, now))
    warnings.sort(key=lambda warning: warning.is_about_others(edited))
    return warnings[:MOST_WARNINGS]
