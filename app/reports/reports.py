"""Where the work of an admin route runs, so that it never holds up a page."""

import asyncio
from collections.abc import Callable
from enum import Enum, auto
from functools import lru_cache
from typing import Any, TypeVar

from app.reports.helper_process import HelperProcess
from app.settings import AppSettings
from pacerank.store.store import Store

T = TypeVar("T")


class Lane(Enum):
    """Where a task runs. A thread shares the GIL with the event loop, so it is only for small work.

    There are two processes, so that a scrape of the metrics never waits behind a quote.
    """

    THREAD = auto()
    READS = auto()  # the process for reading a large plan or history, and for publishing
    PLANS = auto()  # the process for slower work, such as quotes, forecasts, previews and bills


class Reports:
    """Runs tasks off the event loop. A task is a module's function that takes the store first."""

    def __init__(self, settings: AppSettings, store: Store) -> None:
        self._address = (settings.redis_url or "", settings.namespace, settings.store_timeout)
        self._store = store
        self._processes = {
            Lane.READS: HelperProcess("reads of a large plan or history"),
            Lane.PLANS: HelperProcess("quotes and plans"),
        }

    async def run(
        self, lane: Lane, task: Callable[..., T], *arguments: object, may_refuse: bool = True
    ) -> T:
        """Run a task in a lane.

        If too much is waiting for the lane's process, it raises a 429, unless `may_refuse` is
        False.
        """
        if lane is Lane.THREAD:
            return await asyncio.to_thread(task, self._store, *arguments)
        process = self._processes[lane]
        return await process.run(_on_store, self._address, task, *arguments, may_refuse=may_refuse)

    def close(self) -> None:
        for process in self._processes.values():
            process.close()


def _on_store(address: tuple[str, str, float], task: Callable[..., T], *arguments: Any) -> T:
    return task(_store(*address), *arguments)


@lru_cache(maxsize=1)
def _store(url: str, namespace: str, timeout: float) -> Store:
    return Store(url, namespace, timeout)
