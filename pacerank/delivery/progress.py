"""How far each commitment has got, read from the ledger's sums."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import compress, repeat
from typing import NamedTuple, TypeAlias

from pacerank.plan.commitment import Commitment
from pacerank.plan.meters import Meters
from pacerank.plan.periods import Span
from pacerank.plan.plan import Plan
from pacerank.plan.postings import keys_of

# Sums by key: "sessions", "objective", and "<account>:<column>" for each column of a `Count`.
Book: TypeAlias = dict[str, float]
BookOf: TypeAlias = Callable[[Span | None], Book]  # a period's book, or the running one


_keys = lru_cache(maxsize=50_000)(keys_of)


class Count(NamedTuple):
    """One commitment's sums. `base` is what a share or an average divides by."""

    amount: float = 0.0
    base: float = 0.0
    sessions: float = 0.0
    observed: float = 0.0
    observed_base: float = 0.0
    observed_squares: float = 0.0
    cost: float = 0.0  # the objective given up for it, as the pricing job estimates
    carried: float = 0.0  # added to its floor from the period before

    @staticmethod
    def of(commitment: Commitment, book: Mapping[str, float], account: str = "") -> "Count":
        sums = list(map(book.get, _keys(account or commitment.account), repeat(0.0)))
        if commitment.measure != "share":
            sums[1] = sums[4] = sums[2]  # the bases are the sessions
        return Count._make(sums)

    def judged(self, commitment: Commitment) -> tuple[float, float]:
        """The amount and base by which the commitment is judged."""
        if commitment.count == "observed":
            return self.observed, self.observed_base
        return self.amount, self.base


@dataclass
class Progress:
    """`period` holds the current period's sums, and `running` sums that never start over.

    Flights are judged by `running`, and the policy learns from its growth. `first_session` is the
    time of the period's first session. `own_periods` holds the books of commitments with a period of
    their own.
    """

    span: Span
    period: Book = field(default_factory=dict)
    running: Book = field(default_factory=dict)
    first_session: float | None = None
    now: float = 0.0
    own_periods: dict[Span, Book] = field(default_factory=dict)

    @property
    def sessions(self) -> float:
        return self.period.get("sessions", 0.0)

    def book(self, span: Span | None) -> Book:
        if span is None:
            return self.running
        return self.period if span == self.span else self.own_periods.setdefault(span, {})

    def window(self, commitment: Commitment) -> Span:
        return commitment.window_at(self.now, self.span)

    def count(self, commitment: Commitment) -> Count:
        return Count.of(commitment, self.book(commitment.books_at(self.now, self.span)[0]))

    def written_out(self, plan: Plan) -> Plan:
        """The plan with a commitment for each value that the ledger has seen."""
        return plan.written_out({each.name: self.values(each) for each in plan.families})

    def values(self, family: Commitment) -> list[str]:
        return values_in(self.book(family.books_at(self.now, self.span)[0]), family.account)

    def promise(self, commitment: Commitment) -> Commitment:
        """The commitment as it stands in this period, with what was carried over."""
        return commitment.raised_by(self.count(commitment).carried if commitment.carry_over else 0)

    def delivered(self, commitment: Commitment) -> float:
        return commitment.measured(*self.count(commitment).judged(commitment))


def post_totals(meters: Meters, totals: list[float], time: float, book: BookOf) -> None:
    """Add the meters of some sessions, served at about one time, to the books."""
    period = meters.plan.calendar.period_at(time)
    totals += [0.0] * (len(meters) - len(totals))
    for span, postings in meters.postings(time).items():
        amounts = list(map(totals.__getitem__, postings.values()))
        if keys := list(compress(postings, amounts)):  # with no loop in Python, for a large plan
            own = book(span)
            own.update(
                zip(keys, map(operator.add, map(own.get, keys, repeat(0.0)), filter(None, amounts)))
            )
    offered = meters.members.keys() & set[int]().union(*meters.offered)
    for each in (each for number in offered for each in meters.members[number]):
        book(each.books_at(time, period)[0])[f"{each.account}:seen"] = 1.0
    meters.posted |= offered
    meters.offered.clear()


def values_in(book: Mapping[str, float], account: str) -> list[str]:
    """A family's values that were candidates, or had events, in the sessions of a book."""
    start = f"{account}["
    return sorted({key[len(start) : key.rindex("]")] for key in book if key.startswith(start)})


def add(book: Book, key: str, value: float) -> None:
    if value:
        book[key] = book.get(key, 0.0) + value


def merge(book: Book, other: Mapping[str, float], times: float = 1.0) -> Book:
    for key, value in other.items():
        add(book, key, times * value)
    return book


def start_of(plan: Plan, now: float, running: Book | None = None) -> Progress:
    """An empty period around `now`."""
    return Progress(
        plan.calendar.period_at(now), running={} if running is None else running, now=now
    )
