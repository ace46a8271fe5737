"""A worker's link to the store: the thread that waits for it, and whether it answers."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from typing import TypeVar

from app.host.counters import STORE_ERRORS
from app.host.shared_memory import SharedMemory
from pacerank.errors import StoreError
from pacerank.store.connection import Connection, StoreFullError
from pacerank.store.records import UnreadableError

T = TypeVar("T")
HEARTBEAT = 1.0  # seconds between the calls to the store that a part need not make in every round
_STARTING = "starting"
logger = logging.getLogger("pacerank.app")


def is_store_trouble(error: BaseException) -> bool:
    """Whether the whole store is away or full. An unreadable record is one part's fault."""
    return isinstance(error, StoreError) and not isinstance(error, UnreadableError)


class Round:
    """One round of calls to the store.

    With `at_once`, each part sends everything now, even what it would usually gather for longer.
    """

    def __init__(self, thread: ThreadPoolExecutor, at_once: bool) -> None:
        self.at_once = at_once
        self.trouble: StoreError | None = None
        self._thread = thread

    async def work(self, function: Callable[[], T]) -> T:
        """Run on the store's thread some work that needs no store but would stall the loop."""
        return await asyncio.get_running_loop().run_in_executor(self._thread, function)

    async def call(self, function: Callable[[], T]) -> T:
        """Call the store on its thread.

        Once the store is found to be away, later calls fail at once, so a round waits only once.
        """
        if self.trouble and not isinstance(self.trouble, StoreFullError):
            raise self.trouble
        return await self.work(function)

    def note(self, trouble: StoreError) -> None:
        self.trouble = trouble


class Link:
    """A worker's link to the store. `trouble` says what is wrong with the store, if anything is."""

    def __init__(self, connection: Connection, shared: SharedMemory) -> None:
        self.trouble: str | None = _STARTING
        self._connection = connection
        self._shared = shared
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="store")
        self._turn = asyncio.Lock()

    @asynccontextmanager
    async def round(self, at_once: bool = False) -> AsyncIterator[Round]:
        """Open a round with the store, once the last has ended.

        A StoreError ends the round. It is kept in `trouble`, and is not raised.
        """
        async with self._turn:
            flush = Round(self._thread, at_once)
            try:
                yield flush
            except StoreError as error:
                flush.note(error)
            if flush.trouble:
                self._note_trouble(str(flush.trouble))
            elif self.trouble:
                await self._note_recovery(flush)

    def close(self) -> None:
        self._thread.shutdown(wait=False)

    def _note_trouble(self, trouble: str) -> None:
        self._shared.cells[STORE_ERRORS] += 1
        if trouble != self.trouble:
            logger.warning("%s", trouble)
        self.trouble = trouble

    async def _note_recovery(self, flush: Round) -> None:
        with suppress(StoreError):
            if warning := await flush.call(self._connection.notice):
                logger.warning("%s", warning)
        if self.trouble != _STARTING:
            logger.info("in step with the store again")
        self.trouble = None
