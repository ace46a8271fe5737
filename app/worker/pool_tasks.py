"""What runs in a worker's helper processes. The solver is imported there, and never by a worker."""

import time
from functools import lru_cache
from typing import Any

import msgspec
from msgspec import Struct

from app.errors import Refusal
from app.settings import AppSettings
from app.worker.reply import reply_to
from pacerank.delivery.quote import Quote, with_proposal
from pacerank.plan.fields import parse_document
from pacerank.plan.meters import Meters
from pacerank.plan.plan import Plan
from pacerank.ranking.decode import as_utf8
from pacerank.ranking.pipeline import Compiled, Engine
from pacerank.sessions.request import Limits, check_size
from pacerank.store.snapshots import Snapshot
from pacerank.store.store import Store


class _Counted(Struct, gc=False):
    id: msgspec.Raw


class _Outline(Struct):
    items: list[_Counted]


def rank_large(
    snapshot: Snapshot,
    limits: Limits,
    plausible: dict[str, float],
    body: bytes,
    now: float,
    explain: bool,
) -> tuple[bytes, str, list[float], bool]:
    """The reply, the method, what the page adds to each meter, and whether it was plausible."""
    engine = Engine(_compiled(snapshot.plan_json, limits), snapshot.prices)
    try:  # count the items before any room is spent on them
        items = len(msgspec.json.decode(as_utf8(body), type=_Outline).items)
    except (msgspec.MsgspecError, ValueError, RecursionError):
        items = body.count(b'"id"') // 4  # it will be refused anyway; this bounds what that costs
    check_size(items, 0, limits)
    page = engine.page(body, now)
    totals = [0.0] * len(engine.compiled.meters)
    engine.compiled.believe(plausible)
    believed = engine.compiled.count(page, totals)
    reasons = engine.explain(page, body, now) if explain else None
    return reply_to(page, snapshot.version, reasons), page.method, totals, believed


def read_plan(body: bytes) -> dict[str, Any]:
    return Plan.parse(body).to_dict()


def quote_live(settings: AppSettings, snapshot: Snapshot, body: bytes) -> Quote:
    from pacerank.pacing.live_quote import quote_on_sample
    from pacerank.pacing.policy import Memory

    plan = with_proposal(snapshot.plan, parse_document(body, "body"))
    store = Store(settings.redis_url or "", settings.namespace, settings.store_timeout)
    try:
        now, table = time.time(), store.log.read(plan).table
        memory = store.desk.memory(Memory) or Memory()
        progress = store.ledger.progress(plan.calendar.period_at(now))
    finally:
        store.connection.close()
    if not len(table):
        raise Refusal(409, "no sessions have been logged yet, so there is nothing to quote on")
    return quote_on_sample(table, Meters(plan), memory, progress, now)


@lru_cache(maxsize=1)
def _compiled(plan_json: str, limits: Limits) -> Compiled:
    return Compiled(Plan.parse(plan_json), limits)
