"""The history's rows as users get them, and which of them a query asks for."""

from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache
from zoneinfo import ZoneInfo

from msgspec import Struct, structs

from pacerank.delivery.history import ClosedWindow, Result
from pacerank.delivery.holdout import Holdout, holdout_of
from pacerank.delivery.owing import EXCUSES, Outcome
from pacerank.errors import InputError, did_you_mean, plain, quoted
from pacerank.parsing import iso_time
from pacerank.plan.commitment import Commitment
from pacerank.plan.periods import Span
from pacerank.plan.plan import Plan

EVENTS = {
    "booked": "Booked at {}.",
    "paused": "Paused at {}.",
    "resumed": "Resumed at {}.",
    "removed": "Removed at {}.",
    "moved": "Given another period or flight at {}.",
}


class HistoryRow(Struct):
    """A promise as it stood at the end of a period or flight, and what was delivered.

    `sessions` are those in which it counted. `cost` is the objective given up for it, as estimated.
    `removed_at` is set if an edit took it out of the period or flight before the end. `outcome` is
    null where nothing was owed. `note` then says why, and it also lists the edits that were made.
    `cost_unit` is the objective at the row's end, or null if an earlier release closed the row.
    `other_costs` are its costs under any earlier objectives.
    """

    name: str
    start: str
    end: str
    at_least: float | None
    at_most: float | None
    delivered: float
    outcome: Outcome | None
    sessions: int
    cost: float
    signal: str
    measure: str
    description: str | None
    removed_at: str | None
    id: str | None
    note: str | None
    customer: str | None
    cost_unit: str | None
    other_costs: dict[str, float]


class HoldoutRow(Holdout):
    start: str
    end: str
    cost_unit: str | None


class UnknownCommitmentError(InputError):
    """A query names what neither the plan nor the history has."""


class Subject(Struct):
    """The commitment whose rows a query asks for.

    A row is the commitment's if it has one of these accounts or ids. So is a row with its name,
    unless the row's id shows that it belongs to another. `value` picks one value of `each`.
    """

    name: str
    accounts: set[str]
    ids: set[str]
    value: str | None = None

    def has(self, result: Result, id: str | None, ids_in_plan: Collection[str]) -> bool:
        if result.account in self.accounts or id in self.ids:
            return True
        return result.name == self.name and not (id and (self.ids or id in ids_in_plan))


class RowQuery(Struct):
    """Which rows of the history a request asks for.

    `ids` has each account's present id, for the rows that closed before their commitment had one.
    """

    ids: dict[str, str]
    every: bool  # whether to list every value of `each`, and not just the worst
    subject: Subject | None = None

    @staticmethod
    def of(
        plan: Plan, every: bool, wanted: str | None, windows: Iterable[ClosedWindow]
    ) -> "RowQuery":
        """The query for `wanted`, a name or an id.

        `windows` are the history's ended periods and flights. They are read only if the plan lacks
        `wanted`.
        """
        ids = {
            commitment.account: commitment.id for commitment in plan.commitments if commitment.id
        }
        if wanted is None:
            return RowQuery(ids, every)
        names: set[str] = set()
        subject = _subject(wanted, plan.commitments, names) or _subject(
            wanted, (result for window in windows for result in window.results), names
        )
        if subject is None:
            cause = f"{quoted(wanted)} is in neither the plan nor the history"
            raise UnknownCommitmentError.at("commitment", cause + did_you_mean(wanted, names))
        return RowQuery(ids, True, subject)

    def rows(self, window: ClosedWindow) -> Iterator[HistoryRow]:
        subject = self.subject
        for result in window.results:
            id = result.id or self.ids.get(result.account)
            if subject and not subject.has(result, id, self.ids.values()):
                continue
            if subject and subject.value is not None:
                promises = _one_value(window, result, subject.value)
            else:
                promises = window.promises(result, self.every)
            yield from (row_of(window, promise, id) for promise in promises if promise.is_shown())


def holdout_row(window: ClosedWindow) -> HoldoutRow:
    start, end = _edges(window.span, window.timezone)
    holdout = holdout_of(window.holdout, window.holdout_since if window.unit_since else None)
    return HoldoutRow(**structs.asdict(holdout), start=start, end=end, cost_unit=window.cost_unit)


def _subject(
    wanted: str, candidates: Iterable[Commitment | Result], names: set[str]
) -> Subject | None:
    """Find the first candidate that `wanted` names: by its name, its id, or a value of its `each`.

    The names and ids that it passes are added to `names`, for suggesting a spelling. A row is a
    family's if its `listed` is set.
    """
    family: Subject | None = None
    for commitment in candidates:
        is_family = (
            bool(commitment.each)
            if isinstance(commitment, Commitment)
            else commitment.listed is not None
        )
        for word in filter(None, (commitment.name, commitment.id)):
            names.add(word)
            is_value = is_family and wanted.startswith(f"{word}[") and wanted.endswith("]")
            if word == wanted or (is_value and not family):
                subject = Subject(
                    commitment.name,
                    {commitment.account},
                    {commitment.id} if commitment.id else set(),
                )
                if word == wanted:
                    return subject
                family = structs.replace(subject, value=wanted[len(word) + 1 : -1])
    return family


def _one_value(window: ClosedWindow, family: Result, value: str) -> Iterable[Result]:
    value_sums = window.values.get(family.account, {}).get(value)
    return [] if value_sums is None else [family.member(value, value_sums)]


def row_of(window: ClosedWindow, result: Result, id: str | None) -> HistoryRow:
    promise = result.commitment
    sums = result.sums
    start, end = _edges(window.shown_span, window.timezone)
    cost, other_costs = _costs(result)
    return HistoryRow(
        name=result.name,
        start=start,
        end=end,
        at_least=promise.at_least,
        at_most=result.at_most,
        delivered=promise.measured(*sums.judged(promise)),
        outcome=result.outcome(promise),
        sessions=round(sums.sessions),
        cost=cost,
        signal=result.signal,
        measure=result.measure,
        description=result.description,
        removed_at=iso_time(result.removed_at, window.zone) if result.removed_at else None,
        id=id,
        note=_note(window, result, promise),
        customer=result.customer,
        cost_unit=result.cost_unit,
        other_costs=other_costs,
    )


def _costs(result: Result) -> tuple[float, dict[str, float]]:
    """A row's cost in its last objective, and its costs in each earlier objective."""
    if result.costs is None:
        return result.sums.cost, {}
    costs = dict(result.costs.get(result.account, {}))
    return costs.pop(result.cost_unit or "", 0.0), costs


@lru_cache(maxsize=1)
def _edges(span: Span, timezone: str) -> tuple[str, str]:
    """A span's start and end as text. It is cached, since a period may have thousands of rows."""
    return iso_time(span.start, ZoneInfo(timezone)), iso_time(span.end, ZoneInfo(timezone))


def _note(window: ClosedWindow, result: Result, promise: Commitment) -> str | None:
    sentences = [f"Nothing was owed, since {EXCUSES[result.excuse]}."] if result.excuse else []
    for time, what in result.events:
        sentences.append(EVENTS[what].format(iso_time(int(time), window.zone)))
    # `elsewhere` has what earlier rows counted of the same term. The row's `judged` includes that.
    if result.elsewhere and (whole := result.judged(promise)) != result.sums.judged(promise):
        sentences.append(
            "Earlier rows have part of its delivery. With that it got "
            f"{plain(promise.measured(*whole), 10)}, on which the outcome is judged."
        )
    return " ".join(sentences) or None
