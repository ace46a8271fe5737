"""How far each commitment has got, read from the ledger's sums."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import compress, repeat
from typing import NamedTuple

from pacerank.delivery.owing import Ended, Excuse, carried_into, excuse, raised_by
from pacerank.delivery.stretches import Book, add
from pacerank.plan.commitment import Commitment
from pacerank.plan.meters import Meters
from pacerank.plan.periods import Span
from pacerank.plan.plan import Plan
from pacerank.plan.postings import keys_of, unseen_keys_of

_keys = lru_cache(maxsize=50_000)(keys_of)


class Count(NamedTuple):
    """One commitment's sums. `base` is what a share or an average divides by.

    `amount` and `base` come from predictions. The `observed` ones come from events, and
    `observed_squares` adds up the squares of their values.
    """

    amount: float = 0.0
    base: float = 0.0
    sessions: float = 0.0
    observed: float = 0.0
    observed_base: float = 0.0
    observed_squares: float = 0.0
    cost: float = 0.0  # the objective given up for it, as the pricing job estimates
    carried: float = 0.0  # from the period before; only rows of the history set it

    @staticmethod
    def of(commitment: Commitment, book: Mapping[str, float], account: str = "") -> "Count":
        sums = list(map(book.get, _keys(account or commitment.account), repeat(0.0)))
        if commitment.measure != "share":
            sums[1] = sums[4] = sums[2]  # `base` and `observed_base` are the `sessions`
        return Count._make(sums)

    def judged(self, commitment: Commitment) -> tuple[float, float]:
        """The amount and base by which the commitment is judged."""
        if commitment.count == "observed":
            return self.observed, self.observed_base
        return self.amount, self.base


@dataclass
class Progress:
    """What has been delivered so far, as of `now`.

    `sums` holds the site's sums in the period `span`, and each commitment's in its own term.
    `running` holds sums over all time, whose growth between two runs tells the pricing job what
    happened between them. `first_session` is the time of the period's first session. `before` has,
    by account, how the previous period ended for the floors that depend on it, and `last_kept`
    whether each promise was kept in it.
    """

    span: Span
    sums: Book = field(default_factory=dict)
    running: Book = field(default_factory=dict)
    first_session: float | None = None
    now: float = 0.0
    before: dict[str, Ended] = field(default_factory=dict)
    last_kept: dict[str, bool] = field(default_factory=dict)

    @property
    def sessions(self) -> float:
        return self.sums.get("sessions", 0.0)

    def term(self, commitment: Commitment) -> Span:
        return commitment.term_at(self.now, self.span)

    def window(self, commitment: Commitment) -> Span:
        return commitment.window_at(self.now, self.span)

    def excuse(self, commitment: Commitment) -> Excuse | None:
        """The reason why a commitment is owed nothing in its term, or None if it is owed something."""
        return excuse(commitment, self.term(commitment))

    def count(self, commitment: Commitment) -> Count:
        return Count.of(commitment, self.sums)

    def written_out(self, plan: Plan) -> Plan:
        """The plan with a commitment for each value of `each` that the ledger has seen."""
        return plan.written_out(
            {commitment.name: self.values(commitment) for commitment in plan.families}
        )

    def values(self, family: Commitment) -> list[str]:
        """The values that the ledger has seen for a commitment with `each`."""
        return values_in(self.sums, family.account)

    def carried(self, commitment: Commitment) -> float:
        return carried_into(commitment, self.before.get(commitment.account))

    def promise(self, commitment: Commitment) -> Commitment:
        """The commitment as it stands in this period, with what was carried over."""
        carried = self.carried(commitment)
        return raised_by(commitment, 0.0 if carried and self.excuse(commitment) else carried)

    def delivered(self, commitment: Commitment) -> float:
        return commitment.measured(*self.count(commitment).judged(commitment))


def expected_of(commitment: Commitment, book: Mapping[str, float]) -> Count:
    """A commitment's sums, less the part that readers are not expected to see."""
    count = Count.of(commitment, book)
    if not commitment.counts_seen:
        return count
    unseen, unseen_base = unseen_keys_of(commitment.account)
    return count._replace(
        amount=count.amount - book.get(unseen, 0.0), base=count.base - book.get(unseen_base, 0.0)
    )


def sums_of(meters: Meters, totals: list[float]) -> Book:
    """What some sessions add to the ledger, given what they added to each meter.

    `postings` gives the meter for each key of the ledger. `unseen` gives two meters for a key,
    whose difference is what was ranked but is not expected to be seen. `offered` has the meters
    that candidates have matched since the last call, and is emptied here.
    """
    totals += [0.0] * (len(meters) - len(totals))
    postings = meters.postings()
    amounts = list(map(totals.__getitem__, postings.values()))
    # The nonzero amounts by key. A loop in Python would be slow for a large plan.
    sums = dict(zip(compress(postings, amounts), filter(None, amounts)))
    for key, (ranked, seen) in meters.unseen.items():
        add(sums, key, totals[ranked] - totals[seen])
    # Mark each value of an `each` that was a candidate, so that it is known even with no delivery.
    offered = meters.members.keys() & meters.offered
    sums |= {
        f"{commitment.account}:seen": 1.0
        for number in offered
        for commitment in meters.members[number]
    }
    meters.posted |= offered
    meters.offered.clear()
    return sums


def values_in(book: Mapping[str, float], account: str) -> list[str]:
    """The values of an `each` that were candidates, or had events, in these sums of the ledger."""
    start = f"{account}["
    return sorted({key[len(start) : key.rindex("]")] for key in book if key.startswith(start)})


def start_of(plan: Plan, now: float, running: Book | None = None) -> Progress:
    """The progress of the period that contains `now`, with nothing delivered yet."""
    return Progress(
        plan.calendar.period_at(now), running={} if running is None else running, now=now
    )
