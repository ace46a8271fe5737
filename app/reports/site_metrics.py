"""The metrics of the site as a whole: its prices, and how its promises stand."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from typing import get_args

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from app.reports.standings import read_status
from pacerank.delivery.owing import Outcome
from pacerank.delivery.projection import JobReport, State
from pacerank.delivery.status import Standing, Status
from pacerank.errors import StoreError
from pacerank.learning.report import Learned
from pacerank.plan.families import family_of, member
from pacerank.store.snapshot import Snapshot
from pacerank.store.store import Store

# With more commitments than this, each has a series only for the state that it is in.
_MOST_IN_FULL = 1_000
_ALWAYS_LISTED = ("bookkeeping", "learning", "pricing")  # other parts have a series only if broken


class _Scrape(Collector):
    """A Prometheus collector for metrics that are already worked out."""

    def __init__(self, metrics: list[Metric]) -> None:
        self._metrics = metrics

    def collect(self) -> list[Metric]:
        return self._metrics


def exposed(metrics: list[Metric]) -> bytes:
    """The metrics in Prometheus's text format."""
    registry = CollectorRegistry()
    registry.register(_Scrape(metrics))
    return generate_latest(registry)


def site_metrics(store: Store, snapshot: Snapshot | None, now: float, try_store: bool) -> bytes:
    """The site's metrics as Prometheus reads them. It blocks, so keep it off the event loop."""
    metrics = list[Metric]()
    listed = list[Standing]()
    reachable = False
    if snapshot and try_store:
        with suppress(StoreError):
            status, report = read_status(store, snapshot, now)
            metrics += [*_of_status(status), *(_of_report(report, now) if report else ())]
            listed = status.commitments
            reachable = True
    metrics += _of_snapshot(snapshot, listed, now) if snapshot else ()
    return exposed([*metrics, Gauge("pacerank_store_up", "1 if the store answers.", reachable)])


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
    # Values of `each` get series only if the status lists them.
    found = (family_of(standing.name, plan.families) for standing in listed if standing.family)
    for commitment in [
        *(stated for stated in plan.commitments if not stated.each),
        *(member(*family_and_value) for family_and_value in found if family_and_value),
    ]:
        price.add_metric([commitment.name], snapshot.prices.get(commitment.name, 0.0))
        for sign, bound in commitment.bounds:
            promise.add_metric([commitment.name, "at_least" if sign > 0 else "at_most"], bound)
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
    in_full = len(status.commitments) <= _MOST_IN_FULL
    for standing in status.commitments:
        cost.add_metric([standing.name], standing.cost)
        missed.add_metric([standing.name], _just_missed(standing, status))
        if standing.chance is not None:
            chance.add_metric([standing.name], standing.chance)
        for name in get_args(Outcome) if in_full else filter(None, [standing.outcome]):
            outcome.add_metric([standing.name, name], standing.outcome == name)
        delivered.add_metric([standing.name], standing.delivered)
        projected.add_metric([standing.name], standing.projected)
        for name in get_args(State) if in_full else [standing.state]:
            state.add_metric([standing.name, name], standing.state == name)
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
    yield from _of_learning(status.learning)
    broken = Gauge("pacerank_broken", "1 while a part is failing.", labels=["part"])
    for name in sorted({*_ALWAYS_LISTED, *status.broken}):
        broken.add_metric([name], name in status.broken)
    yield broken
    yield Gauge("pacerank_warnings", "Warnings in the status.", len(status.warnings))


def _of_learning(learning: dict[str, Learned]) -> Iterator[Metric]:
    items = Gauge("pacerank_learning_items", "Items that are known.", labels=["signal"])
    silent = Gauge("pacerank_learning_silent", "1 if its events have stopped.", labels=["signal"])
    error = Gauge(
        "pacerank_learning_error", "Loss for each event.", labels=["signal", "predictions"]
    )
    for name, learned in learning.items():
        items.add_metric([name], learned.items)
        silent.add_metric([name], learned.silent)
        for which, value in (
            ("as_sent", learned.error_as_sent),
            ("corrected", learned.error_corrected),
        ):
            if value is not None:
                error.add_metric([name, which], value)
    yield from (items, silent, error)


def _just_missed(standing: Standing, status: Status) -> bool:
    """Whether a promise was missed lately.

    A flight that stays in the plan counts for only a day after its end.
    """
    since_end = datetime.fromisoformat(status.time) - datetime.fromisoformat(standing.window.end)
    return "missed" in (standing.outcome, standing.last_outcome) and since_end < timedelta(days=1)


def _of_report(report: JobReport, now: float) -> Iterator[Metric]:
    yield Gauge(
        "pacerank_pricing_overdue_seconds", "How late the job is.", max(0, now - report.due)
    )
    yield Gauge("pacerank_solve_seconds", "The job's last solve.", report.solve_seconds)
    yield Gauge("pacerank_solve_gap", "Its relative gap.", report.gap)
    silent = sum(projection.silent for projection in report.projections.values())
    yield Gauge("pacerank_feedback_silent", "Commitments whose feedback has stopped.", silent)
    yield Gauge("pacerank_sample_size", "Sessions that it was solved on.", report.sample_size)
