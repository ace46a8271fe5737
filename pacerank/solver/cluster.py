"""Where partitions are worked on: in this process, or on a Dask cluster that may fail."""

import time
from asyncio import CancelledError
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib.util import find_spec
from typing import Any, Protocol

from pacerank.errors import InputError

_ANSWER_SECONDS = 3.0  # for the scheduler
_POLL_SECONDS = 0.5


class ClusterError(InputError):
    """The cluster cannot do the work now."""


class Runner(Protocol):
    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any: ...

    def gather(self, futures: list[Any]) -> list[Any]: ...

    def close(self) -> None: ...


class InProcess:
    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(*arguments)

    def gather(self, futures: list[Any]) -> list[Any]:
        return futures

    def close(self) -> None:
        pass


class DaskCluster:
    """No call waits for ever. It gives up when the cluster has had no worker for `patience`
    seconds, when no task has ended for `stall` seconds, or when `stopping` says so."""

    def __init__(
        self,
        address: str,
        patience: float = 60.0,
        stall: float = 3600.0,
        stopping: Callable[[], bool] = lambda: False,
    ) -> None:
        self._address, self._patience, self._stall = address, patience, stall
        self._stopping = stopping
        require_dask()
        from distributed import Client

        with self._failures("cannot reach"):
            self._client: Any = Client(address, timeout=_ANSWER_SECONDS, set_as_default=False)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with self._failures():
            return self._client.submit(function, *arguments, pure=False)

    def gather(self, futures: list[Any]) -> list[Any]:
        client, left = self._client, len(futures)
        staffed = advanced = time.monotonic()
        with self._failures():
            while not self._finished(futures):
                now = time.monotonic()
                if client.sync(client.scheduler.ncores, callback_timeout=_ANSWER_SECONDS):
                    staffed = now
                if (waiting := sum(not each.done() for each in futures)) < left:
                    left, advanced = waiting, now
                if self._stopping() or now - advanced > self._stall:
                    raise TimeoutError("its tasks did not end")
                if now - staffed > self._patience:
                    raise TimeoutError("it has no workers")
            # Dask would wait for ever for a result whose last worker has just died.
            gathering = partial(client.gather, futures, asynchronous=True)
            results: list[Any] = client.sync(gathering, callback_timeout=10 * _ANSWER_SECONDS)
            return results

    def close(self) -> None:
        with suppress(Exception):
            self._client.close(timeout=_ANSWER_SECONDS)

    def _finished(self, futures: list[Any]) -> bool:
        from distributed import wait

        with suppress(TimeoutError), self._client.as_current():
            wait(futures, _POLL_SECONDS)
            return True
        return False

    @contextmanager
    def _failures(self, what: str = "lost") -> Iterator[None]:
        """Dask reports a lost scheduler by many kinds of error."""
        try:
            yield
        except InputError:
            raise
        except (Exception, CancelledError) as error:
            cause = str(error).partition("\n")[0][:200] or type(error).__name__
            raise ClusterError(f"--scheduler: {what} {self._address}: {cause}") from error


def require_dask() -> None:
    if find_spec("distributed") is None:
        raise InputError("--scheduler needs Dask: install pacerank with its `dask` extra")
