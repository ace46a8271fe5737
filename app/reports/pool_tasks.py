"""What runs in a worker's helper processes. The solver is imported there, and never by a worker."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

from app.errors import HttpError
from app.settings import AppSettings
from pacerank.delivery.quote import Quote, with_proposal
from pacerank.plan.fields import parse_document
from pacerank.plan.plan import Plan
from pacerank.sessions.learned import without_exploring
from pacerank.store.snapshot import Snapshot
from pacerank.store.store import Store

T = TypeVar("T")


def read_plan(body: bytes) -> dict[str, Any]:
    return Plan.parse(body).to_dict()


def quote_live(store: Store, snapshot: Snapshot, body: bytes, now: float) -> Quote:
    from pacerank.offline.sample_quote import quote_on_sample
    from pacerank.pacing.policy import Memory

    plan = with_proposal(snapshot.plan, parse_document(body, "body"))
    table = without_exploring(store.sample.read(plan).table)
    memory = store.job_state.memory(Memory) or Memory()
    progress = store.ledger.progress(plan, now, running=True)
    if not len(table):
        raise HttpError(409, "no sessions have been logged yet, so there is nothing to quote on")
    return quote_on_sample(table, plan, memory, progress, now)


def on_store(settings: AppSettings, task: Callable[..., T], *arguments: Any) -> T:
    """Call a function whose first argument is a store."""
    return task(
        _store(settings.redis_url or "", settings.namespace, settings.store_timeout), *arguments
    )


@lru_cache(maxsize=1)
def _store(url: str, namespace: str, timeout: float) -> Store:
    return Store(url, namespace, timeout)
