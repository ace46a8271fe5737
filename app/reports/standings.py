"""Read from the store how each promise stands. It blocks, so callers keep it off the event loop."""

from collections.abc import Iterator
from contextlib import contextmanager

import msgspec
from msgspec import Struct

from app.errors import unknown_commitment
from pacerank.billing.estimates import add_money
from pacerank.billing.warnings import unbillable_warnings
from pacerank.core import lookup
from pacerank.delivery.cost_units import unit_at, unit_start
from pacerank.delivery.hold_warnings import hold_warnings
from pacerank.delivery.progress import Progress
from pacerank.delivery.projection import JobReport
from pacerank.delivery.status import Hold, Status, status_of
from pacerank.delivery.stretches import Term, terms_at
from pacerank.errors import quoted
from pacerank.learning.report import LearnedItem
from pacerank.learning.wording import in_words
from pacerank.parsing import iso_time
from pacerank.plan.families import family_of, member
from pacerank.plan.plan import Plan
from pacerank.store.records import UnreadableError
from pacerank.store.snapshot import Snapshot
from pacerank.store.store import Store
from pacerank.store.tally import Tally


class Series(Struct):
    """One commitment's delivery and price at each of the `times`.

    `cost_units` has the objective in which each of the `prices` is measured.
    """

    name: str
    times: list[float]
    delivered: list[float]
    prices: list[float]
    cost_units: list[str]


class Trace(Struct):
    """Each commitment's course through its period or flight. Times are epoch seconds.

    `sessions` is the period's count at each of `times`.
    """

    times: list[float]
    sessions: list[float]
    commitments: list[Series]


class LearnedItems(Struct):
    items: list[LearnedItem]


def read_status(
    store: Store, snapshot: Snapshot, now: float, wanted: str | None = None, every: bool = False
) -> tuple[Status, JobReport | None]:
    """The status, and the job's last report if there is one that can be read.

    `wanted` names the one commitment to list. With `every`, all values of an `each` are listed.
    """
    plan = snapshot.plan
    held = snapshot.held(now)
    progress = store.ledger.progress(plan, now)
    unread: dict[str, str] = {}
    with _noting_the_unread("bookkeeping", unread):
        # How the previous period ended, for the floors that depend on it.
        progress.before = store.history.endings_for(plan.commitments, snapshot, now)
    report = None
    with _noting_the_unread("pricing", unread):
        report = store.job_state.report(strict=True)
    since_new_objective = _since_the_objective_changed(store, plan, now)
    status = status_of(
        plan,
        snapshot.prices,
        snapshot.version,
        held,
        progress,
        report,
        now,
        wanted,
        every,
        since_new_objective,
    )
    if plan.objective_value is not None:
        add_money(status.commitments, plan, progress)
    status.held = snapshot.is_held(now)
    for standing in status.commitments:
        if standing.held:
            standing.hold = _hold_on(
                snapshot, standing.name if standing.name in held else standing.family or ""
            )
    with _noting_the_unread("learning", unread):
        for name, learned in store.beliefs.report().items() if plan.learn else ():
            if name in plan.learn:
                status.learning[name] = in_words(name, learned)
                status.warnings += learned.warnings
    status.warnings += hold_warnings(plan, snapshot.prices, held, report)
    status.warnings += [warning.text for warning in unbillable_warnings(plan)]
    status.warnings += filter(None, [store.connection.eviction_warning()])
    status.broken = dict(sorted((unread | store.faults.read(now)).items()))
    status.warnings[:0] = [_broken_warning(name, cause) for name, cause in status.broken.items()]
    return status, report


def _hold_on(snapshot: Snapshot, name: str) -> Hold:
    end = snapshot.hold_end_of(name)
    until = None if end is None else iso_time(end, snapshot.plan.calendar.zone)
    return Hold(snapshot.holder_of(name) or None, until)


def _since_the_objective_changed(store: Store, plan: Plan, now: float) -> Progress | None:
    """The progress since the objective changed.

    None unless that was in a running period or flight.
    """
    # `earlier_units` are the site's earlier objectives, and `unit_start` is when this one began.
    if not plan.lineage.earlier_units:
        return None
    start = unit_start(plan)
    terms = terms_at(plan, now)
    if all(term.start >= start for term in terms.values()):
        return None
    recent = {account: Term(max(term.start, start), term.end) for account, term in terms.items()}
    total = Tally().total(store.ledger.facts(plan, now), recent, plan)
    return Progress(plan.calendar.period_at(now), total.sums, now=now)


@contextmanager
def _noting_the_unread(part: str, unread: dict[str, str]) -> Iterator[None]:
    """If a part's record cannot be read, note the error in `unread`, and go on without it."""
    try:
        yield
    except UnreadableError as error:
        unread[part] = str(error)


def _broken_warning(name: str, cause: str) -> str:
    return f"The part {quoted(name)} is broken, and the others go on: {cause.rstrip('.')}."


def status_json(
    store: Store, snapshot: Snapshot, now: float, wanted: str | None, every: bool
) -> bytes:
    status, _ = read_status(store, snapshot, now, wanted, every)
    if wanted is not None and not status.commitments and wanted not in snapshot.prices:
        raise unknown_commitment("commitment", wanted, snapshot.prices)
    return msgspec.json.encode(status)


def trace_json(store: Store, snapshot: Snapshot, now: float, wanted: str | None) -> bytes:
    plan = snapshot.plan
    points = store.job_state.trace()
    period = plan.calendar.period_at(now)
    # If `wanted` names one value of an `each`, this is that commitment and the value.
    family_and_value = family_of(wanted or "", plan.families)
    # The objective that was in force at each time, in which the price then was measured.
    units = {point.time: unit_at(plan, point.time) for point in points}
    series = []
    if family_and_value:
        commitments = [member(*family_and_value)]
    else:
        commitments = [each for each in plan.commitments if wanted in (None, each.name)]
    for commitment in commitments:
        account = commitment.account
        window = commitment.window_at(now, period)
        in_window = [
            point for point in points if account in point.commitments and window.holds(point.time)
        ]
        readings = [point.commitments[account] for point in in_window]
        delivered = [amount for amount, _ in readings]
        prices = [price for _, price in readings]
        times = [point.time for point in in_window]
        cost_units = [units[time] for time in times]
        series.append(Series(commitment.name, times, delivered, prices, cost_units))
    recent = [point for point in points if period.holds(point.time)]
    return msgspec.json.encode(
        Trace([point.time for point in recent], [point.sessions for point in recent], series)
    )


def learned_items_json(store: Store, signals: list[str], ids: list[str] | None, most: int) -> bytes:
    state = store.learning.state()[1] if signals else None
    items = list[LearnedItem]()
    for name in signals:
        if state and name in state.learner.signals:
            items += state.learner.items(name, [*map(lookup.key_of, ids)] if ids else None, most)
    return msgspec.json.encode(LearnedItems(items))
