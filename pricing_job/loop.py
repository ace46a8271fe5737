"""Run the job until told to stop. Nothing that goes wrong in a run ends it."""

import argparse
import signal
import threading
import time

import orjson

from pacerank.errors import InputError, StoreError
from pacerank.runtime.process import set_on_signals, start_logging
from pricing_job.job import Job
from pricing_job.lease import LEASE_SECONDS
from pricing_job.metrics import JobMetrics
from pricing_job.probes import Probes
from pricing_job.settings import JobSettings

_POLL = 0.2  # seconds between looks for a new plan, or for a held price that was released


def run(arguments: argparse.Namespace) -> None:
    settings = JobSettings.read(vars(arguments))
    start_logging()
    metrics = JobMetrics()
    job = Job(settings, metrics)
    probes = Probes(metrics.registry)
    if settings.metrics_port:
        probes.serve(settings.metrics_host, settings.metrics_port)
    stop = job.stop
    set_on_signals(stop, signal.SIGTERM, signal.SIGINT)
    try:
        if arguments.once:
            _once(job, stop, arguments.json)
        else:
            _forever(job, stop, metrics, probes)
    finally:
        job.close()


def _once(job: Job, stop: threading.Event, as_json: bool) -> None:
    """Price once and print the outcome.

    It tries again while another job has the lease (`standby`) or publishes first (`overtaken`), for
    long enough that a dead job's lease would expire.
    """
    deadline = time.monotonic() + 1.5 * LEASE_SECONDS
    while (outcome := job.tick(force=True)) in ("standby", "overtaken"):
        if time.monotonic() > deadline or stop.wait(_POLL):
            break
    if job.snapshot is None:
        raise InputError("the store has no plan; start `pacerank serve --plan` on it first")
    version = job.snapshot.version
    prices = job.snapshot.prices
    if as_json:
        print(orjson.dumps({"outcome": outcome, "version": version, "prices": prices}).decode())
    else:
        print(f"{outcome}: prices are at version {version}")


def _forever(job: Job, stop: threading.Event, metrics: JobMetrics, probes: Probes) -> None:
    while not stop.is_set():
        try:
            job.tick()
        except Exception as error:  # the job has logged it
            metrics.runs.labels("store_error" if isinstance(error, StoreError) else "error").inc()
            probes.trouble = str(error) or type(error).__name__
            stop.wait(_POLL)
        else:
            probes.trouble = job.why_not_ready()
            stop.wait(min(_POLL, job.due - time.time()) if job.due > time.time() else _POLL / 10)
