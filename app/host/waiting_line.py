"""Limits how much work may wait for a thread or a helper process."""

from collections.abc import Iterator
from contextlib import contextmanager

from app.errors import HttpError

_MOST_WAITING = 8


class WaitingLine:
    """Counts the work that waits, and refuses more once there is too much.

    `work` names the tasks, in the plural, for the error message.
    """

    def __init__(self, work: str) -> None:
        self._work = work
        self._waiting = 0

    @contextmanager
    def place(self, may_refuse: bool = True) -> Iterator[None]:
        if may_refuse and self._waiting >= _MOST_WAITING:
            raise HttpError(429, f"{_MOST_WAITING} {self._work} are waiting already; try again")
        self._waiting += 1
        try:
            yield
        finally:
            self._waiting -= 1
