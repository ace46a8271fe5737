"""`/metrics`. Gauges are worked out at each scrape, so a dead worker leaves none behind."""

import asyncio
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import accumulate
from typing import get_args

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily as Counter
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from app.routes.dependencies import ThisWorker
from app.worker import metric_counters as counters
from app.worker.standings import read_status
from app.worker.state import Worker
from pacerank.delivery.history import Outcome
from pacerank.delivery.projection import JobReport, State
from pacerank.delivery.status import Standing, Status
from pacerank.errors import StoreError
from pacerank.plan.families import family_of, member
from pacerank.store.snapshot import Snapshot

router = APIRouter()


class _Scrape(Collector):
    def __init__(self, metrics: list[Metric]) -> None:
        self._metrics = metrics

    def collect(self) -> list[Metric]:
        return self._metrics


@router.get("/metrics", tags=["health"], response_class=PlainTextResponse)
async def metrics(worker: ThisWorker) -> Response:
    """Prometheus metrics, summed over the workers on this host."""
    return Response(await exposition(worker), media_type=CONTENT_TYPE_LATEST)


async def exposition(worker: Worker) -> bytes:
    metrics, now = list(_of_workers(worker)), worker.clock()
    reachable = False
    if current := worker.current():
        listed = []
        # Do not make a scrape wait on a store that is known to be away.
        if worker.trouble is None or "out of memory" in worker.trouble:
            with suppress(StoreError):
                status, report = await asyncio.to_thread(
                    read_status, worker.store, current.snapshot, now
                )
                metrics += [*_of_status(status), *(_of_report(report, now) if report else ())]
                reachable, listed = True, status.commitments
        metrics += _of_snapshot(current.snapshot, listed, now)
    metrics.append(Gauge("pacerank_store_up", "1 if the store answers.", reachable))
    registry = CollectorRegistry()
    registry.register(_Scrape(metrics))
    return await asyncio.to_thread(generate_latest, registry)


def _of_workers(worker: Worker) -> Iterator[Metric]:
    cells, running = worker.shared.totals()
    latency = HistogramMetricFamily(
        "pacerank_rank_seconds", "From a request's body to its reply.", labels=["method"]
    )
    bounds = [*(f"{bound:g}" for bound in counters.BUCKETS), "+Inf"]
    for method, own in counters.LATENCY.items():
        counts = accumulate(cells[cell] for cell in own[:-1])
        latency.add_metric([method], list(zip(bounds, counts)), cells[own[-1]])
    yield latency
    for name, text, label, layout in (
        ("errors", "Requests refused or failed.", "cause", counters.ERRORS),
        ("sample_dropped", "Sampled sessions that were lost.", "cause", counters.DROPS),
        ("feedback_events", "Feedback events.", "outcome", counters.EVENTS),
    ):
        family = Counter(f"pacerank_{name}", text, labels=[label])
        for value, cell in layout.items():
            family.add_metric([value], cells[cell])
        yield family
    yield Counter(
        "pacerank_implausible_sessions", "Counted as yielding 0.", cells[counters.IMPLAUSIBLE]
    )
    yield Counter("pacerank_items_skipped", "Bad items left out.", cells[counters.SKIPPED])
    yield Counter("pacerank_sample_logged", "Sessions logged.", cells[counters.SAMPLED])
    yield Counter("pacerank_store_errors", "Flushes that failed.", cells[counters.STORE_ERRORS])
    yield Gauge("pacerank_workers", "Workers running on this host.", running)
    yield Gauge("pacerank_ready", "1 if a plan and prices are held.", worker.current() is not None)


