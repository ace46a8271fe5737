"""Which rows of the history close when, by the plans that were in force.

A row closes when its period or flight ends, or when an edit takes its commitment out of that period
or flight. It covers the part of its term that no earlier row does, so every stretch of the ledger
is in one row.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

from pacerank.delivery.cost_units import units_since
from pacerank.delivery.history import ClosedWindow, Result
from pacerank.delivery.owing import excuse, looks_back
from pacerank.plan.accounts import edited_accounts
from pacerank.plan.commitment import Commitment
from pacerank.plan.periods import Calendar, Span
from pacerank.plan.plan import Plan

# A function that lists the periods to make rows for, given a calendar and the two times between
# which they must end.
Periods: TypeAlias = Callable[[Calendar, float, float], Iterable[Span]]


class Era(NamedTuple):
    """A plan, and the time from which it was in force."""

    start: float
    plan: Plan


def closings(
    eras: Sequence[Era], since: float, until: float, periods: Periods
) -> Iterator[ClosedWindow]:
    """The windows that close after `since` and up to `until`, in order, with no sums in them yet.

    The first era's plan is taken to have been in force for all time before it too.
    """
    edges = [-math.inf, *(era.start for era in eras[1:]), math.inf]
    for number, (start, end, (_, plan)) in enumerate(zip(edges, edges[1:], eras)):
        if number and since < start <= until:
            yield from _at_edit(eras[number - 1].plan, plan, start)
        first = max(start, since)
        last = min(end, until)
        if first < last:
            yield from _at_their_ends(plan, first, last, periods)


def _at_their_ends(
    plan: Plan, since: float, until: float, periods: Periods
) -> Iterator[ClosedWindow]:
    """The windows of the periods and flights that reach their ends under one plan."""
    by_calendar: dict[Calendar, list[Commitment]] = {plan.calendar: []}
    for commitment in plan.stated:
        if (flight := commitment.whole_flight) is None:
            by_calendar.setdefault(commitment.calendar or plan.calendar, []).append(commitment)
        elif since < flight.end <= until and (rows := _standing([commitment], flight)):
            yield _window(plan, flight, rows, None)
    for calendar, commitments in by_calendar.items():
        for period in periods(calendar, since, until):
            flying = (
                commitment
                for commitment in commitments
                if period.within(commitment.flight).seconds > 0
            )
            yield _window(plan, period, _standing(flying, period), calendar)


def _at_edit(old: Plan, new: Plan, time: float) -> Iterator[ClosedWindow]:
    """The windows with the rows that an edit closes, by removing or moving commitments."""
    cut_short: dict[tuple[Calendar, Span], list[Result]] = defaultdict(list)
    if old.holdout:  # the holdout's sums are counted even if the next plan has none
        cut_short[old.calendar, old.calendar.period_at(time)] = []
    for edited in edited_accounts(old, new, time):
        before = edited.before
        after = edited.after
        # `handover.left` is the account's time that stays with its old term. `handover.ended` is
        # the time that goes to its new term, if that term is already over.
        if before and edited.old_term and edited.handover.left:
            cut = (time, "moved" if after else "removed")
            row = _row(before, edited.old_term, edited.handover.left, cut)
            if before.whole_flight:
                yield _window(old, edited.old_term, [row], None)
            else:
                cut_short[before.calendar or old.calendar, edited.old_term].append(row)
        if after and edited.new_term and edited.handover.ended:
            calendar = None if after.whole_flight else after.calendar
            row = _row(after, edited.new_term, [edited.handover.ended])
            yield _window(new, edited.new_term, [row], calendar)
    for (calendar, period), rows in cut_short.items():
        yield _window(old, period, rows, calendar)


def _standing(commitments: Iterable[Commitment], term: Span) -> list[Result]:
    """The rows of commitments that lasted to the end of a term, less what earlier rows cover."""
    unbilled = (
        (commitment, Span(commitment.booking.billed_until, math.inf)) for commitment in commitments
    )
    return [
        _row(commitment, term, [term.within(rest)])
        for commitment, rest in unbilled
        if rest.start < term.end
    ]


def _row(
    commitment: Commitment, term: Span, covers: list[Span], cut: tuple[float, str] | None = None
) -> Result:
    """A row for the spans of a term that it `covers`.

    If an edit closed the row early, `cut` is the edit's time, and "moved" or "removed".
    """
    lived = Span(term.start, cut[0]) if cut else term
    events = [event for event in commitment.booking.events if term.holds(event[0])]
    row = Result.of(commitment)
    row.removed_at = cut[0] if cut else None
    row.excuse = excuse(commitment, lived)
    row.events = (*events, *filter(None, [cut]))
    row.covers = None if covers == [term] and not cut else tuple(covers)
    return row


def _window(plan: Plan, term: Span, rows: list[Result], calendar: Calendar | None) -> ClosedWindow:
    """Gather the rows of one term that has closed. With no `calendar`, the term is a flight."""
    has_carry_over = calendar is not None and any(map(looks_back, rows))
    # Costs are in the objective's unit, which an edit may have changed during the term.
    earlier_units = units_since(plan, term.start)
    for row in rows:
        row.cost_unit = plan.cost_unit
        row.earlier_units = earlier_units
        row.currency = None if row.rate is None else plan.currency
    return ClosedWindow(
        *term,
        plan.timezone,
        rows,
        is_flight=calendar is None,
        has_holdout=bool(plan.holdout) and calendar == plan.calendar,
        follows=calendar.period_before(term) if calendar and has_carry_over else None,
        cost_unit=plan.cost_unit,
        unit_since=earlier_units[-1].until if earlier_units else None,
    )
