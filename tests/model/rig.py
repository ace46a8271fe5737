"""The site under test: two hosts, a job and a real Redis, in simulated time.

There are two clocks. `clock` has the date, and stands still until a step moves it. The loop's clock
times the flushes, and runs only while the rig waits.
"""

import asyncio
import json
import logging
import os
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest.mock import patch

import httpx
import pyarrow.parquet as pq

from app.host.shared_memory import FOLDER_VARIABLE
from app.service import Service
from app.settings import AppSettings
from pacerank.page_log.export import export
from pacerank.page_log.reader import Losses
from pacerank.page_log.selection import Selection
from pricing_job.job import Job
from pricing_job.metrics import JobMetrics
from pricing_job.settings import JobSettings
from tests.model.simulation import simulation
from tests.support.processes import TOKEN, Redis
from tests.support.site import Clock

FLUSH_EVERY = 0.5  # seconds
_EVENTS_HELD = 2.5
# A hash that Redis keeps as a list has its fields in a fixed order, and so do the sums made from them.
_REDIS_OPTIONS = (
    "--appendonly no --hash-max-listpack-entries 100000 --hash-max-listpack-value 100000000"
)


class Host:
    """A worker that is called through ASGI, with no socket between."""

    def __init__(self, loop, settings, clock):
        self.app = Service(settings, clock)
        self._loop = loop
        self._client = httpx.AsyncClient(
            transport=httpx.ASGITransport(self.app),
            base_url="http://host",
            headers={"authorization": f"Bearer {TOKEN}"},
            trust_env=False,
        )
        self._orders = asyncio.Queue()
        self._answers = asyncio.Queue()
        life = self.app({"type": "lifespan"}, self._orders.get, self._answers.put)
        self._life = loop.create_task(life)
        with patch.dict(os.environ, {FOLDER_VARIABLE: tempfile.mkdtemp(dir=_folder_of(settings))}):
            self._order("lifespan.startup")

    def send(self, method, path, body=None, headers=None, **query):
        request = self._client.request(method, path, json=body, headers=headers, params=query)
        return self._loop.finish(request)

    def call(self, method, path, body=None, headers=None, **query):
        reply = self.send(method, path, body, headers, **query)
        assert reply.is_success, (method, path, query, reply.status_code, reply.text)
        return reply.json()

    def get(self, name, /, **query):
        return self.call("GET", f"/admin/{name}", **query)

    def catch_up(self):
        """Write to the store all that it has counted, as it does before it answers an admin."""
        self._loop.finish(self.app.flusher.catch_up())

    def stop(self):
        if not self._life.done():
            self._order("lifespan.shutdown")
            self._loop.finish(self._life)

    def _order(self, kind):
        self._orders.put_nowait({"type": kind})
        answer = self._loop.finish(self._answers.get())
        assert answer["type"] == f"{kind}.complete", answer


def _folder_of(settings):
    return Path(settings.plan).parent


class Complaints(logging.Handler):
    """The failures that the site has logged. One that is caught may show only here."""

    def __init__(self):
        super().__init__(logging.WARNING)
        self._records = []

    def emit(self, record):
        is_of_the_store = record.getMessage().startswith("the store at")
        if record.levelno >= logging.ERROR or record.exc_info or is_of_the_store:
            self._records.append(record)

    def take(self):
        records = self._records
        self._records = []
        return [self.format(record) for record in records]


class Rig:
    def __init__(self, loop, redis, complaints, clock):
        self.clock = clock
        self.complaints = complaints
        self.hosts = []
        self._loop = loop
        self._redis = redis
        self._job = None
        self._store = {"redis_url": redis.url, "store_timeout": 600}
        self._page_logs = [str(redis.folder / name) for name in ("east", "west")]

    @property
    def elapsed(self):
        """Seconds on the clock that times the flushes."""
        return self._loop.time()

    def start(self, plan):
        self.hosts = [self._new_host(number, plan) for number in range(2)]
        self._job = self._new_job()

    def wait(self, seconds=FLUSH_EVERY):
        """By default, for every host to flush once."""
        self._loop.let_pass(seconds)

    def wait_out_held_events(self):
        """A host that finds that the store has lost its claims holds new events back for a while.

        Under a plan with no receipts it finds that out at its first event, however long after the wipe.
        """
        pending = [host.app.worker.events.pending for host in self.hosts]
        if any(each and each.is_held for each in pending):
            self.wait(_EVENTS_HELD + 2 * FLUSH_EVERY)
            for host in self.hosts:
                host.catch_up()

    def wait_for_the_events_of(self, number):
        """Until the store has said which of those that this host holds are new."""
        if self.hosts[number].app.worker.events.pending:
            self.wait()
            self.wait_out_held_events()

    def run_the_job(self):
        for host in self.hosts:
            host.catch_up()
        self.wait_out_held_events()
        outcome = self._job.tick(force=True)
        assert outcome in ("published", "unchanged", "held"), outcome

    def sample_size(self):
        return self.hosts[0].app.worker.store.sample.size()

    def restart_host(self, number, plan):
        self.hosts[number].stop()
        self.hosts[number] = self._new_host(number, plan)

    def restart_job(self):
        self._job.close()
        self._job = self._new_job()

    def wipe(self):
        self._redis.client.flushall()

    def export(self):
        """Stop the hosts, and return the rows of their page logs, which must have lost nothing."""
        for host in self.hosts:
            host.stop()
        out = self._redis.folder / "pages.parquet"
        result = export(self._page_logs, out, Selection())
        assert result.losses == Losses(), result
        assert result.stray_events == 0, result
        return pq.ParquetFile(out).read().to_pylist()

    def stop(self):
        if self._job:
            self._job.close()
        for host in self.hosts:
            host.stop()

    def _new_host(self, number, plan):
        file = self._redis.folder / "plan.json"
        file.write_text(json.dumps(plan))
        settings = AppSettings(
            plan=str(file),
            admin_token=TOKEN,
            flush_every=FLUSH_EVERY,
            page_log=self._page_logs[number],
            **self._store,
        )
        return Host(self._loop, settings, self.clock)

    def _new_job(self):
        # What the job stores for workers lasts a few of its intervals, by the store's real clock.
        settings = JobSettings(price_every=3_600, **self._store)
        return Job(settings, JobMetrics(), self.clock)


@contextmanager
def new_rig(seed, now):
    clock = Clock(now)
    complaints = Complaints()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        redis = stack.enter_context(Redis(folder, *_REDIS_OPTIONS.split()))
        loop = stack.enter_context(simulation(seed, clock))
        for name in ("pacerank", "asyncio"):
            logging.getLogger(name).addHandler(complaints)
            stack.callback(logging.getLogger(name).removeHandler, complaints)
        rig = Rig(loop, redis, complaints, clock)
        stack.callback(rig.stop)
        yield rig
