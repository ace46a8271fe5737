"""A process beside a worker, for work that would stall its event loop."""

import asyncio
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from typing import Any, TypeVar

from app.errors import HttpError
from app.host.waiting_line import WaitingLine

T = TypeVar("T")
START_METHOD = "spawn"  # a worker has threads, so it must not fork


class HelperProcess:
    """One process, started on first use. A thread would not do, since parsing holds the GIL.

    `work` names its tasks, in the plural, for error messages.
    """

    def __init__(self, work: str) -> None:
        self._work = work
        self._pool: ProcessPoolExecutor | None = None
        self._line = WaitingLine(work)

    async def run(self, function: Callable[..., T], *arguments: Any, may_refuse: bool = True) -> T:
        """Call a function in the process. If the process dies, try once more in a new one.

        With `may_refuse`, it raises a 429 if too many tasks are waiting.
        """
        with self._line.place(may_refuse):
            for _ in range(2):
                context = multiprocessing.get_context(START_METHOD)
                pool = self._pool = self._pool or ProcessPoolExecutor(1, context, _start)
                try:
                    return await asyncio.wrap_future(pool.submit(function, *arguments))
                except BrokenExecutor:
                    self._pool = None if self._pool is pool else self._pool
            raise HttpError(503, f"the process for {self._work} died, perhaps for lack of memory")

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(wait=True, cancel_futures=True)


def _start() -> None:
    """Lower the helper's priority, and make it exit when its worker does, however that happens."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(0)

    os.nice(5)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
