"""How each promise ended: a row for each commitment and ended period or flight."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias
from zoneinfo import ZoneInfo

from msgspec import Struct, structs

from pacerank.delivery.holdout import PREFIX, Holdout, holdout_of
from pacerank.delivery.progress import Count, values_in
from pacerank.delivery.worst_first import room, worst_first
from pacerank.parsing import iso_time
from pacerank.plan.commitment import Commitment
from pacerank.plan.families import REST, listed_values
from pacerank.plan.periods import Span
from pacerank.plan.plan import Plan

Outcome: TypeAlias = Literal["kept", "missed"]
_OWN = ("amount", "cost", "observed", "observed_squares", "carried")


class Era(NamedTuple):
    """A plan, and the time from which it was in force."""

    start: float
    plan: Plan


class HistoryRow(Struct):
    """A promise as it stood at the end of a period or flight, and what was delivered.

    `sessions` are those in which it counted. `cost` is the objective given up for it, as estimated.
    `removed_at` is set if an edit of the plan took it away, or started it over, before the end.
    """

    name: str
    start: str
    end: str
    at_least: float | None
    at_most: float | None
    delivered: float
    outcome: Outcome
    sessions: int
    cost: float
    signal: str
    measure: str
    description: str | None
    removed_at: str | None


class HoldoutRow(Holdout):
    start: str
    end: str


class Result(Struct, array_like=True, gc=False):
    """A row as it is stored. It holds all that is needed to count it again."""

    account: str
    name: str
    signal: str
    measure: Literal["total", "average", "share"]
    count: Literal["predicted", "observed"]
    at_least: float | None
    at_most: float | None
    description: str | None
    removed_at: float | None
    sums: Count = Count()
    listed: tuple[str, ...] | None = None  # under `each`, the values that the plan names

    @staticmethod
    def of(each: Commitment, removed_at: float | None = None) -> "Result":
        listed = listed_values(each) if each.each else None
        what = (each.account, each.name, each.signal, each.measure, each.count)
        return Result(
            *what, each.at_least, each.at_most, each.description, removed_at, Count(), listed
        )

    def member(self, value: str, own: Sequence[float]) -> "Result":
        """`own` are the value's sums in the columns that its family does not keep."""
        sums = self.sums._replace(**dict.fromkeys(_OWN, 0.0) | dict(zip(_OWN, own)))
        account, name = (f"{text}[{value}]" for text in (self.account, self.name))
        floor = self.at_least if value != REST else 0.0 if self.at_most is None else None
        return structs.replace(
            self, account=account, name=name, at_least=floor, sums=sums, listed=None
        )

    @property
    def commitment(self) -> Commitment:
        bounds = {"at_least": self.at_least, "at_most": self.at_most}
        each = Commitment(self.name, self.signal, measure=self.measure, count=self.count, **bounds)  # type: ignore[arg-type]
        return each.raised_by(self.sums.carried)


