"""What a part of a worker is. `app/serving/parts.py` calls each part, and lets it fail alone."""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from app.parts.link import Round
from pacerank.plan.meters import Meters
from pacerank.plan.plan import Plan
from pacerank.ranking.served import CountedEvent, ServedPage


class InForce(NamedTuple):
    """The plan that a worker ranks by. Its `tag` is the same on all workers that have that plan."""

    plan: Plan
    meters: Meters
    tag: str


class Part:
    """The base class of a worker's parts, each of which overrides the methods that it needs.

    All methods are called on the event loop.
    """

    name: ClassVar[str]  # as the status and the log call it

    def begin(self, in_force: InForce, now: float) -> None:
        """Go on under a plan that was just compiled."""

    def turn(self, now: float) -> None:
        """Called before the first page of a new quarter of an hour, period or flight is ranked."""

    def reads_pages(self, plan: Plan) -> bool:
        """Whether it needs `read_page` under this plan. If not, it costs requests nothing."""
        return type(self).read_page is not Part.read_page

    def read_page(self, served: ServedPage) -> None:
        """Take note of a page that was served. It is not called for a dry run."""

    def read_events(self, events: Sequence[CountedEvent]) -> None:
        """Take note of events that count. Repeats have already been dropped."""

    def missed_page(self, served: ServedPage) -> None:
        """Called when `read_page` raised. If this raises too, the request fails."""

    def missed_events(self, events: Sequence[CountedEvent]) -> None:
        """Called when `read_events` raised."""

    async def flush(self, flush: Round) -> None:
        """Take this part's step in a flush, whose calls to the store go through the `Round`.

        It is called while the store is away too.
        """

    @property
    def is_settled(self) -> bool:
        """Whether it has nothing urgent to do.

        False makes the next flush come sooner, and makes a start or an edit wait a little.
        """
        return True