def _of_snapshot(snapshot: Snapshot, listed: list[Standing], now: float) -> Iterator[Metric]:
    yield Gauge("pacerank_prices_version", "The version in force.", snapshot.version)
    yield Gauge(
        "pacerank_prices_age_seconds", "Since it was published.", now - snapshot.published_at
    )
    held = now - (snapshot.held_since or now) if snapshot.is_held(now) else 0.0
    yield Gauge("pacerank_hold_seconds", "How long prices have been held; 0 if they are not.", held)
    price = Gauge("pacerank_commitment_price", "Objective for one unit.", labels=["commitment"])
    promise = Gauge("pacerank_commitment_promise", "The bound.", labels=["commitment", "bound"])
    plan = snapshot.plan
    # Of the values of `each`, those that the status lists.
    found = (family_of(each.name, plan.families) for each in listed if each.family)
    for each in [
        *(c for c in plan.commitments if not c.each),
        *(member(*own) for own in found if own),
    ]:
        price.add_metric([each.name], snapshot.prices.get(each.name, 0.0))
        for sign, bound in each.bounds:
            promise.add_metric([each.name, "at_least" if sign > 0 else "at_most"], bound)
    yield from (price, promise)


def _of_status(status: Status) -> Iterator[Metric]:
    yield Gauge("pacerank_period_sessions", "Sessions this period.", status.sessions)
    yield Gauge("pacerank_period_objective", "Objective earned this period.", status.objective)
    yield Gauge(
        "pacerank_period_given_up", "Objective that prices cost, estimated.", status.given_up
    )
    delivered = Gauge("pacerank_commitment_delivered", "So far.", labels=["commitment"])
    projected = Gauge("pacerank_commitment_projected", "At the deadline.", labels=["commitment"])
    state = Gauge("pacerank_commitment_state", "1 for its state.", labels=["commitment", "state"])
    cost = Gauge("pacerank_commitment_cost", "Objective given up for it.", labels=["commitment"])
    missed = Gauge("pacerank_commitment_missed", "1 if just missed.", labels=["commitment"])
    chance = Gauge("pacerank_commitment_chance", "Of being kept.", labels=["commitment"])
    outcome = Gauge(
        "pacerank_commitment_outcome", "1 once settled.", labels=["commitment", "outcome"]
    )
    for each in status.commitments:
        cost.add_metric([each.name], each.cost)
        missed.add_metric([each.name], _just_missed(each, status))
        if each.chance is not None:
            chance.add_metric([each.name], each.chance)
        for name in get_args(Outcome):
            outcome.add_metric([each.name, name], each.outcome == name)
        delivered.add_metric([each.name], each.delivered)
        projected.add_metric([each.name], each.projected)
        for name in get_args(State):
            state.add_metric([each.name, name], each.state == name)
    yield from (delivered, projected, state, cost, missed, outcome, chance)
    values = Gauge("pacerank_each_values", "Values of `each`.", labels=["commitment", "which"])
    for family in status.each:
        for which, count in (
            ("all", family.values),
            ("missed", family.missed),
            ("in_trouble", family.in_trouble),
        ):
            values.add_metric([family.name, which], count)
    yield values
    yield Gauge("pacerank_warnings", "Warnings in the status.", len(status.warnings))


def _just_missed(each: Standing, status: Status) -> bool:
    """A flight that stays in the plan after its end stops being news within a day."""
    since_end = datetime.fromisoformat(status.time) - datetime.fromisoformat(each.window.end)
    return "missed" in (each.outcome, each.last_outcome) and since_end < timedelta(days=1)


def _of_report(report: JobReport, now: float) -> Iterator[Metric]:
    yield Gauge(
        "pacerank_pricing_overdue_seconds", "How late the job is.", max(0, now - report.due)
    )
    yield Gauge("pacerank_solve_seconds", "The job's last solve.", report.solve_seconds)
    yield Gauge("pacerank_solve_gap", "Its relative gap.", report.gap)
    silent = sum(each.silent for each in report.projections.values())
    yield Gauge("pacerank_feedback_silent", "Commitments whose feedback has stopped.", silent)
    yield Gauge("pacerank_sample_size", "Sessions that it was solved on.", report.sample_size)
