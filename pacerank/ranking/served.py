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
    """A page that has been ranked. `order[slot]` is the index in the request of `ranking[slot]`.

    `body` is the request without its `skipped` items, in MessagePack if it is `packed`. `learned`
    has the values that it was ranked by, if learning gave any. `place` is the reader's arm under an
    experiment, and `id` is set if the page is to be logged. `page` is a view of the core's arrays,
    which the next request will overwrite, so copy whatever must be kept.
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

        A value beyond its signal's limit is taken for a mistake, and counts only toward hard caps.
        Returns True if the page had no such value.
        """
        page = self.page
        meters = self.meters
        objective, is_plausible = page.count(totals, signal_limits)
        if page.holdout_bucket is not None:
            panel = panel_of(self.held_out, page.holdout_bucket)
            # Each bucket of readers on each side of the holdout has two meters: its sessions, and
            # then its objective.
            totals[meters.panels[panel]] += 1
            totals[meters.panels[panel + 1]] += objective
        # Under `each`, note which values had a candidate, even if it was not shown.
        if meters.members:
            meters.offered |= page.offered()
        return is_plausible


@dataclass(frozen=True, eq=False)
class Accounts:
    """Where in the ledger some events count.

    Their values are added to the ledger under the keys in `sums`, and the squares of the values
    under those in `squares`. `span` is a time around them in which no stretch of the ledger ends.
    """

    span: Span
    sums: list[str]
    squares: list[str]


NO_ACCOUNTS = Accounts(Span(0.0, 0.0), [], [])  # for an event that is only learned from


class Lesson(Struct, gc=False):
    """What learning needs of an event: its item's key, and the logarithm of its prediction.

    `log_sent` is minus infinity if there was no prediction, and NaN if it is not known. `surface`
    is `NO_SURFACE` for the plan's own page, and None if it is not known. `circumstances` are set if
    the plan learns effects.
    """

    signal: str
    item: int
    log_sent: float
    surface: str | None = None
    circumstances: bytes = b""


class Sighting(Struct, gc=False):
    """What learning needs of an impression: which item was seen, and where.

    `item` has the item's key, and then its prediction for each of the `predicted` signals, packed.
    An impression with no receipt has the key alone.
    """

    item: bytes
    predicted: list[str]
    surface: str | None
    slot: int
    weight: float
    circumstances: bytes = b""


class Origin(Struct, gc=False):
    """The page that an event came from, as an experiment, a holdout and the page log need it.

    `place` is the reader's arm in the `experiment` of that page's plan. A receipt gives the `slot`,
    and an event without one may give its `item`. The `signal` is `VIEW` for a new view of a cached
    page. An event that `is_implied` is the exposure that follows from an impression.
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
    tells_reader: bool = True  # if False, the event named no reader, so its bucket is random


# The `signal` of an event that reports one more view of a cached page.
VIEW = ""


class CountedEvent(Struct, gc=False):
    """An event that has been accepted. `time` is that of its page, where that is known.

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