class ClosedWindow(Struct):
    """A period with all its commitments, or one flight. `time` is when it was last counted."""

    start: float
    end: float
    timezone: str
    results: list[Result]
    time: float = 0.0
    holdout: dict[str, float] = {}  # the ledger's sums
    values: dict[str, dict[str, list[float]]] = {}  # under `each`, by account: see `Result.member`

    @property
    def order(self) -> tuple[float, float]:
        """Greater for the copy that has seen more of the ledger, whose sums only grow."""
        seen = math.fsum(each.sums.sessions + each.sums.observed_squares for each in self.results)
        seen += math.fsum(
            v for key, v in self.holdout.items() if ":squares:" in key or key.endswith(":sessions")
        )
        seen += sum(map(len, self.values.values()))
        return float(f"{seen:.12g}"), self.time

    def counted(self, book: Mapping[str, float], now: float) -> "ClosedWindow":
        results = [
            structs.replace(each, sums=Count.of(each.commitment, book, each.account))
            for each in self.results
        ]
        values = {
            each.account: {
                value: _own_sums(book, f"{each.account}[{value}]")
                for value in (*each.listed, *values_in(book, each.account))
            }
            for each in self.results
            if each.listed is not None
        }
        holdout = {key: value for key, value in book.items() if key.startswith(PREFIX)}
        return structs.replace(self, results=results, time=now, holdout=holdout, values=values)

    def holdout_row(self) -> HoldoutRow:
        edges = (iso_time(each, ZoneInfo(self.timezone)) for each in (self.start, self.end))
        return HoldoutRow(*structs.astuple(holdout_of(self.holdout)), *edges)

    def promises(self, name: str | None = None, every: bool = True) -> Iterator[Result]:
        """All, or those of one name. Under `each`, `every` value or the worst."""

        def badness(each: Result) -> float:
            promise = each.commitment
            return room(promise, promise.measured(*each.sums.judged(promise)))

        for each in self.results:
            values = self.values.get(each.account, {})
            if each.listed is None:
                yield from [each] * (name in (None, each.name))
            elif name in (None, each.name):
                own = (each.member(*value) for value in values.items())
                yield from worst_first(own, badness, every or name is not None)
            elif name and (value := name.removeprefix(f"{each.name}[")[:-1]) in values:
                yield from [each.member(value, values[value])] * (name == f"{each.name}[{value}]")

    def rows(self, name: str | None = None, every: bool = False) -> Iterator[HistoryRow]:
        zone = ZoneInfo(self.timezone)
        start, end = iso_time(self.start, zone), iso_time(self.end, zone)
        for each in self.promises(name, every):
            if each.removed_at and not any(each.sums):
                continue
            promise, sums = each.commitment, each.sums
            yield HistoryRow(
                *(each.name, start, end, promise.at_least, each.at_most),
                delivered=promise.measured(*sums.judged(promise)),
                outcome=final_outcome(promise, sums),
                sessions=round(sums.sessions),
                cost=sums.cost,
                signal=each.signal,
                measure=each.measure,
                description=each.description,
                removed_at=iso_time(each.removed_at, zone) if each.removed_at else None,
            )


def _own_sums(book: Mapping[str, float], account: str) -> list[float]:
    """Less the zeros at the end, since there may be thousands."""
    sums = [book.get(f"{account}:{column}", 0.0) for column in _OWN]
    while sums and not sums[-1]:
        sums.pop()
    return sums


def final_outcome(commitment: Commitment, count: Count) -> Outcome:
    """An average or a share of nothing breaks no promise."""
    amount, base = count.judged(commitment)
    nothing = commitment.measure != "total" and not base
    return "kept" if nothing or commitment.keeps(commitment.measured(amount, base)) else "missed"


def period_promises(period: Span, eras: Sequence[Era]) -> ClosedWindow:
    """The promises that stood in a period, each as it last stood. Nothing is counted yet."""
    results: dict[str, Result] = {}
    timezone = eras[0].plan.timezone
    for start, end, plan in _spans(eras):
        if start < period.end and end > period.start:
            for each in (each for each in plan.commitments if _is_judged_by(each, plan, period)):
                timezone = plan.timezone
                results[each.account] = Result.of(each, end if end < period.end else None)
    standing_first = sorted(results.values(), key=lambda each: each.removed_at is not None)
    return ClosedWindow(*period, timezone, standing_first)


def flight_promises(eras: Sequence[Era], now: float) -> Iterator[tuple[ClosedWindow, bool]]:
    """The flights that ended or were removed, and whether each was in the plan as it ended."""
    spans = list(_spans(eras))
    for number, (start, end, plan) in enumerate(spans):
        later = {c.account for _, _, p in spans[number + 1 : number + 2] for c in p.commitments}
        for each in plan.commitments:
            if (flight := each.whole_flight) is None:
                continue
            if flight.end <= min(end, now):
                yield ClosedWindow(*flight, plan.timezone, [Result.of(each)]), start < flight.end
            elif flight.start < end <= now and each.account not in later:
                yield ClosedWindow(flight.start, end, plan.timezone, [Result.of(each, end)]), True


def plan_at(eras: Sequence[Era], time: float) -> Era:
    """The plan in force just before a time. The earliest one stands for all before it."""
    return next((each for each in reversed(eras) if each.start < time), eras[0])


def has_period(plan: Plan, period: Span) -> bool:
    return plan.calendar.period_at((period.start + period.end) / 2) == period


def _is_judged_by(each: Commitment, plan: Plan, period: Span) -> bool:
    if each.whole_flight or (each.flight and not each.flight.overlap(period)):
        return False
    return (each.calendar or plan.calendar).period_at((period.start + period.end) / 2) == period


def _spans(eras: Sequence[Era]) -> Iterator[tuple[float, float, Plan]]:
    edges = [-math.inf, *(each.start for each in eras[1:]), math.inf]
    return zip(edges, edges[1:], (each.plan for each in eras))
