"""Read from the store how each promise stands. It blocks, so callers keep it off the event loop."""

from pacerank.delivery.hold_warnings import hold_warnings
from pacerank.delivery.projection import JobReport
from pacerank.delivery.status import Status, status_of
from pacerank.store.snapshot import Snapshot
from pacerank.store.store import Store


def read_status(
    store: Store, snapshot: Snapshot, now: float, wanted: str | None = None, every: bool = False
) -> tuple[Status, JobReport | None]:
    plan, held = snapshot.plan, snapshot.held(now)
    progress = store.ledger.progress(plan, now)
    report = store.job_state.report()
    status = status_of(
        plan, snapshot.prices, snapshot.version, held, progress, report, now, wanted, every
    )
    status.held = snapshot.is_held(now)
    status.warnings += hold_warnings(plan, snapshot.prices, held, report)
    status.warnings += filter(None, [store.connection.eviction_warning()])
    return status, report
