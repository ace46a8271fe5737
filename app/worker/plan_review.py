"""Review an edit of the plan against the store. It blocks, so callers keep it off the event loop."""

from itertools import islice

from pacerank.delivery.plan_warnings import MOST_WARNINGS, reset_warnings, supply_warnings
from pacerank.delivery.progress import Book, Count
from pacerank.plan.accounts import changes_between
from pacerank.plan.families import member
from pacerank.plan.periods import Span
from pacerank.plan.postings import SHARED
from pacerank.store.snapshot import Snapshot
from pacerank.store.store import Store

_FEWEST_SESSIONS = 100  # before the job's forecast is trusted over the plan's guess


def edit_warnings(store: Store, old: Snapshot | None, new: Snapshot, now: float) -> list[str]:
    plan, warnings = new.plan, list[str]()
    changes = changes_between(old.plan if old else None, plan)
    if old and changes:
        warnings += reset_warnings(old.plan, plan, changes, store.ledger.progress(old.plan, now))
    report, sessions = store.job_state.report(), plan.expected_sessions
    same_period = old is not None and old.plan.period == plan.period
    if report and same_period and report.sessions >= _FEWEST_SESSIONS:
        sessions = max(report.period_sessions, sessions or 0.0)
    # What was edited comes first, since only so many are examined.
    edited = {each.name for each in changes}
    table = store.sample.read(plan).table if plan.commitments else None
    for names in (edited, {each.name for each in plan.commitments} - edited) if table else ():
        assert table is not None
        warnings += islice(supply_warnings(plan, names, table, sessions), MOST_WARNINGS)
    return warnings[:MOST_WARNINGS]


def moved_delivery(
    store: Store, old: Snapshot, new: Snapshot, now: float
) -> dict[Span | None, Book]:
    """What to add to which book, so that a commitment with an id keeps its delivery in a new window."""
    before = {each.account: each for each in old.plan.commitments}
    period = new.plan.calendar.period_at(now)
    moved = [
        (was, each)
        for each in new.plan.commitments
        if each.id
        and (was := before.get(each.account))
        and was.books_at(now, period)[0] != each.books_at(now, period)[0]
    ]
    books: dict[Span | None, Book] = {}
    if moved:
        source, target = (store.ledger.progress(each.plan, now) for each in (old, new))
        moved += [
            (member(was, value), member(each, value))
            for was, each in moved
            if was.each and each.each
            for value in source.values(was)
        ]
        for was, each in moved:
            book = books.setdefault(each.books_at(now, period)[0], {})
            for column, had, has in zip(Count._fields, source.count(was), target.count(each)):
                if not (each.family and column in SHARED):
                    book[f"{each.account}:{column}"] = had - has
    return books
