"""The two values that everything after ranking reads: a page that was served, an event that counted."""

from dataclasses import dataclass

from msgspec import Struct

from pacerank.plan.experiment import Experiment, Place
from pacerank.plan.holdout import panel_of
from pacerank.plan.meters import Meters
from pacerank.plan.periods import Span
from pacerank.ranking.page import Explanation, Page
from pacerank.sessions.check import Skipped
from pacerank.sessions.request import Id


class ServedPage(Struct, gc=False):
    """`order[slot]` is the place in the request of `ranking[slot]`.

    `body` is the request without its `skipped` items, in MessagePack if it is `packed`. `learned` has
    the values that it was ranked by, if learning gave any. It has a `place` under an experiment, and an
    `id` if it is to be logged. `page` is a view of the core's arrays,
    which the next request will overwrite, so a reader must copy what it wants to keep.
    """

    time: float
    meters: Meters
    page: Page
    body: bytes
    packed: bool
    ranking: list[Id]
    order: list[int]
    method: str
    held_out: bool
    skipped: list[Skipped] | None
    learned: bytes | None
    explain: list[Explanation] | None
    place: Place | None
    id: bytes

    @property
    def arm(self) -> str | None:
        return self.place.arm.name if self.place else None

    def count(self, totals: list[float], signal_limits: list[float] | None = None) -> bool:
        """Add what the page delivers to `totals`, by meter.

        A value beyond its signal's limit is taken for a mistake. Returns whether there was none.
        """
        page = self.page
        meters = self.meters
        objective, is_plausible = page.count(totals, signal_limits)
        if page.holdout_bucket is not None:
            panel = panel_of(self.held_out, page.holdout_bucket)
            totals[meters.panels[panel]] += 1
            totals[meters.panels[panel + 1]] += objective
        if meters.members:
            meters.offered |= page.offered()
        return is_plausible


@dataclass(frozen=True, eq=False)
class Accounts:
    """Where some events count: the span that they are in, in which no stretch ends, and the keys that
    take the sum of their values and the sum of their squares."""

    span: Span
    sums: list[str]
    squares: list[str]


NO_ACCOUNTS = Accounts(Span(0.0, 0.0), [], [])  # for an event that only teaches


class Lesson(Struct, gc=False):
    """What learning needs of an event: its item's key, and its prediction as `LOG_SENT` has it.

    `surface` is `NO_SURFACE` for the plan's page, and None if it is not known. It has `circumstances`
    if the plan learns effects.
    """

    signal: str
    item: int
    log_sent: float
    surface: str | None = None
    circumstances: bytes = b""


class Sighting(Struct, gc=False):
    """What learning needs of an impression: which item was seen, and where.

    `item` is as `Correction.lessons` writes it: the item's key, and then its prediction for each of the
    `predicted` signals. An impression with no receipt has the key alone.
    """

    item: bytes
    predicted: list[str]
    surface: str | None
    slot: int
    weight: float
    circumstances: bytes = b""


class Origin(Struct, gc=False):
    """The page that an event is of, for an experiment, a holdout and the page log.

    A `place` is in the `experiment` of that page's plan. A receipt tells the `slot`, and another event
    may tell its `item`. The `signal` is `VIEW` for a new view of a cached page, and an event that
    `is_implied` is the exposure that follows from an impression.
    """

    signal: str
    experiment: Experiment | None
    place: Place | None
    held_out: bool
    holdout_bucket: int | None
    page_id: bytes
    slot: int | None
    item: Id | None = None
    is_implied: bool = False
    tells_reader: bool = True  # if not, chance chose the bucket of its `place`


VIEW = ""


class CountedEvent(Struct, gc=False):
    """`time` is that of its page, where that is known.

    It has an `origin` if its page was logged, or was ranked under an experiment or a holdout.
    If its receipt has reported a smaller value `before`, its `value` is the rise from that.
    """

    value: float
    time: float
    accounts: Accounts
    lesson: Lesson | Sighting | None
    origin: Origin | None = None
    before: float = 0.0

    @property
    def square(self) -> float:
        """What it adds to a sum of squares: (before + value)² - before²."""
        return self.value * (self.value + 2 * self.before)
