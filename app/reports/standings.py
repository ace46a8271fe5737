"""Read from the store how each promise stands. It blocks, so callers keep it off the event loop."""

from collections.abc import Iterator
from contextlib import contextmanager

import msgspec
from msgspec import Struct

from app.errors import unknown_commitment
from pacerank.billing.warnings import unbillable_warnings
from pacerank.core import lookup
from pacerank.delivery.hold_warnings import hold_warnings
from pacerank.delivery.projection import JobReport
from pacerank.delivery.status import Status, status_of
from pacerank.errors import quoted
from pacerank.learning.beliefs import LearnedItem
from pacerank.plan.families import family_of, member
from pacerank.store.records import UnreadableError
from pacerank.store.snapshot import Snapshot
from pacerank.store.store import Store


class Series(Struct):
    name: str
    times: list[float]
    delivered: list[float]
    prices: list[float]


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
    plan, held = snapshot.plan, snapshot.held(now)
    progress = store.ledger.progress(plan, now)
    unread: dict[str, str] = {}
    if any(commitment.carry_over for commitment in plan.commitments):
        with _noting_the_unread("bookkeeping", unread):
            last = store.history.last_results(snapshot, now)
            progress.before = {account: result.ended for account, result in last.items()}
    report = None
    with _noting_the_unread("pricing", unread):
        report = store.job_state.report(strict=True)
    status = status_of(
        plan, snapshot.prices, snapshot.version, held, progress, report, now, wanted, every
    )
    status.held = snapshot.is_held(now)
    with _noting_the_unread("learning", unread):
        for name, learned in store.learning.report().items() if plan.learn else ():
            if name in plan.learn:
                status.learning[name] = learned
                status.warnings += learned.warnings
    status.warnings += hold_warnings(plan, snapshot.prices, held, report)
    status.warnings += unbillable_warnings(plan)
    status.warnings += filter(None, [store.connection.eviction_warning()])
    status.broken = dict(sorted((unread | store.faults.read(now)).items()))
    status.warnings[:0] = [_broken_warning(name, cause) for name, cause in status.broken.items()]
    return status, report


@contextmanager
def _noting_the_unread(part: str, unread: dict[str, str]) -> Iterator[None]:
    """The status does without a part's record that cannot be read, and says so."""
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
    plan, points = snapshot.plan, store.job_state.trace()
    period, found = plan.calendar.period_at(now), family_of(wanted or "", plan.families)
    series = []
    for commitment in (
        [member(*found)] if found else (c for c in plan.commitments if wanted in (None, c.name))
    ):
        window = commitment.window_at(now, period)
        own = [p for p in points if commitment.account in p.commitments and window.holds(p.time)]
        delivered, prices = ([p.commitments[commitment.account][n] for p in own] for n in (0, 1))
        series.append(Series(commitment.name, [p.time for p in own], delivered, prices))
    recent = [point for point in points if period.holds(point.time)]
    return msgspec.json.encode(
        Trace([p.time for p in recent], [p.sessions for p in recent], series)
    )


def learned_items_json(store: Store, signals: list[str], ids: list[str] | None, most: int) -> bytes:
    state, items = store.learning.state()[1] if signals else None, list[LearnedItem]()
    for name in signals:
        if state and name in state.learner.signals:
            items += state.learner.items(name, [*map(lookup.key_of, ids)] if ids else None, most)
    return msgspec.json.encode(LearnedItems(items))
