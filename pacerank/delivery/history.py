"""How each promise ended: a row for each commitment and ended period or flight."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from operator import itemgetter
from typing import Literal
from zoneinfo import ZoneInfo

from msgspec import Struct, structs

from pacerank.delivery.cost_units import costs_by_unit
from pacerank.delivery.holdout import PREFIX
from pacerank.delivery.owing import (
    Ended,
    Excuse,
    Outcome,
    carried_into,
    looks_back,
    outcome_of,
    raised_by,
)
from pacerank.delivery.progress import Count, values_in
from pacerank.delivery.stretches import SITE, Book, Stretch, Term, add_up, merge, owner_of
from pacerank.delivery.worst_first import room, worst_first
from pacerank.plan.booking import EarlierUnit
from pacerank.plan.commitment import Commitment
from pacerank.plan.families import REST, listed_values
from pacerank.plan.periods import Span
from pacerank.plan.postings import keys_of

_MEMBER_COLUMNS = ("amount", "cost", "observed", "observed_squares", "carried")


class Result(Struct, array_like=True, omit_defaults=True, gc=False):
    """One stored row of the history. It holds all that is needed to count it again.

    `covers` is set if the row counts only those parts of its term. `elsewhere` then has the sums of
    the parts that earlier rows counted. Earlier releases read the fields up to `listed`.

    `cost_unit` is the objective when the row closed, which earlier releases did not record. If the
    objective changed during the term, `earlier_units` has the earlier ones, and `costs` replaces
    `sums.cost` with the costs by account and then by objective.
    """

    account: str
    name: str
    signal: str
    measure: Literal["total", "average", "share"]
    count: Literal["predicted", "observed"]
    at_least: float | None
    at_most: float | None
    description: str | None
    removed_at: float | None  # when an edit took the commitment out of the term, if one did
    sums: Count = Count()
    listed: tuple[str, ...] | None = None  # under `each`, the values that the plan names
    id: str | None = None
    carry_over: bool = False
    excuse: Excuse | None = None  # why nothing was owed, if nothing was
    events: tuple[tuple[float, str], ...] = ()  # edits in the term, such as (time, "paused")
    covers: tuple[Span, ...] | None = None
    elsewhere: Book | None = None
    customer: str | None = None
    rate: str | None = None  # this and `per` are decimal text
    per: str | None = None
    currency: str | None = None
    cost_unit: str | None = None
    earlier_units: tuple[EarlierUnit, ...] = ()
    costs: dict[str, Book] | None = None

    @staticmethod
    def of(commitment: Commitment) -> "Result":
        """A row with the keys of a commitment that the history keeps, and nothing of its term yet."""
        return Result(
            account=commitment.account,
            name=commitment.name,
            signal=commitment.signal,
            measure=commitment.measure,
            count=commitment.count,
            at_least=commitment.at_least,
            at_most=commitment.at_most,
            description=commitment.description,
            removed_at=None,
            listed=listed_values(commitment) if commitment.each else None,
            id=commitment.id,
            carry_over=commitment.carry_over,
            customer=commitment.customer,
            rate=None if commitment.rate is None else str(commitment.rate),
            per=None if commitment.rate is None else str(commitment.per),
        )

    def is_shown(self) -> bool:
        """Whether the history lists it.

        A row that an edit cut short is left out if nothing had happened in it.
        """
        return self.removed_at is None or any(self.sums[:-1])  # all but `carried`

    def member(self, value: str, value_sums: Sequence[float]) -> "Result":
        """The row of one value of `each`. `value_sums` are in the order of `_MEMBER_COLUMNS`."""
        columns = dict.fromkeys(_MEMBER_COLUMNS, 0.0) | dict(zip(_MEMBER_COLUMNS, value_sums))
        sums = self.sums._replace(**columns)
        account = f"{self.account}[{value}]"
        name = f"{self.name}[{value}]"
        floor = self.at_least
        if value == REST:  # the values beyond the limit of `each` are promised nothing
            floor = 0.0 if self.at_most is None else None
        return structs.replace(
            self, account=account, name=name, at_least=floor, sums=sums, listed=None
        )

    @property
    def commitment(self) -> Commitment:
        """The promise, with what was carried into it."""
        bounds = {"at_least": self.at_least, "at_most": self.at_most}
        plain = Commitment(self.name, self.signal, measure=self.measure, count=self.count, **bounds)  # type: ignore[arg-type]
        return raised_by(plain, 0.0 if self.excuse else self.sums.carried)

    def judged(self, promise: Commitment) -> tuple[float, float]:
        """The amount and base of the row's whole term, including what earlier rows counted of it."""
        amount, base = self.sums.judged(promise)
        if not self.elsewhere:
            return amount, base
        more = Count.of(promise, self.elsewhere, self.account).judged(promise)
        return amount + more[0], base + more[1]

    def outcome(self, promise: Commitment) -> Outcome | None:
        return None if self.excuse else outcome_of(promise, *self.judged(promise))

    @property
    def ended(self) -> Ended:
        promise = self.commitment
        floor = None if self.excuse else promise.at_least or 0.0
        return Ended(floor, self.judged(promise)[0], self.sums.carried)

    @property
    def seen(self) -> float:
        """A number that grows as a row gains data, so it tells which of two copies has more."""
        return self.sums.sessions + self.sums.observed_squares

    def joined(self, later: "Result", term: Span) -> "Result":
        """One row for a commitment that left a term and came back to it."""
        if self.removed_at is None or (later.removed_at or math.inf) <= self.removed_at:
            return self
        covers = self.covers and later.covers and _union([*self.covers, *later.covers])
        return structs.replace(
            later,
            sums=self.sums,
            costs=self.costs,
            excuse=self.excuse and later.excuse,
            events=tuple(sorted(dict.fromkeys(self.events + later.events), key=itemgetter(0))),
            covers=None if covers == (term,) else covers,
        )


