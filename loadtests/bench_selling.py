"""A quote and the calendar under a plan of 300 deals, beside a run of the job on the same store."""

import json
import time
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np

from app.reports.forecast import AskedGroup, forecast_json
from app.reports.quote import quote_live
from loadtests.row import Row, duration, timed
from loadtests.servers import product
from loadtests.workloads import POSITIONS, topic_floors, traffic
from pacerank import defaults
from pacerank.plan.periods import DAY
from pacerank.plan.plan import Plan
from pacerank.sessions.request import encode
from pacerank.store.sample import record_of
from pacerank.store.store import Store
from pricing_job.job import Job
from pricing_job.metrics import JobMetrics
from pricing_job.settings import JobSettings

_DEALS = 300
_TOPICS = 60
_ITEMS = 20
_PAGES_A_DAY = 100_000


def rows() -> Iterator[Row]:
    with product([]) as site:
        store = Store(site.redis_url, "selling")
        now = time.time()
        *booked, proposal = _deals(now)
        fields = {"objective": "dwell", "positions": POSITIONS, "expected_sessions": _PAGES_A_DAY}
        store.snapshots.seed(Plan.from_dict(fields | {"commitments": booked}), now)
        settings = JobSettings(redis_url=site.redis_url, namespace="selling")
        requests = traffic(defaults.SAMPLE_SIZE, _ITEMS, topics=_TOPICS).requests()
        records = [record_of(encode(request), now, 1.0) for request in requests]
        store.sample.append(records, len(records), settings.sample_bytes)
        with closing(Job(settings, JobMetrics(), lambda: now)) as job:
            job.tick(force=True)
            snapshot = job.snapshot
            body = json.dumps(proposal).encode()
            assert snapshot is not None
            everything = AskedGroup("impression", None, None)
            run, reading, quote, calendar = timed(
                lambda: job.tick(force=True),
                lambda: store.sample.read(snapshot.plan),
                lambda: quote_live(store, snapshot, body, now),
                lambda: forecast_json(store, snapshot, now, 28, everything),
            )
    beside = f"{duration(run)} for a run of the job"
    yield Row(
        f"A quote beside {_DEALS} deals", duration(quote), f"2 s; {beside}", quote / 2, 1, True
    )
    yield Row(
        "Four weeks of their calendar", duration(calendar), f"1 s; {beside}", calendar, 1, True
    )
    work = "Reading the sample for either, at most once a minute"
    yield Row(work, duration(reading), beside, reading / run)


def _deals(now: float) -> list[dict[str, Any]]:
    """Flights of 3 to 21 days over ten weeks. Most need a price, and a fifth have a daily cap."""
    rng = np.random.default_rng(0)
    floors = topic_floors(_TOPICS)
    unaided = _PAGES_A_DAY * len(POSITIONS) * 3 / _TOPICS
    deals = []
    for number in range(_DEALS + 1):
        start = (now // DAY + (7 if number == _DEALS else rng.integers(0, 56))) * DAY
        days = int(rng.integers(3, 22))
        a_day = unaided * rng.uniform(0.8, 1.4)
        deal = floors[number % _TOPICS] | {"name": f"deal-{number}", "signal": "impression"}
        deal |= {"start": float(start), "end": float(start + days * DAY), "at_least": days * a_day}
        deals.append(deal | ({"daily_cap": 1.5 * a_day} if number % 5 == 1 else {}))
    return deals
