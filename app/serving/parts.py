"""Hands each page, event and flush to a worker's parts, so that a fault in one stops no other.

A part is broken from when one of its methods raises until that same method next returns.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from app.errors import HttpError
from app.parts.link import Round, is_store_trouble
from app.parts.part import InForce, Part
from app.parts.receipts.seal import RejectedError
from pacerank.errors import InputError, StoreError
from pacerank.ranking.served import CountedEvent, ServedPage
from pacerank.runtime.faults import Faults

T = TypeVar("T")
P = TypeVar("P", bound=Part)


class Parts:
    """A worker's parts, called in the order in which they were added.

    `on_change` is called when one breaks or mends.
    """

    def __init__(self, on_change: Callable[[], None]) -> None:
        self._on_change = on_change
        self._parts: list[Part] = []
        self._page_readers: list[Part] = []
        self._in_force: InForce | None = None
        self._failing: dict[Part, set[str]] = {}  # the names of each part's failing methods
        self._faults = Faults()

    @property
    def broken(self) -> dict[str, str]:
        """The cause, by the part's name."""
        return self._faults.current

    @property
    def are_settled(self) -> bool:
        """Whether no working part has anything urgent to do."""
        return all(part.is_settled for part in self._parts if part not in self._failing)

    def add(self, part: P) -> P:
        self._parts.append(part)
        self._page_readers.append(part)  # it is given pages until `reads_pages` says otherwise
        return part

    def begin(self, in_force: InForce, now: float) -> None:
        self._in_force = in_force
        for part in self._parts:
            self._begin(part, now)

    def turn(self, now: float) -> None:
        """Tell each part that a new quarter of an hour, period or flight begins."""
        for part in self._parts:
            self.attempt(part, part.turn, now)

    def read_page(self, served: ServedPage) -> None:
        """Hand a page to the parts that read pages.

        It does what `attempt` does, inline, since every request comes here.
        """
        for part in self._page_readers:
            try:
                part.read_page(served)
            except Exception as error:
                self._failed(part, "read_page", error)
                part.missed_page(served)
            else:
                if self._failing:
                    self._worked(part, "read_page")

    def read_events(self, events: Sequence[CountedEvent]) -> None:
        if not events:
            return
        for part in self._parts:
            try:
                part.read_events(events)
            except Exception as error:
                self._failed(part, "read_events", error)
                self.attempt(part, part.missed_events, events)
            else:
                self._worked(part, "read_events")
                self._worked(part, "missed_events")  # since that method may never be called again

    async def flush(self, flush: Round, now: float) -> None:
        for part in self._parts:
            self._repeat_failed_start(part, now)
            await self.step(part, flush)

    async def step(self, part: Part, flush: Round) -> None:
        """One part's step in a flush."""
        try:
            await part.flush(flush)
        except Exception as error:
            if isinstance(error, StoreError) and is_store_trouble(error):
                flush.note(error)
            else:
                self._failed(part, "flush", error)
        else:
            self._worked(part, "flush")

    def attempt(self, part: Part, method: Callable[..., T], *arguments: Any) -> T | None:
        """Call a part's method that the worker can do without. Returns None if that raises."""
        try:
            result = method(*arguments)
        except Exception as error:
            self._failed(part, method.__name__, error)
            return None
        if self._failing:
            self._worked(part, method.__name__)
        return result

    def insist(self, part: Part, method: Callable[..., T], *arguments: Any) -> T:
        """Call a part's method that a request cannot do without. A failure becomes a 503."""
        try:
            result = method(*arguments)
        except (HttpError, InputError, RejectedError):
            raise
        except Exception as error:
            self._failed(part, method.__name__, error)
            raise HttpError(503, f'the part "{part.name}" is broken; try again') from error
        if self._failing:
            self._worked(part, method.__name__)
        return result

    def _begin(self, part: Part, now: float) -> None:
        """Start a part under the plan in force, and forget its failures, except those of `flush`.

        Under a new plan, a method that failed may never be called again, so it could never be seen
        to work.
        """
        assert self._in_force
        try:
            part.begin(self._in_force, now)
            reads_pages = part.reads_pages(self._in_force.plan)
        except Exception as error:
            self._failed(part, "begin", error)
            return
        readers = {*self._page_readers, part} if reads_pages else {*self._page_readers} - {part}
        self._page_readers = [other for other in self._parts if other in readers]
        for method in self._failing.get(part, set()) - {"flush"}:
            self._worked(part, method)

    def _repeat_failed_start(self, part: Part, now: float) -> None:
        """Try `begin` and `turn` again if they failed. Their next call might be far off."""
        if "begin" in self._failing.get(part, ()):
            self._begin(part, now)
        if "turn" in self._failing.get(part, ()):
            self.attempt(part, part.turn, now)

    def _failed(self, part: Part, method: str, error: Exception) -> None:
        was_well = part not in self._failing
        self._failing.setdefault(part, set()).add(method)
        self._faults.note(part.name, error)
        if was_well:
            self._on_change()

    def _worked(self, part: Part, method: str) -> None:
        methods = self._failing.get(part)
        if methods is None:
            return
        methods.discard(method)
        if not methods:
            del self._failing[part]
            self._faults.clear(part.name)
            self._on_change()
