"""Where the solver's tasks run: in this process, or on a Dask cluster that may fail."""

import time
from asyncio import CancelledError
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib.util import find_spec
from textwrap import shorten
from typing import Any, Protocol

from pacerank.errors import InputError

_ANSWER_SECONDS = 3.0  # how long the scheduler may take to answer
_LOADING_SECONDS = 60.0  # how long it may take at first, while it is importing pacerank
_POLL_SECONDS = 0.5


class ClusterError(InputError):
    """The cluster cannot do the work now."""


class Runner(Protocol):
    """Something that runs tasks, either here or on a cluster."""

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any: ...

    def gather(self, futures: list[Any]) -> list[Any]: ...

    def close(self) -> None: ...


class InProcess:
    """A `Runner` that does each task at once, so that its futures are just the results."""

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(*arguments)

    def gather(self, futures: list[Any]) -> list[Any]:
        return futures

    def close(self) -> None:
        pass


class DaskCluster:
    """Runs tasks on a Dask cluster, with no call waiting for ever.

    A call gives up when the cluster has had no worker for `patience` seconds, when no task has
    ended for `stall` seconds, or when `stopping` returns true.
    """

    def __init__(
        self,
        address: str,
        patience: float = 60.0,
        stall: float = 3600.0,
        stopping: Callable[[], bool] = lambda: False,
    ) -> None:
        self._address = address
        self._patience = patience
        self._stall = stall
        self._stopping = stopping
        self._has_loaded = False
        require_dask()
        from distributed import Client

        with self._failures("cannot reach"):
            self._client: Any = Client(address, timeout=_ANSWER_SECONDS, set_as_default=False)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with self._failures():
            return self._client.submit(function, *arguments, pure=False)

    def gather(self, futures: list[Any]) -> list[Any]:
        client = self._client
        unfinished = len(futures)
        last_had_workers = last_progress = time.monotonic()
        with self._failures():
            while not self._finished(futures):
                has_workers = self._has_workers(last_progress)
                now = time.monotonic()
                if has_workers:
                    last_had_workers = now
                if (waiting := sum(not future.done() for future in futures)) < unfinished:
                    unfinished = waiting
                    last_progress = now
                if self._stopping() or now - last_progress > self._stall:
                    raise TimeoutError("its tasks did not end")
                if now - last_had_workers > self._patience:
                    raise TimeoutError("it has no workers")
            # Dask would wait for ever for a result whose last worker has just died.
            gathering = partial(client.gather, futures, asynchronous=True)
            results: list[Any] = client.sync(gathering, callback_timeout=10 * _ANSWER_SECONDS)
            self._has_loaded = True
            return results

    def close(self) -> None:
        with suppress(Exception):
            self._client.close(timeout=_ANSWER_SECONDS)

    def _has_workers(self, since: float) -> bool:
        """Whether the cluster has a worker. A scheduler that is still loading is taken to have some."""
        try:
            return bool(
                self._client.sync(self._client.scheduler.ncores, callback_timeout=_ANSWER_SECONDS)
            )
        except TimeoutError:
            if self._has_loaded or time.monotonic() > since + _LOADING_SECONDS:
                raise TimeoutError("the scheduler does not answer") from None
            return True

    def _finished(self, futures: list[Any]) -> bool:
        from distributed import wait

        with suppress(TimeoutError), self._client.as_current():
            wait(futures, _POLL_SECONDS)
            return True
        return False

    @contextmanager
    def _failures(self, what: str = "lost") -> Iterator[None]:
        """Turn Dask's errors into a `ClusterError`. It reports a lost scheduler by many kinds of error."""
        try:
            yield
        except InputError:
            raise
        except (Exception, CancelledError) as error:
            cause = shorten(str(error), 300, placeholder=" …") or type(error).__name__
            if isinstance(error, ImportError) or "deserialization" in cause:
                what = "the work cannot be loaded at"
                cause = "install the same pacerank on the scheduler and on every worker"
            raise ClusterError(f"--scheduler: {what} {self._address}: {cause}") from error


def require_dask() -> None:
    if find_spec("distributed") is None:
        raise InputError("--scheduler needs Dask: install pacerank with its `dask` extra")
