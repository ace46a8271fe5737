"""Where work runs that would stall the event loop: heavy pages, quotes, and reads of a large plan."""

import asyncio
import multiprocessing
import os
import signal
import threading
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import asynccontextmanager, contextmanager
from typing import Any, TypeVar

from app.errors import HttpError

T = TypeVar("T")
_MOST_WAITING = 8


class _Line:
    """Counts the work that waits, and refuses more once there is too much."""

    def __init__(self, work: str) -> None:
        self._work, self._waiting = work, 0

    @contextmanager
    def place(self, may_refuse: bool = True) -> Iterator[None]:
        if may_refuse and self._waiting >= _MOST_WAITING:
            raise HttpError(429, f"{_MOST_WAITING} {self._work} are waiting already; try again")
        self._waiting += 1
        try:
            yield
        finally:
            self._waiting -= 1


class HelperProcess:
    """One process, started on first use. A thread would not do: parsing holds the interpreter."""

    def __init__(self, work: str) -> None:
        self._work = work
        self._pool: ProcessPoolExecutor | None = None
        self._line = _Line(work)

    async def run(self, function: Callable[..., T], *arguments: Any, may_refuse: bool = True) -> T:
        with self._line.place(may_refuse):
            for _ in range(2):
                context = multiprocessing.get_context("spawn")
                pool = self._pool = self._pool or ProcessPoolExecutor(1, context, _start)
                try:
                    return await asyncio.wrap_future(pool.submit(function, *arguments))
                except BrokenExecutor:
                    self._pool = None if self._pool is pool else self._pool
            raise HttpError(503, f"the process for {self._work} died, perhaps for lack of memory")

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(wait=True, cancel_futures=True)


class PageThread:
    """Fills heavy pages, one at a time. The core does that without the interpreter's lock."""

    def __init__(self) -> None:
        self._thread, self._turn = ThreadPoolExecutor(1, "pages"), asyncio.Lock()
        self._line = _Line("large pages")

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        with self._line.place():
            async with self._turn:
                yield

    async def run(self, function: Callable[..., T], *arguments: Any) -> T:
        return await asyncio.wrap_future(self._thread.submit(function, *arguments))

    def close(self) -> None:
        self._thread.shutdown()


class Pools:
    def __init__(self) -> None:
        self.pages = PageThread()
        self.admin = HelperProcess("quotes and plans")
        self.standings = HelperProcess("reads of a large plan or history")

    def close(self) -> None:
        self.pages.close()
        self.admin.close()
        self.standings.close()


def _start() -> None:
    """Yield the CPU to small requests, and end with the worker, however that ends."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(0)

    os.nice(5)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
