"""Take chance and waiting out of a site that runs in this process, so that a seed repeats a run exactly.

Timers, threads, random numbers and the store's clock are replaced for the whole process. So the model
runs in processes of its own, and never in pytest's.
"""

import asyncio
import itertools
import math
import random
import selectors
import uuid
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from functools import cache
from unittest.mock import patch

import numpy as np

from pacerank.page_log.writer import Writer
from pacerank.store.connection import Connection
from pacerank.store.job_state import JobState

TICK = 0.25  # seconds; every sleep is rounded up to this, which makes polling cheap
_LONGEST_CALL = 600  # simulated seconds, after which a call is taken to hang
# Redis expires keys by its real clock, so the simulated one starts far ahead of that.
_STORE_EPOCH = 4_000_000_000
_ASKS_THE_TIME = "redis.call('TIME')"
_NEW_STREAM_ID = "'XADD', KEYS[1], '*'"


class SimulatedLoop(asyncio.SelectorEventLoop):
    """An event loop that moves its clock to the next timer, where another would wait for it."""

    def __init__(self):
        self._now = 1_000.0
        self._stop_at = math.inf
        super().__init__(_Selector(self._skip))

    def time(self):
        return self._now

    def finish(self, awaitable):
        return self.run_until_complete(asyncio.wait_for(awaitable, _LONGEST_CALL))

    def let_pass(self, seconds):
        """Run all that comes due in this time, including what is due at its very end."""
        self._stop_at = self._now + seconds
        self.call_at(self._stop_at + TICK, lambda: None)
        self.run_forever()
        self._stop_at = math.inf

    def _skip(self, seconds):
        if self._now >= self._stop_at:
            self.stop()
        else:
            self._now = min(self._stop_at, self._now + TICK * math.ceil(seconds / TICK))


class _Selector(selectors.DefaultSelector):
    def __init__(self, skip):
        super().__init__()
        self._skip = skip

    def select(self, timeout=None):
        if timeout:
            self._skip(timeout)
        return super().select(0)


@contextmanager
def simulation(seed, clock):
    """Yields the loop on which the workers must run. `clock` gives the site's date."""
    chance = random.Random(seed)
    with closing(SimulatedLoop()) as loop, ExitStack() as stack:
        replacements = [
            patch("time.monotonic", loop.time),
            patch.object(ThreadPoolExecutor, "submit", _run_at_once),
            patch.object(ProcessPoolExecutor, "submit", _run_at_once),
            patch.object(Connection, "run", _on_the_clocks(Connection.run, loop, clock)),
            patch("uuid.uuid4", lambda: uuid.UUID(int=chance.getrandbits(128))),
            patch("random.Random", _seeded(random.Random, chance)),
            patch("numpy.random.default_rng", _seeded(np.random.default_rng, chance)),
            patch.object(JobState, "lease", _lasting(JobState.lease)),
            patch.object(Writer, "start", Writer.write),
            patch.object(Writer, "take_outcomes", _after_writing(Writer.take_outcomes)),
            patch.object(Writer, "close", _write_the_rest),
        ]
        for replacement in replacements:
            stack.enter_context(replacement)
        yield loop


def _run_at_once(executor, function, /, *arguments, **keywords):
    future = Future()
    try:
        future.set_result(function(*arguments, **keywords))
    except Exception as error:
        future.set_exception(error)
    return future


def _after_writing(take_outcomes):
    """The page log has no thread here, and is written at each flush of its worker."""

    def write_and_take(writer):
        writer.write()
        return take_outcomes(writer)

    return write_and_take


def _write_the_rest(writer):
    writer._stopping.set()
    writer._run()


def _seeded(make_generator, chance):
    def make(seed=None):
        return make_generator(chance.getrandbits(64) if seed is None else seed)

    return make


def _lasting(lease):
    """Redis ends a lease by its real clock, and a busy machine must not let that happen."""

    def take_or_give_up(job_state, holder, seconds):
        return lease(job_state, holder, 86_400 if seconds else 0)

    return take_or_give_up


def _on_the_clocks(run, loop, clock):
    """A script that asks the time gets the loop's. A stream's ids, which date the sample, get the date."""
    calls = itertools.count()

    def run_script(connection, script, keys, *arguments):
        if _ASKS_THE_TIME not in script and _NEW_STREAM_ID not in script:
            return run(connection, script, keys, *arguments)
        seconds, fraction = divmod(_STORE_EPOCH + loop.time(), 1)
        stream_id = f"{int(1000 * clock()) + next(calls)}-*"
        times = int(seconds), int(1e6 * fraction), stream_id
        return run(connection, _told_the_times(script), keys, *arguments, *times)

    return run_script


@cache
def _told_the_times(script):
    """The same script, which takes them from three more arguments. Its first line has its flags."""
    flags, _, body = script.partition("\n")
    body = body.replace(_ASKS_THE_TIME, "simulated_time")
    body = body.replace(_NEW_STREAM_ID, "'XADD', KEYS[1], simulated_id")
    lines = [
        flags,
        "local simulated_id = table.remove(ARGV)",
        "local simulated_microseconds = table.remove(ARGV)",
        "local simulated_seconds = table.remove(ARGV)",
        "local simulated_time = {simulated_seconds, simulated_microseconds}",
        body,
    ]
    return "\n".join(lines)
