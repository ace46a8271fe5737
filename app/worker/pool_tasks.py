"""What runs in a worker's helper processes. The solver is imported there, and never by a worker."""

from functools import lru_cache
from typing import Any

from app.errors import HttpError
from app.settings import AppSettings
from app.worker.reply import reply_to
from pacerank.delivery.quote import Quote, with_proposal
from pacerank.plan.fields import parse_document
from pacerank.plan.meters import Meters
from pacerank.plan.plan import Plan
from pacerank.ranking.pipeline import CompiledPlan, Pipeline
from pacerank.sessions.request import Limits
from pacerank.store.snapshot import Snapshot, plan_of
from pacerank.store.store import Store


def rank_large(
    snapshot: Snapshot,
    limits: Limits,
    signal_limits: dict[str, float],
    body: bytes,
    now: float,
    explain: bool,
) -> tuple[bytes, str, list[float], bool]:
    """The reply, the method, what the page adds to each meter, and whether that was counted."""
    compiled = _compiled(snapshot.plan_json, limits)
    compiled.counter.set_signal_limits(signal_limits)
    totals = [0.0] * len(compiled.meters)
    page = Pipeline(compiled, snapshot.prices).rank(body, now, totals, explain)
    return reply_to(page, snapshot.version), page.method, totals, page.counted


def read_plan(body: bytes) -> dict[str, Any]:
    return Plan.parse(body).to_dict()


def quote_live(settings: AppSettings, snapshot: Snapshot, body: bytes, now: float) -> Quote:
    from pacerank.pacing.live_quote import quote_on_sample
    from pacerank.pacing.policy import Memory

    plan = with_proposal(snapshot.plan, parse_document(body, "body"))
    store = Store(settings.redis_url or "", settings.namespace, settings.store_timeout)
    try:
        table = store.sample.read(plan).table
        memory = store.job_state.memory(Memory) or Memory()
        progress = store.ledger.progress(plan.calendar.period_at(now))
    finally:
        store.connection.close()
    if not len(table):
        raise HttpError(409, "no sessions have been logged yet, so there is nothing to quote on")
    return quote_on_sample(table, Meters(plan), memory, progress, now)


@lru_cache(maxsize=1)
def _compiled(plan_json: str, limits: Limits) -> CompiledPlan:
    return CompiledPlan(plan_of(plan_json), limits)
