"""`/metrics`. Gauges are worked out at each scrape, so a dead worker leaves none behind."""

import asyncio
from collections.abc import Iterator
from itertools import accumulate

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST
from prometheus_client.core import CounterMetricFamily as Counter
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import HistogramMetricFamily, Metric

from app.host import counters
from app.reports.site_metrics import exposed, site_metrics
from app.routes.dependencies import TheReports, ThisWorker, lane_for
from app.serving.worker import Worker

router = APIRouter()


@router.get("/metrics", tags=["health"], response_class=PlainTextResponse)
async def metrics(worker: ThisWorker, reports: TheReports) -> Response:
    """Prometheus metrics, summed over the workers on this host."""
    of_workers = await asyncio.to_thread(exposed, list(_of_workers(worker)))
    current = worker.current()
    # Do not make a scrape wait on a store that is known to be away.
    try_store = worker.trouble is None or "out of memory" in worker.trouble
    snapshot = current.snapshot if current else None
    of_site = await reports.run(lane_for(worker), site_metrics, snapshot, worker.clock(), try_store)
    return Response(of_workers + of_site, media_type=CONTENT_TYPE_LATEST)


def _of_workers(worker: Worker) -> Iterator[Metric]:
    cells, running = worker.shared.totals()
    latency = HistogramMetricFamily(
        "pacerank_rank_seconds", "From a request's body to its reply.", labels=["method"]
    )
    bounds = [*(f"{bound:g}" for bound in counters.BUCKETS), "+Inf"]
    for method, histogram in counters.LATENCY.items():
        # A histogram's cells in shared memory are its buckets, and last its sum.
        counts = accumulate(cells[cell] for cell in histogram[:-1])
        latency.add_metric([method], list(zip(bounds, counts)), cells[histogram[-1]])
    yield latency
    for name, text, label, layout in (
        ("errors", "Requests refused or failed.", "cause", counters.ERRORS),
        ("public_errors", "Errors of /events and /track.js.", "cause", counters.PUBLIC_ERRORS),
        ("sample_dropped", "Sampled sessions that were lost.", "cause", counters.DROPS),
        ("page_log_dropped", "Records that the page log lost.", "cause", counters.PAGE_LOG_DROPS),
        ("feedback_events", "Feedback events.", "outcome", counters.EVENTS),
        (
            "events_rejected",
            "Events with a receipt that counted nothing.",
            "cause",
            counters.REJECTED,
        ),
    ):
        family = Counter(f"pacerank_{name}", text, labels=[label])
        for value, cell in layout.items():
            family.add_metric([value], cells[cell])
        yield family
    yield Counter(
        "pacerank_implausible_sessions",
        "Pages that showed an item with an implausible signal.",
        cells[counters.IMPLAUSIBLE],
    )
    yield Counter("pacerank_items_skipped", "Bad items left out.", cells[counters.SKIPPED])
    yield Counter("pacerank_sample_logged", "Sessions logged.", cells[counters.SAMPLED])
    yield Counter(
        "pacerank_page_log_written", "Pages and events logged.", cells[counters.PAGE_LOG_WRITTEN]
    )
    yield Counter("pacerank_store_errors", "Flushes that failed.", cells[counters.STORE_ERRORS])
    yield Gauge("pacerank_workers", "Workers running on this host.", running)
    yield Gauge("pacerank_ready", "1 if a plan and prices are held.", worker.current() is not None)
