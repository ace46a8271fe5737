"""The thread that fills the pages which would stall the event loop."""

import asyncio
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from typing import Any, TypeVar

from app.host.waiting_line import WaitingLine

T = TypeVar("T")


class PageThread:
    """Fills heavy pages, one at a time. The core releases the GIL while it does."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "pages")
        self._turn = asyncio.Lock()
        self._line = WaitingLine("large pages")

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """Wait in line until no other heavy page is being served."""
        with self._line.place():
            async with self._turn:
                yield

    async def run(self, function: Callable[..., T], *arguments: Any) -> T:
        return await asyncio.wrap_future(self._thread.submit(function, *arguments))

    def close(self) -> None:
        self._thread.shutdown()
