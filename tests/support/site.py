"""The workers and jobs of one site: as processes, or in this process on a clock that tests move."""

import asyncio
import json
import subprocess
import threading
import time
from concurrent.futures import Future
from contextlib import ExitStack, closing

import httpx
from prometheus_client.parser import text_string_to_metric_families

from app.server.process import Server, protocol
from app.service import Service as Application
from app.settings import AppSettings
from pacerank.store.store import Store
from pacerank_cli.supervisor import listen
from pricing_job.job import Job
from pricing_job.metrics import JobMetrics
from pricing_job.settings import JobSettings
from tests.support.processes import (
    PACERANK,
    TOKEN,
    Process,
    clean_environment,
    eventually,
    free_port,
)

_BACKDATE = """
local server, since = redis.call('GET', KEYS[1]):match('^(%x+) (%d+)$')
redis.call('SET', KEYS[1], string.format('%s %d', server, since - ARGV[1]))
"""


class Clock:
    """A clock that stands still until the test sets `now`."""

    def __init__(self, now=None):
        self.now = time.time() if now is None else now

    def __call__(self):
        return self.now


class Api:
    """A client of one host, over real HTTP."""

    def __init__(self, port):
        self.port = port
        self.url = f"http://127.0.0.1:{port}"
        options = {"base_url": self.url, "timeout": 60, "trust_env": False, "verify": False}
        self.http = httpx.Client(**options)
        self.admin = httpx.Client(**options, headers={"authorization": f"Bearer {TOKEN}"})

    def rank(self, request, **query):
        return self.http.post("/rank", json=request, params=query).raise_for_status().json()

    def get(self, name):
        return self.admin.get(f"/admin/{name}").raise_for_status().json()

    def push(self, prices, **more):
        return (
            self.admin.put("/admin/prices", json={"prices": prices, **more})
            .raise_for_status()
            .json()
        )

    def standing(self, name):
        return {each["name"]: each for each in self.get("status")["commitments"]}[name]

    def metrics(self):
        return parse_metrics(self.http.get("/metrics").raise_for_status().text)


class Service(Process, Api):
    def __init__(self, command, log, environment, port):
        Process.__init__(self, command, log, environment)
        Api.__init__(self, port)

    def wait(self, path="/readyz", workers=1):
        eventually(lambda: self.popen.poll() is not None or self.http.get(path).is_success, 60)
        assert self.popen.poll() is None, self.log.read_text()
        if workers > 1:
            eventually(lambda: self.metrics()["pacerank_workers"] == workers)
        return self


class _ThreadServer(Server):
    """Once its test is over, it skips the sleeps with which uvicorn stops, which take 0.2 s.

    The application still shuts down in full.
    """

    def __init__(self, application, settings):
        super().__init__(application, protocol(), settings)
        self.serving = threading.Event()
        self.test_is_over = Future()

    async def main_loop(self):
        self.serving.set()
        ticking = asyncio.create_task(super().main_loop())
        ending = asyncio.wrap_future(self.test_is_over)
        await asyncio.wait([ticking, ending], return_when=asyncio.FIRST_COMPLETED)
        ticking.cancel()

    async def shutdown(self, sockets=None):
        if self.test_is_over.done() and await self._close_idle_connections():
            for server in self.servers:
                server.close()
            for listener in sockets:
                listener.close()
            await self.lifespan.shutdown()
        else:
            await super().shutdown(sockets)

    async def _close_idle_connections(self):
        """Returns whether that left no connection open, and no request under way."""
        state = self.server_state
        for connection in list(state.connections):
            connection.shutdown()
        await asyncio.sleep(0.001)  # a closed connection leaves the set in the loop's next turn
        return not (state.connections or state.tasks)


