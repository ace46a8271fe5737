"""Which parts of one process are failing, so that each can fail alone and still be noticed."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from pacerank.errors import InputError, StoreError

# The most causes logged for one part, so that a message with a changing count cannot flood the log.
_MOST_LOGGED = 20
_LONGEST_CAUSE = 300  # characters
logger = logging.getLogger("pacerank")


class Faults:
    """The parts that are broken. A part is broken from its first failure until it next works.

    >>> faults = Faults()
    >>> with faults.guard("sample"):
    ...     raise KeyError("click")
    >>> faults.current
    {'sample': "KeyError: 'click'"}
    """

    def __init__(self) -> None:
        # The dictionary is replaced and never changed in place, so that another thread may read it.
        self.current: dict[str, str] = {}
        self._logged: dict[str, set[str]] = {}

    def note(self, name: str, error: BaseException) -> None:
        """Mark a part as broken.

        Each distinct cause is logged once, until the part has worked again.
        """
        cause = _cause_of(error)
        self.current = self.current | {name: cause}
        logged = self._logged.setdefault(name, set())
        if cause not in logged and len(logged) < _MOST_LOGGED:
            logged.add(cause)
            trace = None if _explains_itself(error) else error
            logger.error("%s is broken: %s", name, cause, exc_info=trace)

    def clear(self, name: str) -> None:
        if name in self.current:
            self.current = {other: cause for other, cause in self.current.items() if other != name}
            self._logged.pop(name, None)
            logger.info("%s works again", name)

    @contextmanager
    def guard(self, name: str) -> Iterator[None]:
        """Note and swallow what the block raises. If it raises nothing, the part works."""
        try:
            yield
        except Exception as error:
            self.note(name, error)
        else:
            self.clear(name)


def _explains_itself(error: BaseException) -> bool:
    """Whether an error's message is written for an operator.

    Any other is a bug, and needs its trace.
    """
    return isinstance(error, StoreError | InputError)


def _cause_of(error: BaseException) -> str:
    """One short line, which can be stored whatever characters the message had."""
    text = str(error) if _explains_itself(error) else f"{type(error).__name__}: {error}"
    line = " ".join(text.split())[:_LONGEST_CAUSE]
    return line.encode(errors="replace").decode()
