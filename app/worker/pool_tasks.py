"""What runs in a worker's helper processes. The solver is imported there, and never by a worker."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

from app.errors import HttpError
from app.settings import AppSettings
from app.worker.reply import reply_to
from pacerank.delivery.progress import sums_of
from pacerank.delivery.quote import Quote, with_proposal
from pacerank.delivery.stretches import Book
from pacerank.plan.commitment import Commitment
from pacerank.plan.fields import parse_document
from pacerank.plan.periods import Span
from pacerank.plan.plan import Plan
from pacerank.ranking.page import Page
from pacerank.ranking.pipeline import CompiledPlan, Pipeline
from pacerank.ranking.room import Allowance, Room
from pacerank.sessions.request import Limits
from pacerank.store.snapshot import Snapshot, plan_of
from pacerank.store.store import Store

T = TypeVar("T")


class LargePage(NamedTuple):
    body: bytes
    now: float
    explain: bool
    allowances: dict[str, Allowance]  # by account
    held: frozenset[str]
    signal_limits: dict[str, float]
    rare: list[str]
    packed: bool


class RankedPage(NamedTuple):
    """`sums` are what it adds to the ledger. `spent` and `refusing` are by account."""

    reply: bytes
    method: str
    counted: bool
    sums: Book
    spent: dict[str, float]
    refusing: dict[str, Allowance]
    skipped: int
    sifted: bytes | None
    members: list[str]  # the names of those whose caps the worker had lent nothing of
    rare: bool


class _LentRoom(Room):
    """A hard cap that the worker lent nothing of has no room."""

    def _new(self, cap: Commitment) -> Allowance:
        return Allowance(cap.name, cap.hard, 0.0 if cap.hard else math.inf, last=False)


def rank_large(snapshot: Snapshot, limits: Limits, task: LargePage) -> RankedPage:
    period = snapshot.plan.calendar.period_at(task.now)
    compiled, room = _compiled(snapshot.plan_json, limits, period), _LentRoom()
    compiled.counter.set_signal_limits(task.signal_limits)
    room.allowances = task.allowances
    before = {account: each.left for account, each in task.allowances.items()}
    totals = [0.0] * len(compiled.meters)
    if compiled.meters.restricts:
        pipeline = Pipeline(compiled, snapshot.prices, room, task.held)
    else:
        pipeline = _unrestricted(compiled, tuple(snapshot.prices.items()))
    page = pipeline.rank(task.body, task.now, totals, task.explain, packed=task.packed)
    after = room.allowances
    spent = {
        account: left - after[account].left
        for account, left in before.items()
        if after[account].left < left
    }
    refusing = {account: each for account, each in after.items() if each.refused}
    return RankedPage(
        reply_to(page, snapshot.version, task.packed),
        page.method,
        page.counted,
        sums_of(compiled.meters, totals),
        spent,
        refusing,
        len(page.skipped or ()),
        page.sifted,
        [each.name for account, each in after.items() if account not in before and "[" in account],
        bool(task.rare) and _has_any(page, compiled, set(task.rare)),
    )


def _has_any(page: Page, compiled: CompiledPlan, accounts: set[str]) -> bool:
    matched, meters = set[int]().union(*page.matched()), compiled.meters
    return any(
        n in matched and c.account in accounts for c, n in zip(meters.commitments, meters.amount)
    )


def read_plan(body: bytes) -> dict[str, Any]:
    return Plan.parse(body).to_dict()


def quote_live(store: Store, snapshot: Snapshot, body: bytes, now: float) -> Quote:
    from pacerank.offline.sample_quote import quote_on_sample
    from pacerank.pacing.policy import Memory

    plan = with_proposal(snapshot.plan, parse_document(body, "body"))
    table = store.sample.read(plan).table
    memory = store.job_state.memory(Memory) or Memory()
    progress = store.ledger.progress(plan, now, running=True)
    if not len(table):
        raise HttpError(409, "no sessions have been logged yet, so there is nothing to quote on")
    return quote_on_sample(table, plan, memory, progress, now)


@lru_cache(maxsize=1)
def _compiled(plan_json: str, limits: Limits, period: Span) -> CompiledPlan:
    """It is compiled anew in each period, to forget the values of `each` that have gone."""
    return CompiledPlan(plan_of(plan_json), limits)


@lru_cache(maxsize=1)
def _unrestricted(compiled: CompiledPlan, prices: tuple[tuple[str, float], ...]) -> Pipeline:
    """With no allowances, what it has learned of items holds until the prices change."""
    return Pipeline(compiled, dict(prices))


def on_store(settings: AppSettings, task: Callable[..., T], *arguments: Any) -> T:
    """Call a function whose first argument is a store."""
    return task(
        _store(settings.redis_url or "", settings.namespace, settings.store_timeout), *arguments
    )


@lru_cache(maxsize=1)
def _store(url: str, namespace: str, timeout: float) -> Store:
    return Store(url, namespace, timeout)
