"""What a published plan remembers of the edits before it.

An edit never touches the ledger. It notes, in the plan that it publishes, which account each
commitment has and up to what time that account has been billed. So a plan and the one after it say
all that the history needs to know.

*Billed* here means counted in a closed row of the history, whether or not any money is owed.
"""

from typing import Literal, NamedTuple, TypeAlias

from msgspec import Struct

from pacerank.plan.periods import Span

Delivery: TypeAlias = Literal["kept", "reset"]
Event: TypeAlias = tuple[float, Literal["booked", "paused", "resumed"]]
# How format 1 of the ledger keyed an account's sums: by a flight, or by a period and a time zone.
Filing: TypeAlias = Span | str

# For about this many seconds after an edit, a worker may still deliver under the old plan.
EDIT_LAG = 5.0


class Booking(Struct, frozen=True, omit_defaults=True):
    """What edits have done to one account.

    What it delivered before `billed_until` is in rows of the history that have closed. `events` say
    when it was booked, paused and resumed, in its present term or recently.

    The older format of the ledger kept an account's sums by period or flight. `filed` lists where
    it kept them before edits moved the account. Only `store/format_1` uses that and `refiled_at`.
    """

    billed_until: float = 0.0
    events: tuple[Event, ...] = ()
    filed: tuple[Filing, ...] = ()
    refiled_at: float = 0.0  # when `filed` was first set


class EarlierUnit(NamedTuple):
    """An objective that the plan had before. Costs were amounts of it up to the time `until`."""

    until: float
    name: str


class Lineage(Struct, frozen=True, omit_defaults=True):
    """What a plan knows of the plans before it. `time` is that of its edit, or 0 if it follows none.

    `accounts` has, by `Commitment.key`, the accounts of commitments that were removed and may come
    back. `bookings` are by account. An account that has been dropped from them counts as billed up
    to `forgotten_until`. `earlier_units` are the objectives before this plan's, oldest first.

    Usually an added commitment starts from zero, and one that stays keeps its delivery.
    `deliveries` has this edit's exceptions, by name. An added one is "kept" if its account already
    has some delivery. One that stays is "reset" if its new term leaves some of its delivery out.
    """

    time: float = 0.0
    accounts: dict[str, str] = {}
    bookings: dict[str, Booking] = {}
    forgotten_until: float = 0.0
    deliveries: dict[str, Delivery] = {}
    earlier_units: tuple[EarlierUnit, ...] = ()


class Handover(NamedTuple):
    """How an edit shares an account's time between its old term and its new one.

    `left` is the time that stays with the old term. `ended` is the time that goes to the new term,
    if that term is already over. Both become rows of the history at once, and `billed_until` is the
    time up to which the account is then billed.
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