class ClosedWindow(Struct):
    """A period with its commitments' rows, or one flight. `time` is when it was last counted."""

    start: float
    end: float
    timezone: str
    results: list[Result]
    time: float = 0.0
    holdout: dict[str, float] = {}  # the ledger's sums for the holdout
    # Each member's `_MEMBER_COLUMNS`, by the family's account and then the value.
    values: dict[str, dict[str, list[float]]] = {}
    is_flight: bool = False
    has_holdout: bool = False
    follows: Span | None = None  # the period before, if a row carries over from it
    cost_unit: str | None = None  # the objective in which the holdout is measured
    unit_since: float | None = None  # when the objective changed, if it did in this window
    holdout_since: dict[str, float] = {}  # the holdout's sums from that time on

    @property
    def span(self) -> Span:
        return Span(self.start, self.end)

    @property
    def shown_span(self) -> Span:
        """The span that users see. A flight that was removed early ends at its removal."""
        removed_at = self.results[0].removed_at if self.is_flight and self.results else None
        return Span(self.start, min(self.end, removed_at or self.end))

    @property
    def reach(self) -> Span:
        """The span in which new delivery could change this window's rows."""
        ends = (result.covers[-1].end if result.covers else self.end for result in self.results)
        return self.span if self.has_holdout else Span(self.start, max(ends, default=self.end))

    @property
    def order(self) -> tuple[float, float]:
        """A sort key that is greater for the copy of a window that has counted more of the ledger."""
        seen = math.fsum(result.seen for result in self.results) + _seen(self.holdout)
        return float(f"{seen + sum(map(len, self.values.values())):.12g}"), self.time

    def joined(self, later: "ClosedWindow") -> "ClosedWindow":
        """A copy with the rows of a later closing of the same term.

        A term closes more than once if an edit closes some of its rows before it ends. Joining
        twice changes nothing.
        """
        results = {result.account: result for result in self.results}
        for result in later.results:
            known = results.get(result.account)
            results[result.account] = known.joined(result, self.span) if known else result
        last = max(self, later, key=lambda window: (window.has_holdout, window.unit_since or 0.0))
        return structs.replace(
            self,
            cost_unit=last.cost_unit,
            unit_since=last.unit_since,
            holdout_since=last.holdout_since,
            results=sorted(results.values(), key=lambda result: result.removed_at is not None),
            has_holdout=self.has_holdout or later.has_holdout,
            follows=self.follows or later.follows,
        )

    def counted(
        self, stretches: Sequence[Stretch], before: Mapping[str, Ended], now: float
    ) -> "ClosedWindow":
        """A copy whose rows are counted again from the stretches.

        `before` is how each account's previous period ended. A row is never replaced by one with
        less data, in case the ledger has lost something.
        """
        book, elsewhere = self._sums(stretches)
        costs = self._costs(stretches)
        results = []
        values = dict(self.values)
        for old in self.results:
            sums = Count.of(old.commitment, book, old.account)
            sums = sums._replace(carried=_carried(old, old.account, before, old.sums.carried))
            new = structs.replace(old, sums=sums, elsewhere=elsewhere.get(old.account))
            new.costs = costs.get(old.account)
            results.append(new if new.seen >= old.seen * (1 - 1e-12) else old)
            if old.listed is not None and results[-1] is new:
                values[old.account] = self._values(old, book, before)
        counted = structs.replace(self, results=results, time=now, values=values)
        if self.has_holdout or self.holdout:
            counted.holdout = _holdout_in(stretches, self.span, self.holdout)
            if self.unit_since:
                since = Span(self.unit_since, self.end)
                counted.holdout_since = _holdout_in(stretches, since, self.holdout_since)
        return counted

    def promises(self, result: Result, every: bool = True) -> Iterable[Result]:
        """The result itself, or under `each`, the rows of its values.

        Those are all of the values with `every`, and otherwise only the worst.
        """

        def badness(result: Result) -> float:
            promise = result.commitment
            return room(promise, promise.measured(*result.judged(promise)))

        if result.listed is None:
            return [result]
        members = (result.member(*value) for value in self.values.get(result.account, {}).items())
        return worst_first(members, badness, every)

    def standing_to_the_end(self) -> Iterator[Result]:
        """The rows of the promises that no edit removed before the window's end."""
        for result in self.results:
            if result.removed_at is None:
                yield from self.promises(result)

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    def _sums(self, stretches: Sequence[Stretch]) -> tuple[Book, dict[str, Book]]:
        """The sums in the spans that this window's rows cover, and their `elsewhere` by account.

        `elsewhere` adds up the gaps before those spans, which earlier rows counted.
        """
        alike: dict[tuple[Span, ...], list[str]] = defaultdict(list)
        for result in self.results:
            alike[result.covers or (self.span,)].append(result.account)
        alone = len(self.results) == 1 and self.results[0].listed is None
        keys = keys_of(self.results[0].account) if alone else None
        book: Book = {}
        elsewhere: dict[str, Book] = defaultdict(dict)
        for covers, accounts in alike.items():
            for span, gap_start in zip(covers, (self.start, *(span.end for span in covers))):
                merge(book, add_up(stretches, dict.fromkeys(accounts, Term(*span)), keys))
                gap = dict.fromkeys(
                    accounts if gap_start < span.start else (), Term(gap_start, span.start)
                )
                for key, value in add_up(stretches, gap, keys).items():
                    merge(elsewhere[owner_of(key)], {key: value})
        return book, elsewhere

    def _costs(self, stretches: Sequence[Stretch]) -> dict[str, dict[str, Book]]:
        """Each account's costs by objective, for the rows during which the objective changed."""
        alike: dict[tuple[tuple[Span, ...], tuple[EarlierUnit, ...], str], list[str]] = {}
        for result in self.results:
            if result.earlier_units and result.cost_unit:
                key = (result.covers or (self.span,), result.earlier_units, result.cost_unit)
                alike.setdefault(key, []).append(result.account)
        costs: dict[str, dict[str, Book]] = {}
        for (covers, earlier, last), accounts in alike.items():
            costs |= costs_by_unit(stretches, accounts, covers, earlier, last)
        return costs

    def _values(
        self, family: Result, book: Book, before: Mapping[str, Ended]
    ) -> dict[str, list[float]]:
        """The sums of each value of `each`. Trailing zeros are dropped, as there may be thousands."""
        stored = self.values.get(family.account, {})
        values = {}
        for value in (*(family.listed or ()), *values_in(book, family.account)):
            account = f"{family.account}[{value}]"
            sums = [book.get(f"{account}:{column}", 0.0) for column in _MEMBER_COLUMNS[:-1]]
            carried = sum(stored.get(value, [])[len(sums) :])
            sums.append(_carried(family, account, before, carried) * (value != REST))
            while sums and not sums[-1]:
                sums.pop()
            values[value] = sums
        return values


