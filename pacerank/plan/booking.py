"""What a published plan remembers of the edits before it.

An edit never touches the ledger. It notes, in the plan that it publishes, which account each
commitment is on and how far that account has been billed. So a plan and the one after it say
all that the history needs to know.
"""

from typing import Literal, NamedTuple, TypeAlias

from msgspec import Struct

from pacerank.plan.periods import Span

Delivery: TypeAlias = Literal["kept", "reset"]
Event: TypeAlias = tuple[float, Literal["booked", "paused", "resumed"]]
# Where format 1 of the ledger filed an account: under a flight, or under a period and a time zone.
Filing: TypeAlias = Span | str

# Seconds. A worker that has yet to hear of an edit still delivers under the old plan.
EDIT_LAG = 5.0


class Booking(Struct, frozen=True, omit_defaults=True):
    """What edits have done to one account.

    What it delivered before `billed_until` is in rows of the history that have closed. `events` are
    those of its term, and other recent ones. Only `store/format_1` sets or reads `filed` and `refiled_at`.
    """

    billed_until: float = 0.0
    events: tuple[Event, ...] = ()
    filed: tuple[Filing, ...] = ()
    refiled_at: float = 0.0  # when `filed` was first set


class EarlierUnit(NamedTuple):
    """Costs were amounts of this objective `until` an edit."""

    until: float
    name: str


class Lineage(Struct, frozen=True, omit_defaults=True):
    """`time` is that of the edit, and 0 for a plan that follows none.

    `accounts` are by `Commitment.key`, for those that may come back. `bookings` are by account, and
    one that was dropped from them is billed until `forgotten_until`. `deliveries` has, by name,
    what the ledger showed this edit to do, where the plans alone would suggest otherwise.
    `earlier_units` are the objectives before this plan's, oldest first.
    """

    time: float = 0.0
    accounts: dict[str, str] = {}
    bookings: dict[str, Booking] = {}
    forgotten_until: float = 0.0
    deliveries: dict[str, Delivery] = {}
    earlier_units: tuple[EarlierUnit, ...] = ()


class Handover(NamedTuple):
    """How an edit shares an account's time between its old term and its new one.

    `left` is what stays with the old term. `ended` is what a new term takes that is over already.
    """

    left: list[Span]
    ended: Span | None
    billed_until: float


def hand_over(old: Span | None, new: Span | None, billed_until: float, time: float) -> Handover:
    """Share an account's unbilled time between its old term and its new one, at an edit.

    Each moment is billed once. The new term takes all the unbilled time that lies within it.

    >>> hand_over(Span(0, 100), Span(30, 500), billed_until=0, time=50)
    Handover(left=[Span(start=0, end=30)], ended=None, billed_until=30)
    """
    if old == new:
        return Handover([], None, billed_until)
    start = billed_until
    if old and old.start <= time:
        start = max(start, old.start if time < old.end else old.end)
    end = start
    left = []
    ended = None
    if old and old.holds(time):
        end = min(time + EDIT_LAG, old.end)
        end = min(end, new.start) if new and time < new.end else end
        left = Span(start, end).without(new)
    if new and max(start, new.start) < new.end <= time:
        ended = Span(max(start, new.start), new.end)
        end = max(end, new.end)
    return Handover(left, ended, max(start, end))
