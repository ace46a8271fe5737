"""Read the forward plan from what the store holds. It blocks, so callers keep it off the event loop."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec import Struct

from app.errors import HttpError
from pacerank.delivery.steering import unsteered_note
from pacerank.pacing.availability import availability_of
from pacerank.pacing.forward import GIVING_WAY, ForwardPlan, Trial, plan_forward
from pacerank.pacing.goals import FARTHEST
from pacerank.pacing.outlook import days_of, outlook_of
from pacerank.pacing.overbooking import Shortfall, shortfalls
from pacerank.pacing.policy import Memory, learn
from pacerank.pacing.session_forecast import SessionForecaster
from pacerank.parsing import iso_time
from pacerank.plan.commitment import COMMITMENT, IMPRESSION, Commitment
from pacerank.plan.fields import Field, parse_document
from pacerank.plan.meters import Meters
from pacerank.plan.periods import DAY, NO_END, Span, calendar_of
from pacerank.plan.plan import Plan
from pacerank.sessions.matching import written_out_for
from pacerank.sessions.table import Table
from pacerank.solver.compile import compile_pages
from pacerank.store.snapshot import Snapshot
from pacerank.store.store import Store

_FEWEST_SESSIONS = 100  # of the sample, before an edit is warned of what they say
_ENDLESS = 1e15


class Planned(Struct):
    """What a commitment is to get on a day, and the `most` that it could get with the pages to itself.

    It is `short` if a period or flight of it that has part of this day is not expected to be kept.
    """

    name: str
    planned: float
    most: float
    short: bool


class Group(Struct):
    """What floors within the group are `booked` to get, and what is `free` to sell on top of that."""

    booked: float
    free: float


class Day(Struct):
    """The first is what is left of today. `commitments` are those that count on it.

    `group` is set if one was asked about.
    """

    start: str
    end: str
    sessions: float
    commitments: list[Planned]
    group: Group | None = None


class Forecast(Struct):
    days: list[Day]
    warnings: list[str]


class AskedGroup(NamedTuple):
    """As the query gave it. `where` and `when` are YAML or JSON."""

    signal: str | None
    where: str | None
    when: str | None


class _Ahead(NamedTuple):
    plan: Plan  # with the values of `each` written out
    forward: ForwardPlan
    is_tentative: bool


def forecast_json(
    store: Store, snapshot: Snapshot, now: float, days: int, asked: AskedGroup
) -> bytes:
    plan = snapshot.plan
    with_group = None
    if any(asked):
        group = replace(_group_of(asked), calendar=calendar_of("day", plan.calendar.zone))
        with_group = replace(plan, commitments=(*plan.commitments, group))
    table = store.sample.read(plan, also_for=with_group).table
    if not len(table):
        raise HttpError(
            409,
            "no sessions have been logged yet, so there is nothing to forecast from",
            "no_sessions",
        )
    edges = days_of(plan, Span(now, now + (days + 1) * DAY))[: days + 1]
    plan, forward, is_tentative = _ahead(store, plan, table, now, edges[-1])
    warnings = [own.text(plan) for own in shortfalls(plan, forward)]
    warnings += [
        "There is too little history yet to forecast traffic, so this is rough."
    ] * is_tentative
    spans = [Span(*pair) for pair in pairwise(edges)]
    forecast = Forecast([_day(plan, forward, span) for span in spans], warnings)
    if with_group:
        plan, utmost, _ = _ahead(store, with_group, table, now, edges[-1], gives_way=True)
        booked, free = availability_of(plan, utmost)
        for day, span in zip(forecast.days, spans):
            own = slice(*np.searchsorted(utmost.outlook.edges, span))
            day.group = Group(float(booked[own].sum()), float(free[own].sum()))
    return msgspec.json.encode(forecast)


def _group_of(asked: AskedGroup) -> Commitment:
    """A floor that can never be met."""
    filters = {"where": asked.where, "when": asked.when}
    fields = {key: parse_document(text, key).value for key, text in filters.items() if text}
    fields |= {"name": "(the group)", "signal": asked.signal or IMPRESSION, "at_least": _ENDLESS}
    return COMMITMENT.read(Field(fields, lambda path: ""))


def overbooking_warnings(
    store: Store, old: Plan | None, new: Plan, table: Table, now: float
) -> list[str]:
    """Of the promises that an edit makes unlikely.

    One that fails even alone, with every page steered, is told of elsewhere.
    """
    steers_as_before = old is not None and old.steered_share == new.steered_share
    if len(table) < _FEWEST_SESSIONS:
        return [] if steers_as_before else _shadow_warnings(new)
    if len(new.commitments) < 2 and not new.traffic.entries and new.steered_share == 1:
        return []
    plan, forward, is_tentative = _ahead(store, new, table, now, now)
    found = [short for short in shortfalls(plan, forward) if not (is_tentative and short.is_total)]
    if found and not new.traffic.entries:
        starved = _starved(store, new, table, now, found)
        found = [short for short in found if short.rivals or short.name in starved]
    if found and old and old.commitments and (steers_as_before or new.steered_share == 1):
        before = {
            short.name: short for short in shortfalls(*_ahead(store, old, table, now, now)[:2])
        }
        found = [
            short
            for short in found
            if short.name not in before or not set(short.windows) <= set(before[short.name].windows)
        ]
    return [short.text(plan) for short in found]


def _starved(
    store: Store, plan: Plan, table: Table, now: float, found: list[Shortfall]
) -> set[str]:
    """The names of those that would be kept in some period more, if every page were steered."""
    if plan.steered_share == 1:
        return set()
    steered = _ahead(store, plan.steering_all(), table, now, now)
    anyway = {short.name: short.windows for short in shortfalls(steered.plan, steered.forward)}
    return {
        short.name for short in found if set(short.windows).difference(anyway.get(short.name, ()))
    }


def _shadow_warnings(plan: Plan) -> list[str]:
    """For want of a sample, which would tell which promises the arms keep anyway."""
    steerable = (c for c in plan.commitments if not c.paused and (c.at_least or not c.hard))
    if plan.steered_share or not any(steerable):
        return []
    note = unsteered_note(plan) or ""
    return [f"{note.capitalize()}, so a promise is kept only if their own order keeps it."]


def _ahead(
    store: Store, given: Plan, table: Table, now: float, until: float, gives_way: bool = False
) -> _Ahead:
    """It goes on past `until` to the end of what is booked, since that bears on the days before.

    With `gives_way`, the last commitment takes only what the others leave.
    """
    memory = store.job_state.memory(Memory) or Memory()
    plan = written_out_for(table, given).seeing(memory.seen.chances)
    progress, forecaster = (
        store.ledger.progress(given, now, running=True),
        SessionForecaster(plan, memory.history),
    )
    learn(plan, memory, forecaster, now, progress)
    forecast, period = forecaster.forecast(now, progress), plan.calendar.period_at(now)
    flights = (own.flight for own in plan.commitments if own.flight and own.flight.end < NO_END)
    spans = [*flights, *(own.span for own in plan.traffic.entries)]
    spans += [own.window_at(now, period) for own in plan.commitments]
    booked = max([period.end + period.seconds, *(span.end for span in spans)])
    outlook = outlook_of(
        plan, progress, forecast, max(until, min(booked, now + FARTHEST)), memory.ratios()
    )
    meters, last = Meters(plan), len(plan.commitments) - 1
    trial = Trial([last], 1, _ENDLESS, GIVING_WAY) if gives_way else None
    return _Ahead(
        plan, plan_forward(meters, compile_pages(table, meters), outlook, trial), forecast.tentative
    )


def _day(plan: Plan, forward: ForwardPlan, day: Span) -> Day:
    outlook, zone = forward.outlook, plan.calendar.zone
    own = slice(*np.searchsorted(outlook.edges, day))
    amounts, bases, most = (
        array[own].sum(axis=0).tolist() for array in (forward.amounts, forward.bases, forward.most)
    )
    short = {
        bound.window.commitment
        for bound in forward.bounds
        if bound.short and bound.window.span.overlap(day)
    }
    planned = [
        Planned(
            c.name,
            c.measured(amounts[n], bases[n]),
            min(c.measured(most[n], bases[n]), 1.0 if c.measure == "share" else np.inf),
            n in short,
        )
        for n, c in enumerate(plan.commitments)
        if outlook.counting[own, n].any()
    ]
    return Day(
        iso_time(day.start, zone),
        iso_time(day.end, zone),
        float(outlook.sessions[own].sum()),
        planned,
    )
