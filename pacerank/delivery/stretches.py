"""The ledger's unit of record: a *stretch* of time, with what each account was delivered in it.

A stretch names no period and no flight, so no edit of the plan has to move it. What a period or a
flight has been delivered is the sum of the stretches in it, and an edit changes only which are
summed.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from msgspec import Struct

from pacerank.plan.commitment import ACCOUNT_LENGTH, Commitment
from pacerank.plan.periods import Span
from pacerank.plan.plan import Plan

# Sums by key: the site's, such as "sessions", and "<account>:<column>", such as "…:amount".
Book: TypeAlias = dict[str, float]

SITE = ""  # the pseudo-account of the sums that belong to no commitment
SLOTS = "slot:"  # the prefix of the site's keys for the sums of each slot
# The prefix of the keys of experiments. It has `ACCOUNT_LENGTH` characters, so `owner_of` takes it
# for an account, and their many sums stay out of the site's totals.
EXPERIMENTS = "experiment-sums:"
QUARTER = 900.0  # seconds; every time zone's midnight falls on a quarter of an hour


class Stretch(Struct, array_like=True, gc=False):
    """What was delivered from the time `first` to the time `last`."""

    first: float
    last: float
    sums: Book


class Term(NamedTuple):
    """A span of time over which to add up stretches. A stretch counts if it begins in the span.

    An edit can put the start of a term inside a stretch. A `cautious` term, which is a hard cap's,
    then counts all of that stretch too.
    """

    start: float
    end: float
    cautious: bool = False

    @property
    def span(self) -> Span:
        return Span(self.start, self.end)

    @staticmethod
    def of(commitment: Commitment, span: Span) -> "Term":
        return Term(*span, commitment.hard)


Terms: TypeAlias = Mapping[str, Term]  # by account; the values of `each` use their commitment's
ALL_TIME = Term(-math.inf, math.inf)


def terms_at(plan: Plan, time: float) -> dict[str, Term]:
    """The period or flight of each of the plan's accounts, and the site's period."""
    period = plan.calendar.period_at(time)
    terms = {
        deal.shared_account: Term.of(deal, deal.term_at(time, period)) for deal in plan.commitments
    }
    return terms | {SITE: Term(*period)}


def owner_of(key: str) -> str:
    """The account that a key of a book belongs to.

    For a member of a family, it is the family's account. A key that is too short to begin with an
    account, such as "sessions", is the site's. So are the keys of the holdout and of slots.
    """
    return (
        SITE
        if len(key) <= ACCOUNT_LENGTH or key.startswith(("holdout:", SLOTS))
        else key[:ACCOUNT_LENGTH]
    )


def add_up(stretches: Iterable[Stretch], terms: Terms, keys: Sequence[str] | None = None) -> Book:
    """Each account's sums over its term. It is quicker if told that only a few `keys` can count."""
    total: Book = {}
    distinct = set(terms.values())
    for stretch in stretches if terms else ():
        first = stretch.first
        last = stretch.last
        holding = {
            term
            for term in distinct
            if term.start <= (last if term.cautious else first) and first < term.end
        }
        sums = stretch.sums
        if not holding:
            continue
        for key in sums.keys() & keys if keys else sums:
            if terms.get(owner_of(key)) in holding:
                total[key] = total.get(key, 0.0) + sums[key]
    return total


def quarter_at(time: float) -> Span:
    return Span(time // QUARTER * QUARTER, (time // QUARTER + 1) * QUARTER)


def add(book: Book, key: str, value: float) -> None:
    if value:
        book[key] = book.get(key, 0.0) + value


def merge(book: Book, other: Mapping[str, float], times: float = 1.0) -> Book:
    for key, value in other.items():
        if value:
            book[key] = book.get(key, 0.0) + times * value
    return book