def endings_of(results: Iterable[Result]) -> dict[str, Ended]:
    """How these rows ended, by account."""
    return {result.account: result.ended for result in results}


def _carried(result: Result, account: str, before: Mapping[str, Ended], stored: float) -> float:
    """What was carried into a row: from the period before if that is known, or else as `stored`."""
    if looks_back(result) and account in before:
        return carried_into(result, before[account])
    return stored


def _holdout_in(stretches: Sequence[Stretch], span: Span, stored: Book) -> Book:
    """The holdout's sums in a span, or the `stored` ones if those have more data."""
    site = add_up(stretches, {SITE: Term(*span)})
    counted = {key: value for key, value in site.items() if key.startswith(PREFIX)}
    return max(counted, stored, key=_seen)


def _seen(holdout: Mapping[str, float]) -> float:
    """A number that grows with a holdout's data: the total of those sums that can only rise."""
    rising = (
        value for key, value in holdout.items() if ":squares:" in key or key.endswith(":sessions")
    )
    return math.fsum(rising)


def _union(spans: Iterable[Span]) -> tuple[Span, ...]:
    joined: list[Span] = []
    for span in sorted(spans):
        if joined and span.start <= joined[-1].end:
            span = Span(joined[-1].start, max(span.end, joined.pop().end))
        joined.append(span)
    return tuple(joined)
