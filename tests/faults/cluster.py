"""Two hosts of two workers, two jobs, and Redis under Sentinel, with the ways to break them."""

import signal
import time
from contextlib import ExitStack, contextmanager, suppress

import psutil
import redis

from app.parts.events.pending import WAIT_FOR_OTHERS
from pacerank.errors import StoreError
from tests.faults.bounds import Loss
from tests.support.processes import Redis, eventually
from tests.support.site import Site

FAULTS = (
    "kill_worker",
    "freeze_worker",
    "restart_host",
    "kill_job",
    "freeze_job",
    "wipe_store",
    "fill_store",
    "freeze_store",
    "restart_store",
    "fail_over",
)
# Of these, two at once would be one server broken twice.
_ON_THE_MASTER = {"freeze_store", "restart_store", "fail_over"}
# What a killed worker may lose, in seconds: its last flush, with room for a machine that is busy.
_LAST_FLUSH = 0.5


def draw_rounds(rng, count):
    """The faults of so many rounds, with one or two in each."""
    rounds = []
    while len(rounds) < count:
        faults = sorted(rng.sample(FAULTS, rng.choice([1, 2, 2])), key=FAULTS.index)
        if len(_ON_THE_MASTER.intersection(faults)) < 2:
            rounds.append(faults)
    return rounds


class Cluster(ExitStack):
    """Each fault is a context manager that breaks something on entry and mends it on exit.

    `losses` has the times in which the faults allow a host to lose what it was sent.
    """

    def __init__(self, folder, plan, rng):
        super().__init__()
        self.plan = plan
        self.page_logs = [folder / f"pages-{number}" for number in range(2)]
        self.losses = []
        self._folder = folder
        self._rng = rng
        self._broken_at = None  # when the round of faults began
        self._last_repairs = []  # what can be mended only once the round's other fault is

    def start(self):
        quick = ("--repl-diskless-sync-delay", "0")
        self._stores = [self.enter_context(Redis(self._folder / name, *quick)) for name in "ab"]
        first, second = self._stores
        second.client.replicaof("127.0.0.1", first.port)
        eventually(lambda: second.client.info()["master_link_status"] == "up")
        watch = f"sentinel monitor site 127.0.0.1 {first.port} 1\n"
        watch += "sentinel down-after-milliseconds site 700\nsentinel failover-timeout site 1500\n"
        self._sentinel = self.enter_context(Redis(self._folder / "sentinel", sentinel=watch))
        url = f"redis+sentinel://127.0.0.1:{self._sentinel.port}/site"
        self.site = site = self.enter_context(Site(self._folder, url))
        site.variables |= {"PACERANK_STORE_TIMEOUT": "500ms", "PACERANK_PRICE_EVERY": "500ms"}
        self._jobs = [site.job(), site.job()]
        self.hosts = [self._serve(number) for number in range(2)]
        self.settle()
        return self

    def settle(self):
        """Wait until Redis has a replica again, every worker is up, and a job prices.

        A worker that finds that Redis has lost data holds its events back for a fixed time. If the
        next fault killed it then, it would lose all of those, and not just its last flush.
        """
        eventually(self._is_replicated, 60)
        for host in self.hosts:
            host.wait(workers=2)
        since = time.time()
        eventually(lambda: self._last_run() > since, 90)
        eventually(lambda: time.time() > since + WAIT_FOR_OTHERS)

    def stop_hosts(self):
        for host in self.hosts:
            host.stop()

    @contextmanager
    def kill_worker(self):
        number = self._rng.randrange(2)
        for worker in self._a_worker(number):
            worker.kill()
        self._allow_loss(number, was_killed=True)
        yield

    @contextmanager
    def freeze_worker(self):
        with ExitStack() as stack:
            for worker in self._a_worker(self._rng.randrange(2)):
                stack.enter_context(suppress(psutil.NoSuchProcess))
                worker.suspend()
                stack.callback(worker.resume)
            yield

    @contextmanager
    def restart_host(self):
        number = self._rng.randrange(2)
        old = self.hosts[number]
        old.send(signal.SIGTERM)
        yield
        self._last_repairs.append(lambda: self._replace(number, old))

    @contextmanager
    def kill_job(self):
        self._jobs.pop(self._rng.randrange(2)).stop(signal.SIGKILL)
        self._jobs.append(self.site.job())
        yield

    def freeze_job(self):
        return _frozen(self._rng.choice(self._jobs))

    @contextmanager
    def wipe_store(self):
        with suppress(redis.RedisError):
            self._master().client.flushall()
        yield

    @contextmanager
    def fill_store(self):
        master = self._master()
        with suppress(redis.RedisError):
            master.client.config_set("maxmemory", 1)
        yield
        self._last_repairs.append(lambda: master.client.config_set("maxmemory", 0))

    def freeze_store(self):
        return _frozen(self._master().process)

    @contextmanager
    def restart_store(self):
        master = self._master()
        master.process.stop(signal.SIGKILL)
        master.start()
        yield

    @contextmanager
    def fail_over(self):
        master = self._master()
        master.process.stop(signal.SIGKILL)
        yield
        eventually(lambda: self._master() is not master, 60)
        master.start()

    @contextmanager
    def faults(self, names):
        self._broken_at = time.time()
        self._last_repairs = []
        with ExitStack() as stack:
            for name in names:
                stack.enter_context(getattr(self, name)())
            yield
        for repair in self._last_repairs:
            repair()

    def _serve(self, number, port=None):
        page_log = self.page_logs[number]
        return self.site.serve(self.plan, "--page-log", page_log, workers=2, port=port, wait=None)

    def _replace(self, number, old):
        old.popen.wait(40)
        if "did not take" in old.log.read_text():
            self._allow_loss(number, was_killed=False)
        self.hosts[number] = self._serve(number, old.port)

    def _allow_loss(self, host, was_killed):
        self.losses.append(Loss(host, self._broken_at - _LAST_FLUSH, time.time(), was_killed))

    def _a_worker(self, host):
        return self.hosts[host].children("app.server")[:1]

    def _master(self):
        port = self._sentinel.client.sentinel_master("site")["port"]
        return next(each for each in self._stores if each.port == int(port))

    def _is_replicated(self):
        """Sentinel would turn an old master into a replica by itself, after some seconds."""
        master = self._master()
        (other,) = (each for each in self._stores if each is not master)
        if master.client.info()["role"] != "master":
            return False
        if other.client.info()["role"] == "master":
            if self._sentinel.client.sentinel_master("site")["flags"] != "master":
                return False
            other.client.replicaof("127.0.0.1", master.port)
        return other.client.info().get("master_link_status") == "up"

    def _last_run(self):
        with suppress(StoreError):
            self.site.store.connection.close()
            report = self.site.store.job_state.report()
            return report.time if report else 0.0
        return 0.0


@contextmanager
def _frozen(process):
    process.send(signal.SIGSTOP)
    try:
        yield
    finally:
        process.send(signal.SIGCONT)