class ThreadWorker(Api):
    """A worker on a thread of this process, which starts at once and takes the test's clock."""

    def __init__(self, settings, clock):
        listener = listen("127.0.0.1", 0)
        super().__init__(listener.getsockname()[1])
        self.app = Application(settings, clock)
        self._server = _ThreadServer(self.app, settings)
        self._thread = threading.Thread(target=self._server.run, args=([listener],), daemon=True)
        self._thread.start()
        assert self._server.serving.wait(30), "the worker did not start"

    def stop(self):
        """Stop as on SIGTERM."""
        self._server.should_exit = True
        self._thread.join()

    def end_with_the_test(self):
        if self._thread.is_alive():
            self._server.test_is_over.set_result(None)
            self._thread.join()


def parse_metrics(text):
    """Each value by its name, or by a tuple of the name and the labels' values, sorted by label."""
    return {
        (sample.name, *(v for _, v in sorted(sample.labels.items())))
        if sample.labels
        else sample.name: sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


class Site(ExitStack):
    """The processes of one site. With no Redis URL, `serve` runs in the embedded mode."""

    def __init__(self, folder, url=None, namespace="pacerank"):
        super().__init__()
        self.folder = folder
        self._started = 0
        self.variables = {
            "PACERANK_REDIS_URL": url,
            "PACERANK_NAMESPACE": namespace,
            "PACERANK_ADMIN_TOKEN": TOKEN,
            "PACERANK_DRAIN": "10ms",
            "PACERANK_FLUSH_EVERY": "50ms",
            "PACERANK_PRICE_EVERY": "200ms",
        }
        self._store = {"redis_url": url, "namespace": namespace}
        self.store = Store(url, namespace) if url else None

    def age_the_ledger(self, seconds):
        """Make it seem that the store has had this site's ledger for so long.

        A new ledger looks like a wiped one, so hard caps grant nothing in its first second.
        """
        self.store.ledger.epoch()
        self.store.connection.run(_BACKDATE, ["ledger:epoch"], 1000 * seconds)

    def plan_file(self, plan):
        path = self.folder / "plan.json"
        path.write_text(json.dumps(plan))
        return path

    def serve(self, plan=None, *flags, workers=1, wait="/readyz", port=None, **variables):
        port = port or free_port()
        command = [*PACERANK, "serve", "--port", port, "--workers", workers, *flags]
        command += ["--plan", self.plan_file(plan)] if plan else []
        service = self.service(command, port, **variables)
        return service.wait(wait, workers) if wait else service

    def service(self, command, port, **variables):
        service = Service(command, self._log(), self.environment(**variables), port)
        self.callback(service.stop)
        return service

    def worker(self, plan=None, clock=time.time, **settings):
        plan = plan and str(self.plan_file(plan))
        usual = {
            "plan": plan,
            "admin_token": TOKEN,
            "flush_every": 0.02,
            "drain": 0.01,
            **self._store,
        }
        worker = ThreadWorker(AppSettings(**usual | settings), clock)
        self.callback(worker.end_with_the_test)
        return worker

    def pricing(self, clock=time.time, **settings):
        """A job in this process. It runs when the test calls `tick`."""
        job = Job(JobSettings(**self._store | settings), JobMetrics(), clock)
        self.callback(job.close)
        return job

    def price_once(self, clock=time.time, **settings):
        """The prices after one run of a new job."""
        with closing(self.pricing(clock, **settings)) as job:
            assert eventually(lambda: job.tick(force=True) != "standby")
            return job.snapshot.prices

    def job(self, *flags):
        process = Process([*PACERANK, "price", *flags], self._log(), self.environment())
        self.callback(process.stop)
        return process

    def run(self, *words, **variables):
        command = [*PACERANK, *map(str, words)]
        options = {"capture_output": True, "text": True, "timeout": 120, "cwd": self.folder}
        return subprocess.run(command, env=self.environment(**variables), **options)

    def environment(self, **variables):
        return clean_environment(**self.variables | variables)

    def _log(self):
        self._started += 1
        return self.folder / f"process-{self._started}.log"
